# The table of proportional_odds_numba.py through MASS::polr. Usage: Rscript proportional_odds_polr.R
# REPLICATES. Prints the rejection rate, then the CPU microseconds per replicate.
library(MASS)
replicates <- as.integer(commandArgs(TRUE)[1])
shares <- function(shift) diff(c(0, plogis(qlogis(1:6 / 7) - shift), 1))
y <- factor(rep(1:7, 2))
arm <- rep(0:1, each = 7)
rejects <- function() {
  counts <- c(rmultinom(1, 300, shares(0)), rmultinom(1, 300, shares(0.4)))
  fit <- polr(y ~ arm, weights = counts, Hess = TRUE)
  coef(fit)^2 / solve(fit$Hessian)[1, 1] >= qchisq(0.95, 1)
}
set.seed(1)
invisible(rejects())
seconds <- system.time(rate <- mean(replicate(replicates, rejects())))
cat(rate, "\n", sum(seconds[1:2]) / replicates * 1e6, "\n", sep = "")
