"""This family's generators and methods by name, as "module:Class", loaded on first use."""

GENERATORS: dict[str, str] = {
    "binomial-groups": "fastsim.binomial._generators:BinomialGroups",
    "cluster-binomial": "fastsim.binomial._clusters:ClusterBinomial",
}
METHODS: dict[str, str] = {
    "binomial-regression": "fastsim.binomial._methods:BinomialRegression",
    "cluster-t-test": "fastsim.binomial._clusters:ClusterTTest",
}
# From a kind, to the kind of a name.
CONVERSIONS: dict[tuple[str, str], str] = {
    ("fastsim.binomial._kind:GROUPS", "multinomial units"): (
        "fastsim.binomial._conversions:to_units"
    ),
    ("fastsim.multinomial._kind:UNITS", "binomial groups"): (
        "fastsim.binomial._conversions:from_units"
    ),
}
