"""This family's generators and methods by name, as "module:Class", loaded on first use."""

GENERATORS: dict[str, str] = {
    "dirichlet-multinomial": "fastsim.multinomial._generators:DirichletMultinomial",
    "logistic-normal": "fastsim.multinomial._generators:LogisticNormal",
}
METHODS: dict[str, str] = {
    "multinomial-regression": "fastsim.multinomial._methods:MultinomialRegression",
    "composition-test": "fastsim.multinomial._composition:CompositionTest",
    "logistic-normal-regression": (
        "fastsim.multinomial._logistic_normal.method:LogisticNormalRegression"
    ),
    "rao-scott": "fastsim.multinomial._litter_tests:RaoScott",
    "williams": "fastsim.multinomial._litter_tests:Williams",
}
# From a kind, to the kind of a name.
CONVERSIONS: dict[tuple[str, str], str] = {
    ("fastsim.ordinal._kind:TABLES", "multinomial units"): (
        "fastsim.multinomial._conversions:from_table"
    ),
    ("fastsim.multinomial._kind:UNITS", "table"): "fastsim.multinomial._conversions:to_table",
}
