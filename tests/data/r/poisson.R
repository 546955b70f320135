# Writes ../claims.csv, made-up counts, and in poisson.json what glm makes of them. Run it here.
set.seed(22)
n <- 48
d <- data.frame(arm = rep(c("control", "treated"), n / 2), site = rep(c("a", "b", "c"), each = n / 3),
                age = round(rnorm(n, 60, 9)), year = sample(2011:2024, n, TRUE),
                years = round(runif(n, 2, 30), 1), w = round(runif(n, 0.2, 3), 2))
rate <- exp(-0.8 - 0.35 * (d$arm == "treated") + 0.02 * (d$age - 60) + 0.3 * (d$site == "c"))
d$cases <- rpois(n, d$years * rate)
write.csv(d, "../claims.csv", row.names = FALSE, quote = FALSE)

case <- function(formula, term, without, estimator = "mle", weighted = FALSE) {
  d$weight <- if (weighted) d$w else 1
  family <- if (estimator == "quasi") quasipoisson else poisson
  tight <- function(f) {
    first <- glm(as.formula(f), family, d, weights = weight, epsilon = 1e-14)
    glm(as.formula(f), family, d, weights = weight, start = coef(first))
  }
  full <- tight(formula)
  less <- tight(without)
  scale <- summary(full)$dispersion
  test <- anova(less, full, test = if (estimator == "quasi") "F" else "LRT")
  tested <- setdiff(names(coef(full)), names(coef(less)))
  b <- coef(full)[tested]
  new <- predict(full, d[1:3, ], se.fit = TRUE)
  list(formula = formula, term = term, estimator = estimator, weighted = weighted,
       table = unname(coef(summary(full))), deviance = deviance(full), aic = AIC(full),
       chi_squares = c(test$Deviance[2] / scale, b %*% solve(vcov(full)[tested, tested], b),
                       anova(less, full, test = "Rao")$Rao[2] / scale),
       p_value = test[2, ncol(test)], leverage = unname(hatvalues(full)[1:3]),
       residuals = unname(c(residuals(full, "pearson")[1:3], residuals(full)[1:3])),
       predicted = unname(c(new$fit, new$se.fit)))
}
whole <- "cases ~ arm + age + site + offset(log(years))"
values <- list(
  case(whole, "arm", "cases ~ age + site + offset(log(years))"),
  case(whole, "site", "cases ~ arm + age + offset(log(years))", weighted = TRUE),
  case(whole, "site", "cases ~ arm + age + offset(log(years))", "quasi"),
  case("cases ~ arm * age", "arm:age", "cases ~ arm + age", "quasi", TRUE),
  case("cases ~ 0 + age + log(years)", "age", "cases ~ 0 + log(years)"),
  case("cases ~ year + I(year^2) + arm + offset(log(years))", "arm",
       "cases ~ year + I(year^2) + offset(log(years))")
)
writeLines(jsonlite::toJSON(values, digits = I(12), auto_unbox = TRUE, na = "null"), "poisson.json")
