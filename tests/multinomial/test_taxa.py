"""Tables of taxa as people save them: their fits, and the plans that those give."""

import csv
import json
import tomllib

import numpy as np
import pandas as pd
import pytest
from scipy import special

import fastsim as fs
from fastsim.multinomial import fit_multinomial
from tests.catalog.digits import made
from tests.multinomial.pilots import pilot, plain_parts
from tests.rates import near, sizes_of

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
TABLE, SAMPLES = pilot(taxa=12, n=6, ratio=3)
WIDE = SAMPLES.join(TABLE.T)
CLEAN = fit_multinomial(WIDE, " + ".join(TABLE.index) + " ~ group", permutations=999)
LINEAGES = [f"k__Bacteria; p__P{k}; c__" for k in range(12)]
COMPOSITION = "all slopes (composition-test)"
R = {"quoting": csv.QUOTE_NONNUMERIC}


def assert_clean(found):
    for part, column in [("tests", "statistic"), ("tests", "p_value"), ("coefficients", "se")]:
        np.testing.assert_allclose(pd.DataFrame(found[part])[column], getattr(CLEAN, part)[column])


def renamed(table, samples):
    """With these functions of a sample's number as its name in each."""
    names = [[name(k) for k in range(12)] for name in (table, samples)]
    return TABLE.set_axis(names[0], axis=1), SAMPLES.set_axis(names[1])


def biom(table, sep="\t"):
    text = table.astype(float).assign(taxonomy=LINEAGES).to_csv(sep=sep, index_label="#OTU ID")
    return f"# Constructed from biom file\n{text}"


def metadata(samples, header="sample-id"):
    first, rest = samples.to_csv(sep="\t", index_label=header).split("\n", 1)
    return f"{first}\n#q2:types\tcategorical\tcategorical\n{rest}"


def by_r(table, samples):
    return table.to_csv(**R), samples.to_csv(**R)


NUMBERED = renamed(lambda k: 307 - 7 * k, lambda k: f"{307 - 7 * k:04}")
QIITA = renamed(*[lambda k: f"10317.{10 * k + 10:06}"] * 2)
COUNTED = renamed(lambda k: k + 1, lambda k: k + 1)
FORMS = {
    "biom": (biom(TABLE), metadata(SAMPLES)),
    "biom as csv": (biom(TABLE, ","), metadata(SAMPLES, "#SampleID")),
    "qiime 1": (biom(TABLE), SAMPLES.to_csv(sep="\t", index_label="#SampleID")),
    "numbered taxa": (biom(TABLE.set_axis(range(4000, 4012))), metadata(SAMPLES)),
    "numbered samples": (biom(NUMBERED[0]), metadata(NUMBERED[1])),
    "names like decimals": (biom(QIITA[0]), metadata(QIITA[1])),
    "phyloseq": by_r(TABLE, SAMPLES),
    "phyloseq with numbers": by_r(*NUMBERED),
    "phyloseq with 1, 2, 3": by_r(*COUNTED),
    "names like exponents": by_r(*renamed(*[lambda k: f"{k + 1}E{k % 3 + 1}"] * 2)),
    "names that are dates": by_r(*renamed(*[lambda k: f"2024-01-{k + 1:02}"] * 2)),
    "a word among numbers": by_r(*renamed(*[lambda k: str(k or "blank")] * 2)),
    "dada2": by_r(TABLE.T, SAMPLES),
    "dada2 with 1, 2, 3": (COUNTED[0].T.to_csv(), COUNTED[1].to_csv(index_label="id")),
    "names that R rewrote": by_r(*renamed(lambda k: f"X{k}.a", lambda k: f"{k}-a")),
    "write.table": (TABLE.to_csv(sep="\t", index_label=False), SAMPLES.to_csv(sep="\t")),
    "write.table of both": tuple(x.to_csv(sep="\t", index_label=False) for x in (TABLE, SAMPLES)),
    "write.table with spaces": tuple(
        x.to_csv(sep=" ", index_label=False, quoting=2) for x in (TABLE, SAMPLES)
    ),
    "write.table of the groups": (
        TABLE.to_csv(),
        SAMPLES[["group"]].to_csv(sep="\t", index_label=False),
    ),
    "other numbers beside the numbers of samples": (
        COUNTED[0].to_csv(),
        COUNTED[1]
        .reset_index(names="sample")
        .set_axis(range(len(SAMPLES), 0, -1))
        .to_csv(index_label="order"),
    ),
    "other order": by_r(TABLE.iloc[:, ::-1], SAMPLES),
    "other order of rows": by_r(TABLE.T[::-1], SAMPLES),
    "names in a later column": (
        TABLE.to_csv(),
        SAMPLES.assign(id=SAMPLES.index).to_csv(index=False),
    ),
    "totals": by_r(pd.concat([TABLE.sum().to_frame("All reads").T, TABLE]), SAMPLES),
    "a column of totals": by_r(TABLE.assign(Total=TABLE.sum(axis=1)), SAMPLES),
    "a taxon never seen": by_r(pd.concat([TABLE, 0 * TABLE[:1].rename({"otu1": "x"})]), SAMPLES),
    "one name for two taxa": by_r(TABLE.rename({"otu4": "otu3", "otu6": ""}), SAMPLES),
    "ranks above the taxa": by_r(
        pd.concat([TABLE[:5].sum().to_frame("k__A").T, TABLE.add_prefix("k__A|", axis=0)]), SAMPLES
    ),
}


