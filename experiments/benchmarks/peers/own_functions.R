# Functions for fastsim to call. As a program, it times a bare loop over each on data that are at
# hand, and prints the microseconds of a replicate.

pearson <- function(x) {
  expected <- tcrossprod(rowSums(x), colSums(x)) / sum(x)
  pchisq(sum((x - expected)^2 / expected), 3, lower.tail = FALSE)
}
chisq <- function(x) chisq.test(x)
draw <- function() data.frame(arm = rep(0:1, 50), time = rexp(100))
welch <- function(d) t.test(d$time[d$arm == 1], d$time[d$arm == 0])

if (sys.nframe() == 0) {
  count <- as.integer(commandArgs(trailingOnly = TRUE)[1])
  tables <- replicate(count, t(rmultinom(2, 100, rep(1, 4))) + 0, simplify = FALSE)
  frames <- replicate(count, draw(), simplify = FALSE)
  timed <- function(work) {
    for (k in 1:10) work(k)
    p <- numeric(count)
    1e6 * sum(system.time(for (k in seq_len(count)) p[k] <- work(k))[1:2]) / count
  }
  cat(
    timed(function(k) pearson(tables[[k]])),
    timed(function(k) chisq(tables[[k]])$p.value),
    timed(function(k) welch(frames[[k]])$p.value),
    timed(function(k) welch(draw())$p.value), "\n"
  )
}
