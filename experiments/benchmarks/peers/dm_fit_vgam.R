# Simulate and refit the Dirichlet-multinomial model of Ochi (1998), Table 2, with VGAM: the 90
# hydroxyurea litter sizes, one probability vector per dose, one common phi.
# Usage: Rscript dm_fit_vgam.R [REPLICATES]. Prints the mean estimate of phi, then the CPU
# microseconds per replicate (one data set simulated and fitted).
suppressMessages(library(VGAM))
args <- commandArgs(trailingOnly = TRUE)
replicates <- if (length(args)) as.integer(args[1]) else 10L
here <- dirname(sub("--file=", "", grep("--file=", commandArgs(), value = TRUE)))
litters <- read.csv(file.path(here, "..", "..", "..", "tests", "data", "hydroxyurea.csv"))
size <- rowSums(litters[3:5]); dose <- factor(litters$dose)
beta <- rbind(c(-2.285, -1.801), c(1.223, 1.966), c(1.692, 2.732))
odds <- cbind(exp(model.matrix(~dose) %*% beta), 1)  # VGAM wants the baseline last
alpha <- odds / rowSums(odds) * exp(1.637)

one <- function() {
  weights <- matrix(rgamma(length(alpha), alpha), ncol = 3)
  y <- t(vapply(seq_along(size), function(i) rmultinom(1, size[i], weights[i, ]), numeric(3)))
  plogis(coef(vglm(y ~ dose, dirmultinomial()))[[3]])
}
set.seed(1); invisible(one()); start <- proc.time()
phi <- replicate(replicates, one())
used <- sum((proc.time() - start)[1:2])
cat(sprintf("mean phi %.4f\n%.0f\n", mean(phi), used / replicates * 1e6))
