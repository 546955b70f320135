# Simulates the data in this folder, and writes what R makes of them to values.json.
# Last run with R 4.2, survival 3.5-3, VGAM 1.1-7, MASS 7.3-58, metafor 3.8-1 and coin 1.4-2.
for (name in c("survival", "VGAM", "MASS", "metafor", "coin")) library(name, character.only = TRUE)
set.seed(20261225)
out <- list()
saved <- function(data, name) {
  write.csv(data, name, row.names = FALSE, quote = FALSE)
  data
}
with_errors <- function(fit) c(coef(fit), sqrt(diag(vcov(fit))))

n <- 120
d <- data.frame(age = round(rnorm(n, 60, 9)), arm = c("a", "b", "c"), site = sample(3, n, TRUE))
d$z <- replace(round(runif(n), 2), c(5, 77), NA)
d$time <- ceiling(8 * rexp(n, exp(0.02 * (d$age - 60) + 0.4 * (d$arm == "b"))))
d$status <- rbinom(n, 1, 0.75)
d <- saved(d, "subjects.csv")
tight <- coxph.control(eps = 1e-11, iter.max = 100)
for (ties in c("breslow", "efron", "exact")) {
  fit <- coxph(Surv(time, status) ~ age * z + arm + strata(site), d, ties = ties, control = tight)
  out[[ties]] <- c(with_errors(fit), fit$loglik[2], fit$score, fit$wald.test)
}
curves <- summary(survfit(Surv(time, status) ~ arm, d))
out$curves <- c(curves$surv, curves$lower, curves$upper)
out$logrank <- survdiff(Surv(time, status) ~ arm + strata(site), d)$chisq
fit <- coxph(Surv(time, status) ~ age + arm, d, ties = "breslow", control = tight)
curve <- summary(survfit(fit, data.frame(age = 55, arm = "b"), ctype = 1))
out$breslow_curve <- c(curve$surv, curve$std.err)
for (dist in c("weibull", "exponential")) {
  fit <- survreg(Surv(time, status) ~ age + arm, d, dist = dist, rel.tolerance = 1e-12)
  out[[dist]] <- c(with_errors(fit)[1:8], fit$loglik[2])
}

units <- data.frame(x = round(rnorm(30), 2), f = c("u", "v"))
eta <- 0.3 * units$x + 0.2 * (units$f == "v")
y <- t(sapply(eta, function(e) rmultinom(1, 24, exp(0:3 * e))))
units <- saved(cbind(units, setNames(data.frame(y), paste0("y", 1:4))), "units.csv")
for (link in c("logit", "probit", "cloglog")) {
  fit <- glm(cbind(y1, y2) ~ x + f, binomial(link), units, epsilon = 1e-14, maxit = 100)
  out[[link]] <- c(with_errors(fit), AIC(fit), deviance(fit))
}
families <- list(
  baseline = multinomial(refLevel = 1),
  cumulative = cumulative(reverse = TRUE),
  adjacent = acat(),
  continuation = cratio(),
  `cumulative parallel` = cumulative(reverse = TRUE, parallel = TRUE),
  `adjacent parallel` = acat(parallel = TRUE),
  `continuation parallel` = cratio(parallel = TRUE)
)
for (name in names(families)) {
  fit <- vglm(cbind(y1, y2, y3, y4) ~ x + f, families[[name]], units, epsilon = 1e-13, maxit = 100)
  out[[name]] <- c(with_errors(fit), logLik(fit))
}
long <- data.frame(units[c("x", "f")], y = factor(col(y)), w = c(y))
fit <- polr(y ~ x + f, long, w, method = "cloglog", control = list(reltol = 1e-15))
out$polr <- c(-fit$zeta, coef(fit))

k <- 9
events <- data.frame(events1 = rbinom(k, 40, runif(k, 0.1, 0.6)), n1 = 40, n2 = 35)
events$events2 <- replace(rbinom(k, 35, 0.2), 2, 0)
means <- round(data.frame(
  mean1 = rnorm(k, 1), sd1 = runif(k, 1, 2), n1 = sample(10:60, k),
  mean2 = rnorm(k, 0, 0.3), sd2 = runif(k, 1, 2), n2 = sample(10:60, k)
), 2)
events$region <- means$region <- c("p", "q", "q")
effects <- list(
  events = escalc("OR", ai = events1, n1i = n1, ci = events2, n2i = n2,
                  data = saved(events, "events.csv")),
  means = escalc("SMD", m1i = mean1, sd1i = sd1, n1i = n1, m2i = mean2, sd2i = sd2, n2i = n2,
                 data = saved(means, "means.csv"))
)
tight <- list(threshold = 1e-12, tol = 1e-12, maxiter = 1000)
for (name in names(effects)) {
  for (method in c("DL", "PM", "REML")) for (test in c("z", "knha")) {
    fit <- rma(yi, vi, data = effects[[name]], method = method, test = test, control = tight)
    out[[paste(name, tolower(method), test)]] <- c(
      fit$b, fit$se, fit$pval, fit$ci.lb, confint(fit, control = tight)$random[1, ], fit$I2,
      predict(fit)$pi.lb, fit$QE, regtest(fit, model = "lm")$zval, leave1out(fit)$estimate
    )
  }
  fixed <- rma(yi, vi, data = effects[[name]], method = "FE")
  by_region <- rma(yi, vi, mods = ~region, data = effects[[name]], method = "DL")
  out[[name]] <- c(fixed$b, fixed$se, by_region$QM)
}

groups <- data.frame(score = c(0, 1, 3, 7), n = c(10, 14, 9, 20), count = c(4, 9, 5, 21))
fit <- glm(count ~ score + offset(log(n)), poisson, saved(groups, "groups.csv"), epsilon = 1e-14)
out$poisson <- c(
  with_errors(fit), anova(fit, test = "LRT")$Deviance[2], anova(fit, test = "Rao")$Rao[2],
  chisq.test(groups$count, p = groups$n / sum(groups$n))$statistic, poisson.test(9, 14)$conf.int
)

x <- saved(matrix(rpois(20, 9), 4), "table.csv")
rows <- rep(row(x), x)
columns <- rep(col(x), x)
out$table <- c(
  chisq.test(x, correct = FALSE)$statistic, loglm(~ 1 + 2, x)$lrt, statistic(lbl_test(as.table(x))),
  kruskal.test(columns, rows)$statistic,
  cor.test(rows, columns, method = "kendall", exact = FALSE)$statistic
)
jsonlite::write_json(lapply(out, as.numeric), "values.json", digits = I(12), pretty = TRUE)
