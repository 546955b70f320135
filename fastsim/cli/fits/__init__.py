"""The subcommands of `fastsim fit`, one module for each family."""

# Each is "module:function", imported when it is used.
MODELS = {
    "association": "fastsim.cli.fits.ordinal:association",
    "binomial": "fastsim.cli.fits.binomial:binomial",
    "cox": "fastsim.cli.fits.survival:cox",
    "kaplan-meier": "fastsim.cli.fits.survival:kaplan_meier",
    "meta": "fastsim.cli.fits.meta:meta",
    "multinomial": "fastsim.cli.fits.multinomial:multinomial",
    "parametric-survival": "fastsim.cli.fits.survival:parametric_survival",
    "poisson-trend": "fastsim.cli.fits.poisson:poisson_trend",
}
