"""This family's generators and methods by name, as "module:Class", loaded on first use."""

GENERATORS: dict[str, str] = {"binomial-groups": "fastsim.binomial._generators:BinomialGroups"}
METHODS: dict[str, str] = {"binomial-regression": "fastsim.binomial._methods:BinomialRegression"}
