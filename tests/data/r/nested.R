# Writes nested.json: what R's anova makes of pairs of nested fits. Run it here.
library(survival)
read <- function(name) read.csv(file.path("..", paste0(name, ".csv")))
beetle <- read("beetle"); veteran <- read("veteran"); claims <- read("claims")
litters <- read("hydroxyurea")
tight <- function(formula, family, data) glm(formula, family, data, epsilon = 1e-13)
ratio <- function(small, large) {
  df <- attr(logLik(large), "df") - attr(logLik(small), "df")
  gain <- 2 * as.numeric(logLik(large) - logLik(small))
  c(gain, df, pchisq(gain, df, lower.tail = FALSE))
}
scaled <- function(small, large) unlist(anova(small, large, test = "F")[2, c("F", "Df", "Pr(>F)")])
cox <- function(right) coxph(as.formula(paste("Surv(time, status) ~", right)), veteran)
rates <- function(right, family) tight(as.formula(paste("cases ~", right)), family, claims)
affected <- function(right) {
  tight(as.formula(paste("cbind(dead, normal + malformed) ~", right)), quasibinomial, litters)
}
cumulative <- function(parallel) {
  VGAM::vglm(cbind(normal, malformed, dead) ~ dose, VGAM::cumulative(parallel = parallel), litters,
             epsilon = 1e-12)
}
gain <- 2 * (VGAM::logLik(cumulative(FALSE)) - VGAM::logLik(cumulative(TRUE)))
values <- list(
  binomial = ratio(tight(cbind(killed, survived) ~ dose, binomial, beetle),
                   tight(cbind(killed, survived) ~ poly(dose, 3), binomial, beetle)),
  quasi_binomial = scaled(affected("dose"), affected("factor(dose)")),
  parallel = c(gain, 1, pchisq(gain, 1, lower.tail = FALSE)),
  poisson = ratio(rates("arm + offset(log(years))", poisson), rates("arm + log(years)", poisson)),
  quasi_poisson = scaled(rates("arm", quasipoisson), rates("arm * site", quasipoisson)),
  cox = ratio(cox("karno + strata(trt)"), cox("poly(karno, 2) + celltype + strata(trt)")),
  cox_offset = ratio(cox("age + offset(-0.02 * karno)"), cox("age + karno")),
  weibull = ratio(survreg(Surv(time, status) ~ 1, veteran, dist = "exponential"),
                  survreg(Surv(time, status) ~ trt, veteran))
)
writeLines(jsonlite::toJSON(lapply(values, unname), digits = I(12), pretty = TRUE), "nested.json")
