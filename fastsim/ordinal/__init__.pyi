from ._fit import fit_association as fit_association
