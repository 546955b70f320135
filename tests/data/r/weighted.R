# Simulates weighted.csv, and writes to weighted.json what R makes of it with weights, offsets and a
# constant scale. Run it here. Coefficients are stored in fastsim's order, with fastsim's signs.
suppressMessages({library(MASS); library(nnet); library(ordinal); library(VGAM)})
set.seed(22)
n <- 40
d <- data.frame(dose = round(runif(n, 0, 3), 1), site = rep(c("a", "b", "c"), length.out = n),
                time = round(runif(n, 0.4, 4), 1), w = round(rgamma(n, 1.5), 3))
eta <- 0.5 * d$dose + log(d$time) - 1
counts <- t(sapply(eta + rnorm(n, 0, 0.7), function(e) {
  rmultinom(1, sample(6:16, 1), diff(c(0, plogis(c(-0.5, 0.8) - e), 1)))
}))
d[c("low", "mid", "high")] <- counts
d$grade <- findInterval(eta + rlogis(n), c(-0.5, 0.8))
d$y <- rbinom(n, 1, plogis(eta))
d$share <- round(plogis(eta + rnorm(n)), 4)
write.csv(d, "weighted.csv", row.names = FALSE, quote = FALSE)
right <- "dose + site + offset(log(time))"
new <- data.frame(dose = c(0.5, 2), site = c("c", "a"), time = c(1, 5))
values <- list()

of_glm <- function(left, family, weights) {
  d$prior <- weights
  fit_of <- function(right) suppressWarnings(glm(
    as.formula(paste(left, "~", right)), family, d, prior, control = list(epsilon = 1e-16, maxit = 60)
  ))
  fit <- fit_of(right)
  null <- fit_of("offset(log(time))")
  quasi <- family$family == "quasibinomial"
  scale <- summary(fit)$dispersion
  against <- function(less) anova(less, fit, test = if (quasi) "F" else "Chisq")[2, ]
  at <- predict(fit, new, se.fit = TRUE)
  quantile <- if (quasi) qt(0.975, df.residual(fit)) else qnorm(0.975)
  # With the slope held, glm's own steps can diverge under the cloglog link.
  rise <- function(slope) {
    held <- nlminb(coef(fit)[-2], function(b) {
      p <- family$linkinv(model.matrix(fit) %*% append(b, slope, 1) + fit$offset)
      sum(family$dev.resids(fit$y, c(p), fit$prior.weights))
    }, control = list(rel.tol = 1e-14))
    (held$objective - deviance(fit)) / scale - quantile^2
  }
  table <- coef(summary(fit))
  list(
    estimate = table[, 1], se = table[, 2], p_value = table[, 4], scale = scale,
    deviance = deviance(fit), pearson = sum(residuals(fit, "pearson")^2), df = df.residual(fit),
    gain = deviance(null) - deviance(fit),
    p_all = rev(against(null))[[1]], p_site = rev(against(fit_of("dose + offset(log(time))")))[[1]],
    score = suppressWarnings(anova(null, fit, test = "Rao"))$Rao[2],
    predicted = family$linkinv(c(at$fit, at$fit + quantile * at$se.fit)),
    profile = uniroot(rise, table[2, 1] + c(0, 4 * table[2, 2]), tol = 1e-12)$root,
    residuals = c(head(residuals(fit, "pearson"), 3), head(residuals(fit), 3)),
    leverage = head(hatvalues(fit), 3), cook = head(cooks.distance(fit), 3),
    aic = if (grepl("cbind", left) && !quasi) AIC(fit) else list()
  )
}
for (link in c("logit", "probit", "cloglog")) {
  values[[paste("counts", link)]] <- of_glm("cbind(high, low + mid)", binomial(link), d$w)
  values[[paste("outcomes", link)]] <- of_glm("y", binomial(link), d$w)
  values[[paste("quasi", link)]] <- of_glm("cbind(high, low + mid)", quasibinomial(link), rep(1, n))
}
values[["weighted quasi"]] <- of_glm("cbind(high, low + mid)", quasibinomial(), d$w)
values[["proportions"]] <- of_glm("share", binomial(), d$w)
values[["measured"]] <- of_glm("share", quasibinomial(), rep(1, n))

# VGAM adds an offset with a column for each predictor.
d$offsets <- cbind(log(d$time), log(d$time))
families <- list(
  baseline = function(parallel) multinomial(refLevel = 1, parallel = parallel),
  cumulative = function(parallel) cumulative(reverse = TRUE, parallel = parallel),
  adjacent = function(parallel) acat(parallel = parallel),
  continuation = function(parallel) cratio(parallel = parallel),
  cloglog = function(parallel) cumulative("clogloglink", parallel = parallel)
)
for (link in names(families)) for (parallel in c(FALSE, TRUE)) {
  sign <- if (link == "cloglog") -1 else 1
  fit_of <- function(right, shared = parallel) vglm(
    as.formula(paste("cbind(low, mid, high) ~", right)),
    families[[link]](if (shared) FALSE ~ 1 else FALSE), d, weights = w, offset = sign * d$offsets,
    epsilon = 1e-13, criterion = "coefficients", maxit = 200
  )
  fit <- fit_of("dose")
  means <- fitted(fit) * rowSums(counts)
  values[[paste(link, if (parallel) "parallel" else "free")]] <- list(
    estimate = sign * coef(fit), se = sqrt(diag(vcov(fit))), log_likelihood = logLik(fit),
    gain = 2 * (logLik(fit) - logLik(fit_of("1", FALSE))), deviance = deviance(fit),
    pearson = sum(d$w * (counts - means)^2 / means), df = df.residual(fit), fitted = fitted(fit)[1, ]
  )
}

d$grade <- factor(d$grade)
for (link in c("logit", "cloglog")) {
  fit <- clm(grade ~ dose + site + offset(log(time)), data = d, weights = w, link = link,
             control = list(gradTol = 1e-11))
  values[[paste("clm", link)]] <- list(
    estimate = c(-fit$alpha, fit$beta), se = sqrt(diag(vcov(fit))), log_likelihood = fit$logLik,
    predicted = t(predict(fit, new)$fit)[1:6]
  )
}
fit <- suppressWarnings(polr(grade ~ dose + site + offset(log(time)), d, w,
                             control = list(reltol = 1e-16)))
values$polr <- list(estimate = c(-fit$zeta, coef(fit)), log_likelihood = -deviance(fit) / 2)
fit <- multinom(grade ~ dose + offset(cbind(0, offsets)), d, w, reltol = 1e-16, abstol = 0,
                maxit = 1000, trace = FALSE)
values$multinom <- list(estimate = c(coef(fit)), log_likelihood = -deviance(fit) / 2)

lines <- sapply(values, function(case) {
  jsonlite::toJSON(lapply(case, function(x) signif(as.numeric(x), 10)), digits = NA, auto_unbox = TRUE)
})
cat("{\n", paste0(' "', names(values), '": ', lines, collapse = ",\n"), "\n}\n", sep = "",
    file = "weighted.json")
