"""This family's generators and methods by name, as "module:Class", loaded on first use."""

GENERATORS: dict[str, str] = {
    "product-multinomial": "fastsim.ordinal._generators:ProductMultinomial",
    "multinomial": "fastsim.ordinal._generators:Multinomial",
    "latent-shift": "fastsim.ordinal._generators:LatentShift",
    "association": "fastsim.ordinal._association:Association",
    "ordinal-trial": "fastsim.ordinal._trials.generator:OrdinalTrial",
}
METHODS: dict[str, str] = {
    "step-test": "fastsim.ordinal._methods:StepTest",
    "permutation-step-test": "fastsim.ordinal._methods:PermutationStepTest",
    "association-goodness-of-fit": "fastsim.ordinal._methods:GoodnessOfFit",
    "association-wald": "fastsim.ordinal._methods:Wald",
    "pearson-chi-square": "fastsim.ordinal._classical:Pearson",
    "likelihood-ratio-chi-square": "fastsim.ordinal._classical:LikelihoodRatio",
    "linear-by-linear": "fastsim.ordinal._classical:LinearByLinear",
    "kruskal-wallis": "fastsim.ordinal._classical:KruskalWallis",
    "jonckheere-terpstra": "fastsim.ordinal._classical:JonckheereTerpstra",
    "cumulative-chi-square": "fastsim.ordinal._classical:CumulativeChiSquare",
    "proportional-odds": "fastsim.ordinal._trials.odds:ProportionalOdds",
    "wilcoxon": "fastsim.ordinal._trials.wilcoxon:Wilcoxon",
}
# From a kind, to the kind of a name.
CONVERSIONS: dict[tuple[str, str], str] = {
    ("fastsim.ordinal._trials.kind:SUBJECTS", "table"): "fastsim.ordinal._trials.kind:to_table",
    ("fastsim.ordinal._kind:TABLES", "ordinal subjects"): "fastsim.ordinal._trials.kind:from_table",
}
