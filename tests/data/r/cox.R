# Writes ../heart.csv, the Stanford heart transplant data (Crowley and Hu 1977) from R's survival
# package; cox.csv, made-up rows with start times and many ties; and in cox.json what coxph, cox.zph
# and survfit make of them. Run it here.
library(survival)
stanford <- with(heart, data.frame(id, start, stop, event, age = round(age + 48, 1), surgery,
                                   transplant = as.integer(transplant) - 1))
write.csv(stanford, "../heart.csv", row.names = FALSE, quote = FALSE)

set.seed(22)
n <- 120
d <- data.frame(id = sample(40, n, TRUE), site = sample(3, n, TRUE), x = round(rnorm(n), 2),
                g = sample(c("a", "b", "c"), n, TRUE), dose = round(runif(n, 0.5, 3), 1),
                count = sample(4, n, TRUE) + 0, share = round(runif(n, 0.2, 3), 2),
                start = sample(0:8, n, TRUE))
d$time <- d$start + ceiling(8 * rexp(n, d$dose * exp(0.5 * d$x + 0.4 * (d$g == "b"))))
d$status <- rbinom(n, 1, 0.75)
write.csv(d, "cox.csv", row.names = FALSE, quote = FALSE)

tight <- coxph.control(eps = 1e-13, toler.chol = 1e-14, iter.max = 100)
transforms <- c("km", "rank", "identity", "log")
subject <- data.frame(x = 0.5, g = "b", dose = 2, site = 1)

# coxph's own robust score test drops the offset, so the residuals are taken at 0 with it.
robust_score <- function(fit, clusters) {
  null <- update(fit, init = c(0, 0, 0), control = coxph.control(iter.max = 0))
  parts <- residuals(null, "score", collapse = clusters, weighted = TRUE)
  drop(colSums(parts) %*% solve(crossprod(parts), colSums(parts)))
}
one <- function(ties, start, strata, offset, weights, cluster) {
  text <- paste0(if (start) "Surv(start, time, status)" else "Surv(time, status)", " ~ x + g",
                 if (strata) " + strata(site)", if (offset) " + offset(log(dose))")
  call <- call("coxph", as.formula(text, globalenv()), quote(d), ties = ties, control = quote(tight))
  if (weights != "") call$weights <- as.name(weights)
  if (cluster) call$cluster <- quote(id)
  fit <- eval(call)
  found <- list(estimate = fit$coefficients, se = sqrt(diag(fit$var)), loglik = fit$loglik,
                tests = c(fit$wald.test, fit$score, fit$rscore))
  if (ties != "exact") {
    if (offset && length(fit$rscore))
      found$tests[3] <- robust_score(fit, if (cluster) d$id else seq_len(n))
    found$zph <- c(sapply(transforms, function(t) cox.zph(fit, t)$table[, "chisq"]))
    curve <- summary(survfit(fit, subject, ctype = 1))
    found$curve <- with(curve, c(time[6], n.risk[6], n.event[6], surv[6], std.err[6]))
  }
  c(list(ties = ties, start = start, strata = strata, offset = offset, weights = weights,
         cluster = cluster), lapply(found, unname))
}
both <- c(FALSE, TRUE)
grid <- expand.grid(ties = c("breslow", "efron", "exact"), start = both, strata = both, offset = both,
                    weights = c("", "count", "share"), cluster = both, stringsAsFactors = FALSE)
# R's exact likelihood with start times lists every subset, which is too slow without strata.
grid <- subset(grid, ties != "exact" | (weights == "" & !cluster & (strata | !start)))

fit <- coxph(Surv(start, stop, event) ~ age + surgery + transplant, stanford, cluster = id,
             control = tight)
at_zero <- coxph.detail(update(fit, cluster = NULL, control = coxph.control(iter.max = 0)))
detail <- coxph.detail(update(fit, cluster = NULL, ties = "breslow"))
zph <- cox.zph(fit)
first <- 1:12
values <- list(
  grid = unname(do.call(Map, c(one, grid))),
  heart = list(estimate = unname(coef(fit)), covariance = unname(vcov(fit)),
               model_covariance = fit$naive.var, zph = unname(zph$table[, "chisq"]),
               scaled = unname(zph$y[!duplicated(zph$time) & !duplicated(zph$time, fromLast = TRUE), ][first, ]),
               score_at_zero = unname(colSums(at_zero$score)),
               information_at_zero = unname(apply(at_zero$imat, 1:2, sum)),
               at_risk = detail$nrisk[first], means = unname(detail$means[first, ]))
)
text <- jsonlite::toJSON(values, auto_unbox = TRUE, digits = I(10))
writeLines(gsub("},", "},\n", text, fixed = TRUE), "cox.json")