@pytest.fixture
def fit_files(cli, tmp_path):
    def call(table, samples, *options):
        (tmp_path / "taxa.txt").write_text(table)
        (tmp_path / "samples.txt").write_text(samples)
        files = tmp_path / "taxa.txt", "--samples", tmp_path / "samples.txt"
        return cli("fit", "multinomial", *files, "--formula", "~ group", *options)

    return call


@pytest.mark.parametrize("form", FORMS)
def test_each_form_of_the_two_files_gives_the_clean_fit(form, fit_files):
    done = fit_files(*FORMS[form], "--format", "json")
    assert done.status == 0, done.err
    assert_clean(json.loads(done.out))


def test_a_pattern_gives_the_clean_fit(cli, tmp_path):
    wide = WIDE.assign(otu_note="x", OTU_total=TABLE.sum(), age=range(30, 42))
    wide.to_csv(tmp_path / "wide.csv")
    options = "--counts", "OTU*", "--formula", "group", "--format", "json"
    done = cli("fit", "multinomial", tmp_path / "wide.csv", *options)
    assert_clean(json.loads(done.out))
    assert "the sum of others: 'OTU_total'" in done.err
    assert_clean(fit_multinomial(WIDE, "~ group", counts=["otu?", "otu1?"]).to_dict())
    coded = WIDE.assign(group=np.repeat([0, 1], 6))
    assert_clean(fit_multinomial(coded, "~ group", counts="*").to_dict())


def test_frames_in_python_and_a_mothur_file():
    assert_clean(fit_multinomial(TABLE, "~ group", samples=SAMPLES).to_dict())
    shared = TABLE.T.reset_index(names="Group").assign(label=0.03, numOtus=12)
    assert_clean(fit_multinomial(shared, "~ group", samples=SAMPLES, counts="otu*").to_dict())
    fit = fit_multinomial(shared.drop(columns="label"), "~ group", samples=SAMPLES)
    assert any("'numOtus' is the same in every" in text for text in fit.warnings)


def test_whole_numbers_that_may_be_no_counts_are_warned_of():
    fit = fit_multinomial(WIDE.assign(otu_id=range(1, 13)), "~ group", counts="otu*")
    assert any("'otu_id' numbers the samples" in text for text in fit.warnings)
    fit = fit_multinomial((100 * TABLE / TABLE.sum()).round(), "~ group", samples=SAMPLES)
    assert any("If they are percentages" in text for text in fit.warnings)


def test_a_lone_count_of_99_is_no_missing_code(cli, tmp_path):
    path, peak = tmp_path / "wide.csv", [99] + [0, 1] * 5 + [2]
    WIDE.assign(otu12=peak, age=peak).to_csv(path)
    said = cli("fit", "multinomial", path, "--counts", "otu*", "--formula", "age").err
    assert "--missing age=99" in said and "otu12=99" not in said


@pytest.mark.parametrize("turn", [lambda table: table, pd.DataFrame.transpose])
def test_samples_that_one_file_lacks_are_left_out_by_name(turn):
    table = TABLE.assign(blank=7, mock=9, unknown=TABLE["S01"])
    more = pd.DataFrame({"group": ["control", None]}, ["S99", "unknown"])
    fit = fit_multinomial(turn(table), "~ group", samples=pd.concat([more, SAMPLES]))
    assert_clean(fit.to_dict())
    said = " ".join(fit.warnings)
    assert "samples lacks: 'blank', 'mock'" in said and "table lacks: 'S99'" in said
    assert fit.to_dict()["reading"]["rows_used"] == 12


