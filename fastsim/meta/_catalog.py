"""This family's generators and methods by name, as "module:Class", loaded on first use."""

GENERATORS: dict[str, str] = {
    "meta-effects": "fastsim.meta._generators:KnownVariances",
    "meta-two-arm-means": "fastsim.meta._generators:TwoArmMeans",
    "meta-two-arm-events": "fastsim.meta._generators:TwoArmEvents",
}
METHODS: dict[str, str] = {
    "meta-pooled": "fastsim.meta._methods:PooledEffect",
    "meta-heterogeneity": "fastsim.meta._methods:Heterogeneity",
    "meta-subgroups": "fastsim.meta._methods:Subgroups",
    "meta-regression": "fastsim.meta._regression_method:MetaRegression",
    "meta-egger": "fastsim.meta._methods:Egger",
}
