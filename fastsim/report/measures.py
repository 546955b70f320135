"""What each performance measure is called, what it means, and which of its values are good."""

from dataclasses import dataclass
from typing import Literal

# "target" is the measure's reference value: 0, α, or the nominal coverage.
Better = Literal["higher", "lower", "target"]


@dataclass(frozen=True)
class Measure:
    title: str
    meaning: str
    better: Better | None = None
    # What a faultless method would give, or what a power starts from.
    reference: Literal["zero", "alpha", "level"] | None = None
    is_rate: bool = False
    needs_truth: bool = False
    # Whether it is in the units of the estimate, and so comparable only for one estimand.
    has_units: bool = False


def _rate(title: str, meaning: str, better: Better) -> Measure:
    return Measure(title, meaning, better, "alpha", is_rate=True)


def _bias(title: str, meaning: str, has_units: bool = True) -> Measure:
    return Measure(title, meaning, "target", "zero", needs_truth=True, has_units=has_units)


MEASURES = {
    "rejection_rate": _rate(
        "Rejection rate",
        "The share of p-values that are at most α: the size under the null, and else the power.",
        "higher",
    ),
    "rejection_rate_min": _rate(
        "Rejection rate if no failed replicate rejects",
        "The rejections as a share of all attempts.",
        "higher",
    ),
    "rejection_rate_max": _rate(
        "Rejection rate if every failed replicate rejects",
        "The rejections and the failures as a share of all attempts.",
        "higher",
    ),
    "any_power": Measure(
        "Power to reject any false hypothesis",
        "The share of replicates that reject at least one of the hypotheses that are not null.",
        "higher",
        is_rate=True,
    ),
    "all_power": Measure(
        "Power to reject all false hypotheses",
        "The share of replicates that reject every hypothesis that is not null.",
        "higher",
        is_rate=True,
    ),
    "familywise_error": _rate(
        "Familywise error rate",
        "The share of replicates that reject at least one null hypothesis.",
        "lower",
    ),
    "false_discovery_rate": _rate(
        "False discovery rate",
        "The mean share of null hypotheses among those that are rejected, which is 0 if none is.",
        "lower",
    ),
    "efficacy_stop_rate": Measure(
        "Rate of stopping for efficacy",
        "The share of trials that first cross their bound at a look.",
        is_rate=True,
    ),
    "futility_stop_rate": Measure(
        "Rate of stopping for futility",
        "The share of trials that stop at a look as their p-value is above its limit.",
        is_rate=True,
    ),
    "size_adjusted_power": _rate(
        "Size-adjusted power",
        "The power at the critical value that gives a size of at most α in the matching null "
        "scenario.",
        "higher",
    ),
    "attained_size": _rate(
        "Size attained by the adjustment",
        "The rejection rate of the matching null scenario at the adjusted critical value.",
        "target",
    ),
    "right_cuts_found": Measure(
        "Share of the right cuts found",
        "The mean share of a table's true steps that a step test finds.",
        "higher",
        is_rate=True,
    ),
    "wrong_cut_found": _rate(
        "Rate of finding a wrong cut",
        "How often a step test finds a cut at which there is no step.",
        "lower",
    ),
    "mean": Measure("Mean", "The mean of the estimates, or of another number.", has_units=True),
    "bias": _bias("Bias", "The mean of the estimates, less the true value."),
    "relative_bias": _bias(
        "Relative bias (%)", "The bias as a percentage of the true value.", has_units=False
    ),
    "median_bias": _bias("Median bias", "The median of the estimates, less the true value."),
    "empirical_se": Measure(
        "Empirical SE", "The standard deviation of the estimates.", "lower", has_units=True
    ),
    "mse": Measure(
        "Mean squared error",
        "The mean squared distance of the estimates from the true value.",
        "lower",
        needs_truth=True,
        has_units=True,
    ),
    "model_se": Measure(
        "Model SE", "The root of the mean of the squared standard errors.", has_units=True
    ),
    "relative_error_in_model_se": Measure(
        "Relative error (%) in the model SE",
        "The percentage by which the model SE exceeds the empirical SE.",
        "target",
        "zero",
    ),
    "relative_precision": Measure(
        "Gain (%) in precision",
        "The percentage by which the inverse variance of the estimates exceeds that of the "
        "method that they are compared with.",
        "higher",
        "zero",
    ),
    "coverage": Measure(
        "Coverage",
        "The share of intervals that hold the true value.",
        "target",
        "level",
        is_rate=True,
        needs_truth=True,
    ),
    "bias_eliminated_coverage": Measure(
        "Bias-eliminated coverage",
        "The share of intervals that hold the mean of the estimates.",
        "target",
        "level",
        is_rate=True,
    ),
    "interval_width": Measure(
        "Mean interval width",
        "The mean distance between two finite limits.",
        "lower",
        has_units=True,
    ),
}
# A run has these only if its study names them.
ON_REQUEST = (
    "right_cuts_found",
    "wrong_cut_found",
    "relative_bias",
    "median_bias",
    "interval_width",
)
ASK_FOR_IT = "Add it to the study's `measures`, and run the study again."


def own_measure(name: str, about: str, needs_truth: bool) -> Measure:
    meaning = about or "The study's own function of the kept replicates."
    return Measure(name, meaning, needs_truth=needs_truth)
