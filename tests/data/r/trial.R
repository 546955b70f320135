# Writes ../trial.csv, a made-up trial, and in trial.json what R makes of it. Run it here.
library(MASS)
set.seed(19)
n <- 150
d <- data.frame(arm = rbinom(n, 1, 0.45), age = round(rnorm(n, 70, 10)), sex = rbinom(n, 1, 0.5),
                site = sample(0:2, n, TRUE))
latent <- -0.6 * d$arm + 0.06 * (d$age - 70) + 0.4 * d$sex + c(0, 0.8, -0.5)[d$site + 1] + rlogis(n)
d$mrs <- findInterval(latent, c(-2, -1, -0.3, 0.5, 1.4, 2))
write.csv(d, "../trial.csv", row.names = FALSE)

d$years <- (d$age - 70) / 10
ordered <- function(right) {
  polr(as.formula(paste("factor(mrs) ~", right)), d, Hess = TRUE, control = list(reltol = 1e-15))
}
binary <- function(right) {
  glm(as.formula(paste("I(mrs > 2) ~", right)), binomial, d, control = list(epsilon = 1e-14))
}
others <- "years + sex + factor(site)"
held <- paste(others, "+ offset(0.3 * arm)")
whole <- paste("arm +", others)
gain <- function(model, less, more = whole) deviance(model(less)) - deviance(model(more))
rao <- function(less, more) anova(binary(less), binary(more), test = "Rao")$Rao[2]
slopes <- function(fit, terms) c(coef(fit)[terms], sqrt(diag(vcov(fit)))[terms])
ranks <- wilcox.test(d$mrs[d$arm == 1], d$mrs[d$arm == 0], exact = FALSE, correct = FALSE)
values <- list(
  polr = slopes(ordered(whole), c("arm", "years", "sex")),
  polr_unadjusted = slopes(ordered("arm"), "arm"),
  polr_ratios = c(gain(ordered, others), gain(ordered, held), gain(ordered, "arm + factor(site)")),
  glm = slopes(binary(whole), c("arm", "years", "sex")),
  glm_ratios = c(gain(binary, others), gain(binary, held), gain(binary, "arm + factor(site)")),
  glm_scores = c(rao(others, whole), rao(held, paste("arm +", held)), rao("arm + factor(site)", whole)),
  wilcoxon = c(ranks$statistic, ranks$p.value)
)
lines <- sapply(values, function(x) paste(sprintf("%.12g", x), collapse = ", "))
cat("{\n", paste0(' "', names(values), '": [', lines, "]", collapse = ",\n"), "\n}\n", sep = "",
    file = "trial.json")
