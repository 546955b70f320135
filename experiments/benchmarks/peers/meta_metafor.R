# The work of meta_models_numpy.py with metafor: Rscript meta_metafor.R WORK REPLICATES.
# It prints the CPU nanoseconds of a replicate.
suppressMessages(library(metafor))
options(warn = -1)
work <- commandArgs(TRUE)[1]
replicates <- as.integer(commandArgs(TRUE)[2])
v <- rep(c(0.01, 0.04, 0.03, 0.02, 0.01, 0.02, 0.03, 0.04, 0.02, 0.01), 2)
arm <- rep(100, 10)
one <- function() {
  if (work %in% c("dl", "reml")) {
    x <- rnorm(20)
    y <- rnorm(20, 0.1 * x, sqrt(v + 0.05))
    return(rma(y, v, mods = x, method = toupper(work), test = "knha", skipr2 = TRUE)$QMp)
  }
  treated <- rbinom(10, arm, plogis(qlogis(0.02) - 0.5))
  control <- rbinom(10, arm, 0.02)
  pool <- if (work == "peto") rma.peto else rma.mh
  pool(ai = treated, n1i = arm, ci = control, n2i = arm)$pval
}
set.seed(1)
invisible(one())
seconds <- system.time(for (i in seq_len(replicates)) try(one(), silent = TRUE))
cat(sum(seconds[1:2]) / replicates * 1e9, "\n")
