# The work of logistic_mcpower.py through glm.fit. Usage: Rscript logistic_glm.R REPLICATES.
# Prints the power, then the CPU microseconds per replicate.
replicates <- as.integer(commandArgs(TRUE)[1])
family <- binomial()
rejects <- function() {
  x <- cbind(1, rep(0:1, 100), rnorm(200), rnorm(200))
  fit <- glm.fit(x, rbinom(200, 1, plogis(x %*% c(qlogis(0.3), 0.8, 0.3, 0.3))), family = family)
  fit$coefficients[2]^2 / chol2inv(fit$R)[2, 2] >= qchisq(0.95, 1)
}
set.seed(1)
invisible(rejects())
seconds <- system.time(rate <- mean(replicate(replicates, rejects())))
cat(rate, "\n", sum(seconds[1:2]) / replicates * 1e6, "\n", sep = "")
