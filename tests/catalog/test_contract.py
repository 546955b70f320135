"""What every generator and method of the catalog must do. The cases are in cases/."""

import dataclasses
import re
import typing
from pathlib import Path

import numpy as np
import pytest

import fastsim as fs
from fastsim.core.parameters import parameters_of
from tests.catalog import digits
from tests.catalog.cases import CASES
from tests.catalog.cases.forms import Covers, Draws, Pin, Size
from tests.catalog.digits import CATALOG, class_of, made
from tests.rates import ERRORS, near

MANUAL = Path(__file__).parents[2] / "docs"
# These split a block into one replicate, less than two registers of lanes, and the rest.
CUTS = (1, 12)
MOST_ENUMERATED = 100_000
# Options whose words change no estimate and no error in large samples.
ONLY_FOR_TESTS = {"test", "alternative", "hypothesis", "zeros", "sampling", "weights"}

each_entry = pytest.mark.parametrize(("role", "name"), CATALOG)


def cases(*kinds):
    """Each case of these kinds, with its role and what `fs.generator` or `fs.method` would give."""
    return [
        (role, {role: name, **case.values}, case)
        for (role, name), entry in CASES.items()
        for case in entry.cases
        if isinstance(case, kinds)
    ]


def each_case(*kinds):
    found = cases(*kinds)
    names = [
        ",".join([spec[role], *(f"{k}={v}" for k, v in case.values.items())])[:70]
        for role, spec, case in found
    ]
    return pytest.mark.parametrize(("role", "spec", "case"), found, ids=names)


def hashed(role, spec, case, cuts=()):
    if role == "generator":
        return digits.of_generator(spec, cuts)
    return digits.of_method(spec, case.data, cuts)


def test_every_case_is_of_an_entry():
    assert CASES.keys() <= CATALOG.keys()


@each_entry
def test_an_entry_has_its_cases(role, name):
    pinned = [(spec, case) for _, spec, case in cases(Draws, Pin) if spec.get(role) == name]
    assert pinned, "add this entry to CASES in tests/catalog/cases/"
    sized = [{**spec, **case.data}[role] for _, spec, case in cases(Size)]
    if role == "method":
        spec, case = pinned[0]
        if made(role, spec).analyse(digits.blocks(case.data[0], 1)[0], 0).test is None:
            return
    assert name in sized, "add a Size that uses this entry to tests/catalog/cases/"


def words_of(annotation):
    if typing.get_origin(annotation) is typing.Literal:
        return set(typing.get_args(annotation))
    return set().union(*map(words_of, typing.get_args(annotation)))


@each_entry
def test_every_parameter_and_each_of_its_words_is_pinned(role, name):
    """Entries that inherit a parameter from one class share its cases."""
    cls = class_of(role, name)
    for field in dataclasses.fields(cls):
        given = [
            spec[field.name]
            for other, spec, _ in cases(Draws, Pin)
            if field.name in spec and field in dataclasses.fields(class_of(other, spec[other]))
        ]
        assert given, f"no case sets '{field.name}'"
        used = [field.default, *(v for g in given for v in (g if isinstance(g, list) else [g]))]
        missing = [w for w in words_of(parameters_of(cls)[field.name].annotation) if w not in used]
        assert not missing, f"no case sets '{field.name}' to these"


@each_entry
def test_an_entry_and_its_parameters_are_documented(role, name, cli):
    cls, page = class_of(role, name), f"families/{CATALOG[role, name][0]}*.md"
    text = "".join(path.read_text() for path in MANUAL.glob(page))
    code = " ".join(re.findall(r"```.*?```|`[^`]+`", text, re.DOTALL))
    assert not {name, *parameters_of(cls)} - set(re.findall(r"[\w-]+", code)), f"not in {page}"
    # A dataclass with no docstring is given its signature as one.
    assert cls.__doc__.splitlines()[0].endswith(".")
    listed = " ".join(cli("list", name).out.split())
    for parameter in parameters_of(cls).values():
        assert parameter.description and parameter.description in listed


@each_case(Draws, Pin)
def test_the_digits_are_those_of_the_revision_on_every_path(role, spec, case, on_every_path):
    found = set(on_every_path(lambda: hashed(role, spec, case)))
    revision = class_of(role, spec[role]).revision
    assert (revision, found) == (CASES[role, spec[role]].revision, {case.digits})


@each_case(Draws)
def test_the_true_values_are_pinned(role, spec, case):
    """They are part of the key under which a run folder stores a scenario."""
    assert digits.of_truth(spec) == case.truth


