import fastsim as fs


def true_values(data, method, terms):
    """What a study would judge this method's terms against."""
    study = fs.Study(data=data, methods={"m": method}, replicates=8, seed=1)
    (scenario,) = study._definition.resolve().scenarios
    return [scenario.estimand("m", term).value for term in terms]
