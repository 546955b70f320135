"""Pins everything public. A line of surface.txt may be added, but never changed or removed.

`python tests/test_surface.py > tests/surface.txt` writes the file.
"""

import dataclasses
import inspect
import pkgutil
from pathlib import Path

import click

import fastsim as fs
from fastsim.cli.entry import command
from fastsim.core.parameters import REQUIRED, parameters_of
from fastsim.engine.define import registry, settings, study_file
from fastsim.engine.model import summary
from fastsim.engine.results import long_form
from fastsim.engine.solve import solver as solve


def _signature(name, function):
    """One line for each argument, so that a new keyword changes no old line."""
    yield name
    for place, p in enumerate(inspect.signature(function).parameters.values()):
        where = "keyword" if p.kind in (p.KEYWORD_ONLY, p.VAR_KEYWORD) else f"position {place}"
        default = "" if p.default in (p.empty, REQUIRED) else f" = {p.default!r}"
        if p.name != "self" and not p.name.startswith("_"):
            yield f"{name}({p.name}{default}) {where}"


def _object(name, value):
    if inspect.ismodule(value):
        for member in value.__all__:
            yield from _object(f"{name}.{member}", getattr(value, member))
    elif isinstance(value, fs.family.Kind):
        yield f"{name} = {value.name!r}"
    elif inspect.isclass(value):
        made_by_users = value is fs.Study or name.startswith("fastsim.family")
        is_enum = hasattr(value, "__members__")
        yield from _signature(name, value) if made_by_users and not is_enum else [name]
        members = {
            k: v
            for cls in value.__mro__
            if "fastsim" in cls.__module__
            for k, v in vars(cls).items()
        }
        if dataclasses.is_dataclass(value):
            members |= dict.fromkeys(field.name for field in dataclasses.fields(value))
        for member in sorted(member for member in members if not member.startswith("_")):
            found = getattr(value, member, None)
            yield from (
                _signature(f"{name}.{member}", found)
                if inspect.isfunction(found) or inspect.ismethod(found)
                else [f"{name}.{member}"]
            )
    else:
        yield from _signature(name, value)


def _commands(name, found):
    yield name
    if isinstance(found, click.Group):
        for word in found.list_commands(None):
            yield from _commands(f"{name} {word}", found.get_command(None, word))
    for option in found.params:
        flag = " ".join(option.opts) if isinstance(option, click.Option) else option.name.upper()
        yield f"{name} {flag}"
        yield from (f"{name} {flag} {choice}" for choice in getattr(option.type, "choices", ()))


FITS = {
    "association": ("mobility.csv", lambda data: fs.ordinal.fit_association(data, permutations=9)),
    "binomial": (
        "beetle.csv",
        lambda data: fs.binomial.fit_binomial(data, "killed + survived ~ dose"),
    ),
    "cox": ("gehan.csv", lambda data: fs.survival.fit_cox(data, formula="control", bootstrap=9)),
    "kaplan-meier": ("gehan.csv", lambda data: fs.survival.fit_kaplan_meier(data, group="control")),
    "meta": ("meta-studies.csv", lambda data: fs.meta.fit_meta(data, subgroup="subgroup")),
    "multinomial": (
        "hydroxyurea.csv",
        lambda data: fs.multinomial.fit_multinomial(
            data, "normal + malformed + dead ~ 1", estimator="dirichlet"
        ),
    ),
    "parametric-survival": (
        "gehan.csv",
        lambda data: fs.survival.fit_parametric_survival(data, formula="control"),
    ),
    "poisson-trend": ("poisson-trend.csv", fs.poisson.fit_poisson_trend),
}


def _fits():
    for name, (file, fit) in FITS.items():
        read = fs.read_table if name == "association" else fs.read_data
        for key, value in fit(read(Path(__file__).parent / "data" / file)).to_dict().items():
            is_table = isinstance(value, list) and value and isinstance(value[0], dict)
            yield f"fit {name}: {key}" + (f" [{', '.join(value[0])}]" if is_table else "")


def surface():
    yield from _fits()
    yield from _object("fastsim", fs)
    yield from _commands("$ fastsim", command)
    for role in ("generator", "method"):
        for name, ((_, target),) in registry.catalog(role).items():
            yield f"{role} {name}"
            for p in parameters_of(pkgutil.resolve_name(target)).values():
                yield f"{role} {name}: {p.name}" + (
                    "" if p.default is REQUIRED else f" = {p.default!r}"
                )
    yield from (f"study {name}" for name in study_file.bundled())
    yield from (f"measure {name}" for name in settings.MEASURES)
    tables = {
        "summary": summary.SUMMARY_COLUMNS,
        "failures": summary.FAILURE_COLUMNS,
        "warnings": summary.WARNING_COLUMNS,
        "replicates": long_form.COLUMNS,
        "solve": solve.COLUMNS,
    }
    yield from (f"columns of {name}: {', '.join(columns)}" for name, columns in tables.items())


def test_the_public_surface_is_as_pinned():
    pinned, found = (
        set(Path(__file__).with_name("surface.txt").read_text().splitlines()),
        {*surface()},
    )
    assert not pinned - found, "released names, defaults or columns are gone"
    assert not found - pinned, "new public names: add them to surface.txt, or make them private"


if __name__ == "__main__":
    print(*surface(), sep="\n")
