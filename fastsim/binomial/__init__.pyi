from ._fit import BinomialFit as BinomialFit
from ._fit import fit_binomial as fit_binomial
from ._litter_trend import LitterTrendFit as LitterTrendFit
from ._litter_trend import fit_litter_trend as fit_litter_trend
