"""This family's generators and methods by name, as "module:Class", loaded on first use."""

GENERATORS: dict[str, str] = {
    "discrete-survival": "fastsim.survival._generators:DiscreteSurvival",
    "exponential-survival": "fastsim.survival._generators:ExponentialSurvival",
    "piecewise-survival": "fastsim.survival._generators:PiecewiseSurvival",
    "power-normal-survival": "fastsim.survival._generators:PowerNormalSurvival",
    "weibull-survival": "fastsim.survival._generators:WeibullSurvival",
}
METHODS: dict[str, str] = {
    "cox": "fastsim.survival._methods:Cox",
    "cox-efficiency": "fastsim.survival._methods:CoxEfficiency",
    "kaplan-meier": "fastsim.survival._methods:KaplanMeier",
    "logrank": "fastsim.survival._logrank:Logrank",
    "maxcombo": "fastsim.survival._maxcombo:MaxCombo",
    "parametric-survival": "fastsim.survival._methods:ParametricSurvival",
    "rmst": "fastsim.survival._rmst:RestrictedMean",
}
# The arrays that change as time goes by, by which a user's own data are known to be of this kind.
_TIMED = {("time", "status"): "fastsim.survival._kind:SURVIVAL"}
