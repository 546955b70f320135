# Writes in meta.json what metafor makes of two-by-two tables and of moderators. Run it here.
#
# ../bcg.csv has the BCG trials of Colditz and others (1994), and ../catheters.csv the catheter
# trials of Niel-Weise, Stijnen and van den Broek (2007), both from the package metadat.
suppressMessages(library(metafor))
bcg <- with(dat.bcg, data.frame(study = paste(author, year), tpos, tneg, cpos, cneg, year,
                                latitude = ablat, allocation = factor(alloc, unique(alloc))))
catheters <- with(dat.nielweise2007, data.frame(study = paste(author, year), events1 = ai, n1 = n1i,
                                                events2 = ci, n2 = n2i))
write.csv(bcg, "../bcg.csv", row.names = FALSE, quote = FALSE)
write.csv(catheters, "../catheters.csv", row.names = FALSE, quote = FALSE)

cells <- list(
  bcg = with(bcg, data.frame(ai = tpos, bi = tneg, ci = cpos, di = cneg)),
  catheters = with(catheters, data.frame(ai = events1, bi = n1 - events1, ci = events2, di = n2 - events2)),
  # Made up: no events, only events, an arm of only events, a matched pair, and unequal arms.
  corners = data.frame(ai = c(0, 6, 7, 1, 3, 0, 12), bi = c(9, 0, 0, 0, 40, 15, 3),
                       ci = c(0, 4, 2, 0, 1, 4, 5), di = c(12, 0, 5, 1, 9, 60, 8))
)
measures <- c(lor = "OR", lrr = "RR", rd = "RD")
tight <- list(threshold = 1e-13, tol = 1e-14, maxiter = 1e4, stepadj = 0.5)
effects <- function(name, type) escalc(measures[[type]], ai, bi, ci, di, data = cells[[name]])
common <- function(fit) {
  with(fit, list(pooled = c(beta, se, pval), q = c(QE, QEp, I2, H2), weight = weights(fit),
                 without = leave1out(fit)$estimate, egger = regtest(fit, model = "lm")$zval))
}

values <- list(corners = cells$corners)
for (name in names(cells)) {
  for (type in names(measures)) {
    own <- effects(name, type)
    values[[paste(name, type)]] <- list(effect = c(own$yi), variance = own$vi,
                                        reml = with(rma(yi, vi, data = own, control = tight), c(beta, se, tau2)))
    fit <- suppressWarnings(rma.mh(ai, bi, ci, di, data = cells[[name]], measure = measures[[type]]))
    plain <- suppressWarnings(rma.mh(ai, bi, ci, di, data = cells[[name]], correct = FALSE))
    tests <- if (type == "lor") list(tests = c(fit$MH, plain$MH, fit$BD, fit$TA),
                                     p_values = c(fit$MHp, plain$MHp, fit$BDp, fit$TAp))
    values[[paste(name, "mantel-haenszel", type)]] <- c(suppressWarnings(common(fit)), tests)
  }
  fit <- suppressWarnings(rma.peto(ai, bi, ci, di, data = cells[[name]], add = 0))
  values[[paste(name, "peto lor")]] <- suppressWarnings(common(fit))
}

trials <- cbind(bcg, effects("bcg", "lrr")[c("yi", "vi")])
estimators <- c(fixed = "FE", dl = "DL", pm = "PM", reml = "REML")
formulas <- c("latitude", "latitude + year + allocation", "allocation - 1", "latitude * year")
for (tau2 in names(estimators)) {
  regression <- function(right, ...) {
    suppressWarnings(rma(yi, vi, mods = as.formula(paste("~", right)), data = trials,
                         method = estimators[[tau2]], control = tight, ...))
  }
  for (right in formulas) for (test in c("z", "knha")) {
    fit <- regression(right, test = test)
    values[[paste(right, tau2, test)]] <- with(fit, list(
      estimate = c(beta), se = se, p_value = pval, tests = c(QM, QE), p_values = c(QMp, QEp),
      values = c(tau2, I2, H2, R2)))
  }
  fit <- regression(formulas[2], test = "knha")
  new <- predict(fit, c(30, 1960, 1, 0))
  values[[paste("further", tau2)]] <- list(
    term = with(anova(fit, btt = 4:5), c(QM, QMp)),
    egger = regtest(fit, model = "lm")$zval,
    new = with(new, c(pred, se, ci.lb, ci.ub, if (tau2 != "fixed") c(pi.lb, pi.ub))),
    limits = if (tau2 != "fixed") confint(fit, control = tight)$random[1, 2:3] else 0,
    without_first = c(regression(formulas[2], subset = -1)$beta))
  if (tau2 == "fixed") next
  each <- lapply(split(trials, trials$allocation),
                 function(own) rma(yi, vi, data = own, method = estimators[[tau2]], control = tight))
  overall <- rma(yi, vi, data = trials, method = estimators[[tau2]], control = tight)$tau2
  values[[paste("subgroups", tau2)]] <- list(
    overall = regression("allocation", tau2 = overall)$QM, pooled = regression("allocation")$QM,
    separate = rma(sapply(each, coef), sapply(each, vcov), method = "FE")$QE)
}
lines <- sapply(values, jsonlite::toJSON, digits = I(10), na = "null", dataframe = "columns")
cat("{\n", paste0(' "', names(values), '": ', lines, collapse = ",\n"), "\n}\n", sep = "", file = "meta.json")
