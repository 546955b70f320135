# Draw the beetle counts from the fitted model and refit them with glm.fit, with the Wald statistic
# of the slope. Usage: Rscript beetle_glm.R [REPLICATES [LINK]]. Prints the mean slope, then the CPU
# nanoseconds per replicate.
args <- commandArgs(trailingOnly = TRUE)
replicates <- if (length(args)) as.integer(args[1]) else 2000L
family <- binomial(if (length(args) > 1) args[2] else "logit")
x <- cbind(1, c(1.6907, 1.7242, 1.7552, 1.7842, 1.8113, 1.8369, 1.8610, 1.8839))
n <- c(59, 60, 62, 56, 63, 59, 62, 60)
p <- plogis(drop(x %*% c(-60.7175, 34.2703)))

one <- function() {
  fit <- glm.fit(x, rbinom(8, n, p) / n, weights = n, family = family)
  c(fit$coefficients[2], fit$coefficients[2] / sqrt(chol2inv(fit$qr$qr[1:2, 1:2])[2, 2]))
}
set.seed(1); invisible(replicate(20, one())); start <- proc.time()
results <- replicate(replicates, one())
used <- sum((proc.time() - start)[1:2])
cat(sprintf("mean slope %.3f\n%.0f\n", mean(results[1, ]), used / replicates * 1e9))