@each_case(Draws, Pin)
def test_a_replicate_does_not_depend_on_its_block(role, spec, case):
    assert hashed(role, spec, case, CUTS) == hashed(role, spec, case)


def test_a_method_does_not_depend_on_those_that_analysed_the_block_before_it():
    """Methods share their fits through the block, under keys that must tell the fits apart."""
    pins = [(spec, data) for _, spec, case in cases(Pin) for data in case.data]
    shared = {id(data): digits.blocks(data, 9)[0] for _, data in pins}
    for spec, data in pins:
        after_others, alone = (
            digits.digest(digits.outcome_columns(made("method", spec), block).items())
            for block in (shared[id(data)], *digits.blocks(data, 9))
        )
        assert after_others == alone, spec


@each_case(Pin)
def test_decisions_agree_with_p_values(role, spec, case):
    for data in case.data:
        test = made(role, spec).analyse(digits.blocks(data, 35)[0], 9).test
        if test and test.p_value is None:
            valid = np.isfinite(test.statistic) & (test.status is None or test.status == 0)
            p_value = test.reference.p_value(test.statistic)[valid]
            for alpha in digits.ALPHAS:
                differ = test.reference.rejects(test.statistic, alpha)[valid] != (p_value <= alpha)
                assert p_value[differ] == pytest.approx(alpha, rel=1e-6)


@each_case(Size)
def test_the_size_in_large_samples(role, spec, case):
    study = fs.Study(data=case.data, methods={"m": spec}, replicates=case.replicates, seed=1)
    size = study.run(workers=1).summary().query("measure == 'rejection_rate'").iloc[0]
    assert size["failed"] == 0
    assert size["value"] == near(case.limit, case.replicates)


@pytest.mark.parametrize("name", [name for role, name in CATALOG if role == "method"])
def test_each_way_of_estimating_has_its_coverage_checked(name):
    covered = [spec for _, spec, _ in cases(Covers) if spec["method"] == name]
    pinned = [(spec, case.data[-1]) for _, spec, case in cases(Pin) if spec["method"] == name]
    terms = any(made("method", s).analyse(digits.blocks(data, 1)[0], 0).terms for s, data in pinned)
    assert bool(covered) == bool(terms), "add a Covers for this entry to tests/catalog/cases/"
    for option, parameter in parameters_of(class_of("method", name)).items():
        words = words_of(parameter.annotation) - {"independence"}
        if terms and words and option not in ONLY_FOR_TESTS:
            assert words <= {spec.get(option, parameter.default) for spec in covered}, option


@each_case(Covers)
def test_the_limits_and_errors_of_every_term_in_large_samples(role, spec, case):
    given = {"truth": case.truth, "replicates": case.replicates, "seed": 1}
    summary = fs.Study(data=case.data, methods={"m": spec}, **given).run(workers=1).summary()
    assert not summary.query("measure != 'mean'")["failed"].any()
    found = summary.set_index(["measure", "term"]).sort_index()
    with_errors = set(summary.query("measure == 'model_se'")["term"])
    assert with_errors <= set(found.loc["coverage"].index), "a term lacks its true value"
    for term, coverage in found.loc["coverage", "value"].items():
        assert coverage == near(0.95, case.replicates), term
    for term in with_errors:
        error = found.loc["relative_error_in_model_se", term]
        assert abs(error["value"]) < ERRORS * error["mcse"], term


@pytest.mark.parametrize("name", [name for role, name in CATALOG if role == "generator"])
def test_a_sample_space_lists_each_data_set_once_with_its_probability(name):
    own = [made(role, spec) for role, spec, _ in cases(Draws) if spec[role] == name]
    spaces = [generator for generator in own if generator.sample_space]
    small = [generator for generator in spaces if generator.sample_space.size <= MOST_ENUMERATED]
    assert bool(small) == bool(spaces), "add a case that is small enough to enumerate"
    for generator in small:
        space = generator.sample_space
        listed, drawn = generator.enumerate(0, space.size), generator.draw(5, 0, 20_000)
        assert listed.weights.min() >= 0
        assert 1 - space.neglected - 1e-12 <= listed.weights.sum() <= 1 + 1e-12
        rows, draws = (
            np.hstack([array.reshape(block.size, -1) for array in block.arrays.values()])
            for block in (listed, drawn)
        )
        assert len(np.unique(rows, axis=0)) == space.size
        mean = listed.weights @ rows
        error = np.sqrt(listed.weights @ (rows - mean) ** 2 / drawn.size)
        assert (abs(draws.mean(axis=0) - mean) <= ERRORS * error + 1e-9).all()
