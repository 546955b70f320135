"""This family's generators and methods by name, as "module:Class", loaded on first use."""

GENERATORS: dict[str, str] = {
    "dirichlet-multinomial": "fastsim.multinomial._generators:DirichletMultinomial",
    "logistic-normal": "fastsim.multinomial._generators:LogisticNormal",
}
METHODS: dict[str, str] = {
    "multinomial-regression": "fastsim.multinomial._methods:MultinomialRegression",
}
