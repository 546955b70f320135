# Simulates formulas.csv, and writes what R makes of formulas on it to formulas.json.
# Last run with R 4.2 and survival 3.5-3.
library(splines)
library(survival)
set.seed(14)
n <- 90
# The first rows list the levels in R's order, which is then fastsim's too.
levels_first <- function(x) c(x, sample(x, n - length(x), TRUE))
d <- data.frame(
  x = round(rnorm(n), 2), z = round(runif(n, 1, 9), 1), w = round(rnorm(n), 2),
  a = levels_first(c("a1", "a2", "a3")), b = levels_first(c("b1", "b2")),
  g = levels_first(c("g1", "g2")), class = sample(c(2, 5, 10), n, TRUE),
  year = sample(2005:2020, n, TRUE), day = sample(19000:19200, n, TRUE)
)
d$time <- ceiling(40 * rexp(n, exp(0.5 * d$x + 0.04 * (d$year - 2012))))
d$status <- rbinom(n, 1, 0.8)
write.csv(d, "formulas.csv", row.names = FALSE, quote = FALSE)

# Each column of a matrix is stored as its product with `probe`.
probe <- sin(1.7 * seq_len(n))
same_columns <- c(
  "1", "x + a", "0 + a + b", "a * b", "a * b * g", "x * a - 1", "a / x", "a / b", "(a + b) / x",
  "a / b / g", "x:a", "0 + a:b", "(a + b + x)^2", "(a + b + x + z)^3 - a:b:x", "(x + z)**2",
  "(x + z - 1)^2", "(x - 1) + z", "(x + 0) * a", "(a - 1) + 1", "-1 + a", "a + -1", "a - 0",
  "0 + x + 1", "x + z - (z - 1) - 1", "x + z - 1 - (z - 1)", "(1 + x):z", "a * b - a:b", "x + x + x:x",
  "x %in% g", "g + x %in% g", "a + b %in% a", "(x + z) %in% (a + b)", "x * z %in% g", "x:z %in% g",
  "I(x^2) + I(-x^3)", "I((z - 5)^2)", "I(2^(x + 1))", "I(x / (z^2))", "I((x * w)^2) + I(x * w^2)",
  "log(z) + log2(z + 1) + sqrt(z) + exp(x) + abs(w)", "I(x > 0)", "0 + I(x > 0)", "z:I(x > 0)",
  "z * I(x > 0)", "I(x > 0 & w > 0)", "I(x > 0 | w > 0 & z > 5)", "I(!x > 0)", "I(x & w > 0)",
  "I((x > 0) * z)", "I(a == 'a2')", "I(a != 'a2' & b == 'b1')", "I((x > 0) == TRUE)",
  "factor(class)", "as.factor(class) * x", "factor(z > 5)", "relevel(factor(a), ref = 'a2')",
  "factor(a, levels = c('a3', 'a1', 'a2'))", "factor(class, c(10, 2, 5))",
  "poly(z, 3)", "poly(z, 2) * b", "poly(z, 2, raw = TRUE)", "poly(z, degree = 2, raw = F)",
  "scale(z)", "scale(z, center = FALSE)", "scale(year, 2000, 10)", "scale(z, scale = F):a",
  "bs(z, df = 5)", "bs(z, 4)", "bs(z, knots = c(6, 3))", "bs(z, knots = 5, degree = 1)",
  ". - time - status - day", "(. - time - status - day - year - class - w - g)^2"
)
# R codes these otherwise, with columns to spare, but they span the same models.
same_span <- c("a:b", "x + a:b", "a:b + a:g", "a:b:g", "a + a:b:g", "0 + x + x:a", "0 + x:z + x:a")

numbers <- function(x) paste0("[", paste(sprintf("%.12g", x), collapse = ", "), "]")
entries <- function(name, keys, value) {
  lines <- sprintf('  "%s": %s', keys, sapply(keys, function(key) numbers(value(key))))
  sprintf(' "%s": {\n%s\n }', name, paste(lines, collapse = ",\n"))
}
matrix_of <- function(text) model.matrix(as.formula(paste("~", text)), d)
span_of <- function(text) {
  parts <- qr(matrix_of(text))
  c(parts$rank, sum(qr.resid(parts, probe)^2))
}

# R's own fits lose their digits far from zero, so they are made in orthogonal columns and mapped
# back. Each gives the log-likelihood, the slopes of the log hazard, and for Cox's model their errors.
far <- c(
  "b + year + I(year^2) + I(year^3)", "b * day", "a * year + I(year^2)", "year * day",
  "b * (day + I(day^2))", "log(year) + year + x"
)
orthogonal <- function(text) {
  parts <- qr(scale(matrix_of(text)[, -1], scale = FALSE), tol = 1e-14)
  list(q = qr.Q(parts), forward = backsolve(qr.R(parts), diag(parts$rank)))
}
cox_of <- function(text) with(orthogonal(text), {
  fit <- coxph(Surv(d$time, d$status) ~ q, control = coxph.control(eps = 1e-11))
  c(fit$loglik[2], forward %*% coef(fit), sqrt(diag(forward %*% vcov(fit) %*% t(forward))))
})
weibull_of <- function(text) with(orthogonal(text), {
  fit <- survreg(Surv(d$time, d$status) ~ q, control = survreg.control(rel.tolerance = 1e-13))
  c(fit$loglik[2], forward %*% (-coef(fit)[-1] / fit$scale))
})
coxph_of <- function(text) {
  kept <- d[c("time", "status", "x", "a", "b", "g")]
  fit <- coxph(as.formula(paste("Surv(time, status) ~", text)), kept)
  c(fit$loglik[2], na.omit(coef(fit)))
}
stratified <- c(
  "x + strata(a)", "strata(a, b) + x * g", "x + strata(a) + strata(b)", ".", ". - a + strata(a)",
  "0 + a", "a * x - 1"
)

writeLines(c("{", paste(sep = ",\n",
  entries("columns", same_columns, function(text) probe %*% matrix_of(text)),
  entries("spans", same_span, span_of),
  entries("far_cox", far, cox_of),
  entries("far_weibull", far, weibull_of),
  entries("coxph", stratified, coxph_of)
), "}"), "formulas.json")
