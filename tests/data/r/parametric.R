# Writes in parametric.json what survreg makes of the veterans' data with made-up weights and
# offsets. Run it here.
library(survival)
d <- read.csv("../veteran.csv")
d$celltype <- factor(d$celltype, unique(d$celltype))
i <- seq_len(nrow(d))
d$share <- (1 + (7 * i) %% 11) / 4
d$dose <- (1 + (5 * i) %% 13) / 5
tight <- survreg.control(rel.tolerance = 1e-13, maxiter = 100)

one <- function(dist, formula, offset = "") {
  fit <- survreg(as.formula(paste("Surv(time, status) ~", formula, offset)), d, weights = share,
                 dist = dist, control = tight)
  list(estimate = c(coef(fit), log(fit$scale))[seq_len(nrow(vcov(fit)))],
       se = sqrt(diag(vcov(fit))), log_likelihood = fit$loglik[2])
}
# An offset on log time is one on the log hazard, with its sign changed, only if the scale is 1.
fits <- list(exponential = one("exponential", "karno + celltype"),
             weibull = one("weibull", "karno + celltype"),
             lognormal = one("lognormal", "1"),
             offset = one("exponential", "karno + celltype", "+ offset(-log(dose))"))
writeLines(jsonlite::toJSON(fits, digits = NA, auto_unbox = TRUE, pretty = TRUE), "parametric.json")