def changed(value):
    table = TABLE.astype(object)
    table.loc["otu3", "S02"] = value
    return by_r(table, SAMPLES)


SHARES = TABLE / TABLE.sum()


@pytest.mark.parametrize(
    ("files", "options", "words"),
    [
        (by_r(SHARES, SAMPLES), [], "relative abundances (proportions)"),
        (by_r(100 * SHARES.T, SAMPLES), [], "relative abundances (percentages)"),
        (changed(2.5), [], "line 4: column 'S02' has 2.5. These are not all counts"),
        (changed(-1), [], "line 4: column 'S02' has -1"),
        (changed("lots"), [], "line 4: column 'S02' has 'lots'"),
        (by_r(TABLE.mask(TABLE < 500), SAMPLES), [], "Write 0 where"),
        (by_r(TABLE, SAMPLES.add_prefix("gut-", axis=0)), [], "starts with 'gut-S01'"),
        (by_r(TABLE, SAMPLES.rename({"S02": "S01"})), [], "'S01' comes twice in column"),
        (by_r(TABLE.T.rename({"S02": "S01"}), SAMPLES), [], "'S01' comes twice in column"),
        (by_r(TABLE, SAMPLES.rename(columns={"group": "arm"})), [], "samples: unknown column"),
        (by_r(TABLE, SAMPLES), ["--counts", "asv*"], "no taxon matches 'asv*'"),
        (by_r(TABLE, SAMPLES), ["--formula", "otu1 + otu2 ~ group"], "only its right side"),
        (by_r(TABLE, SAMPLES), ["--pool-rare", 5], "'pool_rare' cannot be 5"),
        (by_r(TABLE, SAMPLES), ["--pool-rare", 0.9], "Lower --pool-rare"),
        (by_r(TABLE, SAMPLES), ["--pool-rare", "--link", "adjacent"], "without an order"),
        (by_r(SHARES, SAMPLES), ["--depth", "reads"], "unknown column 'reads'"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_cause(files, options, words, fit_files):
    done = fit_files(*files, *options)
    assert done.status == 2 and words in done.err, done.err


def test_numbers_that_meet_by_chance_do_not_join_the_files():
    table, samples = pilot(taxa=60, n=6)
    samples = samples.assign(age=range(20, 32)).add_prefix("gut-", axis=0)
    with pytest.raises(fs.InputError, match="no names of samples are in both"):
        fit_multinomial(table.set_axis(list(range(1, 61))), "~ group", samples=samples)


def test_numbers_that_fit_in_two_ways_are_refused(fit_files):
    table, samples = COUNTED[0].to_csv(), COUNTED[1].reset_index(names="mouse")
    samples["cage"] = samples["mouse"].to_numpy()[::-1]
    done = fit_files(table, samples.to_csv(index=False))
    assert done.status == 2 and "in two ways" in done.err


def test_relative_abundances_with_their_depth_are_the_counts(fit_files):
    files = by_r(100 * SHARES, SAMPLES.assign(reads=TABLE.sum()))
    assert_clean(json.loads(fit_files(*files, "--depth", "reads", "--format", "json").out))
    found = json.loads(fit_files(*files, "--depth", "5000", "--format", "json").out)
    assert found["observations"] == (5000 * SHARES).round().to_numpy().sum()


def test_the_output_names_each_coefficients_category(fit_files):
    coefficients = CLEAN.coefficients.set_index("term")
    totals = WIDE.groupby("group")[["otu1", "otu7"]].sum()
    odds = np.log(totals["otu7"] / totals["otu1"]).diff().iloc[1]
    assert coefficients.loc["group[T.treated](6)", ["category", "estimate"]].tolist() == [
        "otu7",
        pytest.approx(odds),
    ]
    printed = fit_files(*FORMS["biom"]).out
    assert "group[T.treated](6)   otu7" in printed and "otu7      k__Bacteria; p__P6" in printed
    options = {"link": "cumulative", "parallel": True, "estimator": "dirichlet"}
    shared = fit_multinomial(WIDE, "otu1 + otu2 + otu3 ~ group", **options).coefficients
    assert shared["category"].fillna("").tolist() == ["otu2", "otu3", "", ""]


def test_pooling_is_adding_up_the_rare_categories():
    rare = TABLE.sum(axis=1) < 0.03 * TABLE.to_numpy().sum()
    by_hand = SAMPLES.join(TABLE[~rare].T).assign(other=TABLE[rare].sum())
    expected = fit_multinomial(by_hand, "~ group", counts="o*")
    named = " + ".join(TABLE.index) + " ~ group"
    for fit in (
        fit_multinomial(WIDE, "~ group", counts="otu*", pool_rare=0.03),
        fit_multinomial(WIDE, named, pool_rare=0.03, permutations=999),
    ):
        pd.testing.assert_frame_equal(fit.coefficients, expected.coefficients)
        pd.testing.assert_frame_equal(fit.tests, expected.tests)
        assert f"Pooled the {rare.sum()} categories" in repr(fit)


def test_the_fit_has_the_test_of_numpy_within_strata_too():
    fit = fit_multinomial(TABLE, "~ group + sex", samples=SAMPLES, term="group")
    group, sex = (pd.factorize(SAMPLES[name])[0] for name in SAMPLES)
    tests, y = fit.tests.set_index("name")["statistic"], TABLE.T.to_numpy()
    assert tests[COMPOSITION] == pytest.approx(plain_parts(y, 2 * group + sex, 0 * sex).sum())
    np.testing.assert_allclose(fit.tables["composition"]["statistic"], plain_parts(y, group, sex))
    means = SHARES.T.groupby(SAMPLES["group"]).mean()
    np.testing.assert_allclose(fit.tables["composition"]["share in treated"], means.loc["treated"])
    assert fit.plan()["methods"]["composition"]["term"] == "group[T.treated]"


def test_the_fit_warns_where_the_composition_test_cannot_be_trusted():
    def said(table, samples, formula="~ group", **options):
        return " ".join(fit_multinomial(table, formula, samples=samples, **options).warnings)

    assert "sizes, with means" not in said(TABLE, SAMPLES)
    assert "sizes, with means" in said(TABLE * np.repeat([1, 9], 6), SAMPLES)
    assert "just 10 ways" in said(TABLE, SAMPLES[3:9])
    assert "can never reject" in said(TABLE, SAMPLES, permutations=9)
    assert "no composition test" in said(TABLE, SAMPLES.assign(age=range(12)), "~ age")


@pytest.mark.parametrize("estimator", ["mle", "dirichlet"])
def test_a_fit_of_each_groups_own_shares_is_the_general_one(estimator):
    table, samples = pilot(taxa=45, n=9)
    table.loc["otu9", samples["sex"] == "f"] = 0
    wide = samples.join(table.T).assign(site=np.resize(list("abc"), 18))
    options = {"estimator": estimator, "term": "site + site:sex"}
    quick = fit_multinomial(wide, "~ site * sex", counts="otu*", **options)
    general = fit_multinomial(wide, " + ".join(table.index) + " ~ site * sex", **options)
    finite = general.coefficients["estimate"].notna()
    assert quick.coefficients["estimate"].notna().equals(finite) and not finite.all()
    pd.testing.assert_frame_equal(quick.coefficients, general.coefficients, rtol=1e-4, atol=1e-5)
    both = general.tests[general.tests["name"].isin(quick.tests["name"])].reset_index(drop=True)
    pd.testing.assert_frame_equal(quick.tests, both, rtol=1e-4, atol=1e-9)
    np.testing.assert_allclose(quick.predict(), general.predict(), atol=1e-6)
    pd.testing.assert_series_equal(pd.Series(quick.values), pd.Series(general.values), rtol=1e-4)
    assert quick.plot().axes and quick.plot("fitted").axes
    for further in (lambda: quick.covariance, lambda: quick.test("sex"), quick.diagnostics):
        with pytest.raises(fs.InputError, match="--pool-rare"):
            further()


def test_a_baseline_that_a_group_lacks_is_replaced():
    table = TABLE.copy()
    table.loc["otu1", SAMPLES["group"] == "control"] = 0
    slopes = fit_multinomial(table, "~ group", samples=SAMPLES).coefficients[11:]
    assert slopes["category"][slopes["estimate"].isna()].tolist() == ["otu1"]


@pytest.mark.parametrize("taxa", [100, 500])
def test_a_pilot_of_hundreds_of_taxa_gives_a_plan_with_both_sizes(taxa, fit_files, tmp_path):
    done = fit_files(*by_r(*pilot(taxa)), "--study-out", tmp_path / "plan.toml")
    assert done.status == 0 and "half a member" in done.err
    notes = done.err.replace(str(tmp_path), "").splitlines()
    assert len(done.out.splitlines()) < 90 and max(map(len, notes)) < 300
    composition, likelihood_ratio = sizes_of(tmp_path / "plan.toml", 15, 1000)
    assert composition == near(0.05, 1000) and likelihood_ratio > 0.09


def test_the_composition_test_judges_a_pilot_of_many_categories():
    """The likelihood ratio takes the noise of this pilot for an effect."""
    table, samples = pilot(taxa=300, ratio=1)
    fit = fit_multinomial(table, "~ group", samples=samples, estimator="dirichlet", bootstrap=99)
    tests = fit.tests.set_index("name")
    assert tests["p_value"].iloc[0] < 0.05 < tests["p_value"][COMPOSITION]
    assert tests["bootstrap_p_value"].iloc[0] > tests["p_value"].iloc[0]
    assert "cannot tell its effect from noise" in fit.plan()["title"]


def test_thousands_of_taxa_fit_and_each_refusal_names_a_share_that_cures_it():
    table, samples = pilot(taxa=3000, phi=0.0005, decay=0.8)

    def cured(call):
        with pytest.raises(fs.InputError, match="--pool-rare") as error:
            call(None)
        return call(float(str(error.value).split(" or more")[0].split()[-1]))

    def fit(share, formula="~ group", **options):
        return fit_multinomial(table, formula, samples=samples, pool_rare=share, **options)

    assert len(fit(None).tables["composition"]) > 2900
    plan = cured(lambda share: fit(share).plan())
    assert 500 < len(plan["data"]["intercepts"]) < 2000
    assert len(cured(lambda share: fit(share, "~ 1", estimator="gee")).coefficients) <= 200


def test_a_slow_likelihood_ratio_stays_out_of_the_plan():
    table, samples = pilot(taxa=25)
    plan = fit_multinomial(table, "~ group + sex", samples=samples, term="group").plan()
    assert list(plan["methods"]) == ["composition"] and "is left out" in plan["description"]
    assert sizes_of(plan, 8, 2000) == [near(0.05, 2000)]


@pytest.mark.parametrize("link", ["baseline", "cumulative", "adjacent"])
@pytest.mark.parametrize("lacking", [0, 1, 2])
def test_a_category_that_a_group_lacks_gets_half_a_member(link, lacking):
    counts = np.array([[12.0, 20, 8], [10, 14, 16]])
    counts[0, lacking] = 0
    cells = pd.DataFrame({"arm": np.repeat(["a", "b"], 3), "y": [0, 1, 2] * 2, "n": counts.ravel()})
    plan = fit_multinomial(cells, "y ~ arm", weights="n", link=link).plan()
    counts[0, lacking] = 0.5
    found = made("generator", plan["data"] | {"n": 5})._groups.p
    np.testing.assert_allclose(found, counts / counts.sum(axis=1, keepdims=True), 1e-6)


def test_litters_that_lack_a_category_give_a_plan_for_one_term(cli, data, tmp_path):
    litters = pd.read_csv(data / "hydroxyurea.csv").assign(room=np.arange(90) % 2)
    litters.loc[litters["dose"] == 0, "dead"] = 0
    litters.to_csv(tmp_path / "pilot.csv")
    options = "--term", "dose", "--study-out", tmp_path / "plan.toml"
    formula = "normal + malformed + dead ~ C(dose) + room"
    done = cli("fit", "multinomial", tmp_path / "pilot.csv", "--formula", formula, *options)
    assert "lacks 1 of the 3 categories" in done.err
    plan = tomllib.loads((tmp_path / "plan.toml").read_text())
    assert 1e-3 < special.softmax([0, *plan["data"]["intercepts"]])[2] < 1e-2


def test_separation_by_a_measurement_still_refuses_the_plan():
    subjects = {"y": np.repeat(["a", "b", "c"], 8), "x": np.arange(24.0)}
    with pytest.raises(fs.InputError, match="status 'separation'"):
        fit_multinomial(subjects, "y ~ x").plan()


def test_rows_of_one_label_are_not_permuted():
    cells = {"arm": list("aabb"), "y": list("uvuv"), "n": [9, 3, 4, 8]}
    with pytest.raises(fs.InputError, match="permutes units"):
        fit_multinomial(cells, "y ~ arm", weights="n", permutations=99)
