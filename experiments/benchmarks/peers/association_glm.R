# Draw three multinomial rows of 40 with local log odds ratios of 0.5, and fit Goodman's uniform
# association with glm.fit, with its Wald statistic. Usage: Rscript association_glm.R [REPLICATES].
# Prints the mean estimate, then the CPU nanoseconds per replicate.
args <- commandArgs(trailingOnly = TRUE)
replicates <- if (length(args)) as.integer(args[1]) else 2000L
first <- c(0.424253723899, 0.299454275482, 0.181628199262, 0.094663801357)
middle <- c(0.231082474744, 0.268917525256, 0.268917525256, 0.231082474744)
last <- rev(first)
row <- rep(1:3, each = 4)
column <- rep(1:4, 3)
x <- model.matrix(~ factor(row) + factor(column) + I(row * column))
family <- poisson()

one <- function() {
  y <- c(rmultinom(1, 40, first), rmultinom(1, 40, middle), rmultinom(1, 40, last))
  fit <- glm.fit(x, y, family = family)
  c(fit$coefficients[7], fit$coefficients[7] * abs(fit$qr$qr[7, 7]))
}
set.seed(1); invisible(replicate(20, one())); start <- proc.time()
results <- replicate(replicates, one())
used <- sum((proc.time() - start)[1:2])
cat(sprintf("mean estimate %.3f\n%.0f\n", mean(results[1, ]), used / replicates * 1e9))
