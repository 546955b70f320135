from ._fit import fit_meta as fit_meta
from ._table import effect_sizes as effect_sizes
