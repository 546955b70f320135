"""This family's generators and methods by name, as "module:Class", loaded on first use."""

GENERATORS: dict[str, str] = {
    "poisson": "fastsim.poisson._generators:Poisson",
    "negative-binomial": "fastsim.poisson._generators:NegativeBinomial",
    "poisson-rates": "fastsim.poisson._rates.generator:PoissonRates",
}
METHODS: dict[str, str] = {
    "poisson-trend": "fastsim.poisson._methods:Trend",
    "poisson-exact-trend": "fastsim.poisson._methods:ExactTrend",
    "poisson-regression": "fastsim.poisson._methods:Regression",
    "rate-regression": "fastsim.poisson._rates.method:RateRegression",
    "poisson-homogeneity": "fastsim.poisson._methods:Homogeneity",
    "poisson-departure": "fastsim.poisson._methods:Departure",
    "poisson-dispersion": "fastsim.poisson._methods:Dispersion",
}
