from ._fit import fit_poisson_trend as fit_poisson_trend
