from ._distribution import log_pmf as log_pmf
from ._distribution import sample as sample
from ._fit import fit_multinomial as fit_multinomial
from ._logistic_normal.fit import LogisticNormalFit as LogisticNormalFit
from ._result import MultinomialFit as MultinomialFit
