# Writes in litters.json what R makes of ../hydroxyurea.csv. Run it here.
library(lme4)
library(ordinal)
d <- read.csv("../hydroxyurea.csv")
d$n <- d$normal + d$malformed + d$dead
d$y <- d$malformed + d$dead

# The logistic-normal model. glmer's own log-likelihood is on another scale for nAGQ > 1.
tight <- glmerControl("bobyqa", optCtrl = list(rhoend = 1e-9), tolPwrss = 1e-13)
mixed <- function(right, link = "logit", nodes = 25) {
  formula <- as.formula(paste("cbind(y, normal) ~", right, "+ (1 | litter)"))
  glmer(formula, d, binomial(link), nAGQ = nodes, control = tight)
}
summarised <- function(right, null = "1", ...) {
  fit <- mixed(right, ...)
  list(
    estimate = unname(c(fixef(fit), getME(fit, "theta"))),
    se = unname(sqrt(diag(as.matrix(vcov(fit))))),
    ratio = 2 * as.numeric(logLik(fit) - logLik(mixed(null, ...)))
  )
}
glmer_fits <- list(
  logit = summarised("dose"),
  groups = summarised("factor(dose) + n"),
  offset = summarised("dose + offset(log(n))", "offset(log(n))"),
  probit = summarised("dose", link = "probit", nodes = 50),
  cloglog = summarised("dose", link = "cloglog", nodes = 50),
  laplace = summarised("dose", nodes = 1),
  three = summarised("dose", nodes = 3)
)

outcomes <- c("normal", "malformed", "dead")
counts <- as.vector(as.matrix(d[outcomes]))
long <- data.frame(
  dose = rep(rep(d$dose, 3), counts),
  litter = factor(rep(rep(d$litter, 3), counts)),
  outcome = factor(rep(rep(outcomes, each = nrow(d)), counts), outcomes, ordered = TRUE)
)
ordered_fit <- function(right, link) {
  control <- clmm.control(method = "ucminf", grtol = 1e-8, gradTol = 1e-9)
  formula <- as.formula(paste("outcome ~", right, "+ (1 | litter)"))
  clmm(formula, data = long, link = link, nAGQ = 30, control = control)
}
# clmm's thresholds are minus the intercepts, and its loglog is the multinomial family's cloglog.
clmm_fits <- lapply(list(cumulative = "logit", cloglog = "loglog"), function(link) {
  fit <- ordered_fit("dose", link)
  list(
    estimate = unname(c(-fit$alpha, fit$beta, fit$ST$litter[1])),
    se = unname(sqrt(diag(vcov(fit)))[1:3]),
    log_likelihood = fit$logLik,
    ratio = 2 * (fit$logLik - ordered_fit("1", link)$logLik)
  )
})

# The trend tests, of the malformed among all, whose means are not monotone.
effect <- sapply(split(d, d$dose), function(g) {
  p <- sum(g$malformed) / sum(g$n)
  variance <- nrow(g) / (nrow(g) - 1) * sum((g$malformed - g$n * p)^2) / sum(g$n)^2
  variance / (p * (1 - p) / sum(g$n))
})
trend <- prop.trend.test(tapply(d$malformed, d$dose, sum) / effect, tapply(d$n, d$dose, sum) / effect, 0:2)
angle <- asin(sqrt(d$malformed / d$n))
means <- ave(angle, d$dose)
isotonic <- isoreg(means[d$dose > 0])$yf[c(1, sum(d$dose > 0))]
se <- sigma(lm(angle ~ factor(d$dose))) * sqrt(1 / sum(d$dose == 0) + 1 / tabulate(d$dose))
tests <- list(
  design_effect = unname(effect), chi_square = unname(trend$statistic), p_value = trend$p.value,
  isotonic = isotonic, t_bar = (isotonic - means[1]) / se
)
values <- list(glmer = glmer_fits, clmm = clmm_fits, trend = tests)
jsonlite::write_json(values, "litters.json", digits = 10, auto_unbox = TRUE, pretty = TRUE)
