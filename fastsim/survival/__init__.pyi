from ._fit_cox import CoxFit as CoxFit
from ._fit_cox import fit_cox as fit_cox
from ._fit_kaplan_meier import fit_kaplan_meier as fit_kaplan_meier
from ._fit_parametric import fit_parametric_survival as fit_parametric_survival
