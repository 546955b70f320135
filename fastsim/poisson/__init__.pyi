from ._fit import fit_poisson_trend as fit_poisson_trend
from ._rates.fit import PoissonFit as PoissonFit
from ._rates.fit import fit_poisson as fit_poisson
