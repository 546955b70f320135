# Thirty logistic-normal litters at three doses, simulated and tested. Usage: Rscript litters.R
# glmer|clmm|rao-scott REPLICATES. Prints the rejection rate, then the CPU microseconds per replicate.
arguments <- commandArgs(TRUE)
dose <- rep(0:2, each = 10)
size <- rep(c(8, 10, 12, 14, 16), 6)
litter <- factor(seq_along(dose))
shift <- function() 0.5 * dose + rnorm(30)
affected <- function() rbinom(30, size, plogis(-0.5 + shift()))
chi_square <- switch(arguments[1],
  glmer = function() {
    y <- affected()
    fit <- lme4::glmer(cbind(y, size - y) ~ dose + (1 | litter), family = binomial, nAGQ = 9)
    lme4::fixef(fit)[2]^2 / vcov(fit)[2, 2]
  },
  clmm = function() {
    pups <- data.frame(dose, litter, shift = shift())[rep(1:30, size), ]
    pups$y <- factor(findInterval(pups$shift + rlogis(nrow(pups)), c(0.5, 1.2)))
    fit <- ordinal::clmm(y ~ dose + (1 | litter), data = pups, nAGQ = 9)
    fit$beta^2 / vcov(fit)["dose", "dose"]
  },
  "rao-scott" = function() {
    y <- affected()
    x <- rowsum(y, dose)
    n <- rowsum(size, dose)
    effect <- pmax(10 / 9 * rowsum((y - size * (x / n)[dose + 1])^2, dose) / (x * (1 - x / n)), 1)
    x <- x / effect
    n <- n / effect
    p <- sum(x) / sum(n)
    score <- 0:2 - sum(n * 0:2) / sum(n)
    sum(x * score)^2 / (p * (1 - p) * sum(n * score^2))
  }
)
replicates <- as.integer(arguments[2])
set.seed(1)
invisible(chi_square())
seconds <- system.time(rate <- mean(replicate(replicates, chi_square()) >= qchisq(0.95, 1)))
cat(rate, "\n", sum(seconds[1:2]) / replicates * 1e6, "\n", sep = "")
