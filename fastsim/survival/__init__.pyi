from ._cox import CoxFit as CoxFit
from ._cox import fit_cox as fit_cox
from ._kaplan_meier import fit_kaplan_meier as fit_kaplan_meier
from ._parametric import fit_parametric_survival as fit_parametric_survival
