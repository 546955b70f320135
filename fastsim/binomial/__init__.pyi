from ._fit import BinomialFit as BinomialFit
from ._fit import fit_binomial as fit_binomial
