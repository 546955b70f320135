from ._fit import fit_meta as fit_meta
from ._input import effect_sizes as effect_sizes
