# What a method returns, cut down to vectors and lists. r_returns.py gives those their meaning.

result_of <- function(result, method) {
  if (!is.object(result)) {
    return(if (is.list(result)) trimmed(result) else result)
  }
  if (inherits(result, "htest")) {
    found <- .subset(result, c("p.value", "statistic", "estimate", "conf.int", "stderr"))
    return(`class<-`(found, "htest"))
  }
  if (inherits(result, "try-error")) stop(attr(result, "condition"))
  if (inherits(result, "error")) stop(result)
  if (is.atomic(result)) {
    return(result)
  }
  if (identical(attr(class(result), "package"), "coin")) {
    return(list(p.value = as.double(coin::pvalue(result))))
  }
  if (inherits(result, "glht")) {
    return(linear_hypotheses(result, method))
  }
  if (is.data.frame(result)) {
    result <- as.data.frame(result)
    if (is.character(attr(result, "row.names")) && is.null(result[["term"]])) {
      result$term <- row.names(result)
    }
    return(lapply(trimmed(result), function(x) if (is.factor(x)) as.character(x) else x))
  }
  estimate <- if (isS4(result)) stats4::coef(result) else stats::coef(result)
  if (is.null(estimate)) trimmed(result) else fitted_model(result, estimate, method)
}

# Without the functions, fitted models and other objects in a list.
trimmed <- function(x, depth = 1) {
  attributes(x) <- list(names = names(x))
  for (k in seq_along(x)) {
    item <- x[[k]]
    if (!is.atomic(item)) {
      x[k] <- list(if (depth && is.list(item) && !is.object(item)) trimmed(item, depth - 1))
    }
  }
  x
}

# A test of multcomp, which has its own sides, null values and degrees of freedom.
linear_hypotheses <- function(result, method) {
  test <- result[["test"]] %or% summary(result)[["test"]]
  converged <- has_converged(result[["model"]])
  if (inherits(test, "gtest")) {
    return(list(p.value = c(test[["pvalue"]]), converged = converged))
  }
  if (method$adjusts && length(test$pvalues) > 1 && !test$type %in% c("univariate", "none")) {
    stop(call. = FALSE,
      "glht has adjusted its p-values already. Leave out adjust, or return ",
      "summary(..., test = multcomp::univariate())"
    )
  }
  found <- list(
    estimate = test$coefficients, se = test$sigma, statistic = test$tstat,
    p.value = stats::setNames(c(test$pvalues), names(test$coefficients)), converged = converged
  )
  if (length(limits <- result[["confint"]])) {
    found$conf.int <- limits[, 2:3, drop = FALSE]
    attr(found$conf.int, "conf.level") <- attr(limits, "conf.level")
  }
  found
}

# An object that has no p-values in a table of coefficients may hold them elsewhere. If it states a
# hypothesis and has none, a Wald test would be of another hypothesis.
own_p_values <- function(fit, about) {
  held <- function(...) {
    for (name in c(...)) if (length(x <- part_of(fit, name) %or% part_of(about, name))) return(x)
  }
  found <- held("p.value", "p.values", "pvalue", "pvalues", "p_value", "p.val", "pval")
  if (is.null(found) && length(held("alternative", "null.value", "rhs"))) {
    stop("the result is a test, and no model. Return its p-value, or a list", call. = FALSE)
  }
  found
}

fitted_model <- function(fit, estimate, method) {
  if (inherits(fit, "polr") && is.null(fit$Hessian)) {
    # Its own vcov would fit it again too, but where the data are out of sight.
    again <- fit$call
    again[c("Hess", "start")] <- list(TRUE, c(estimate, fit$zeta))
    fit$Hessian <- eval(again, environment(fit$terms))$Hessian
  }
  covariance <- as.matrix(if (isS4(fit)) stats4::vcov(fit) else stats::vcov(fit))
  summarise <- if (inherits(fit, "aov")) stats::summary.lm else if (isS4(fit)) stats4::summary
  about <- (summarise %or% summary)(fit)
  table <- if (isS4(about)) stats4::coef(about) else if (is.list(about)) stats::coef(about)
  if (is.list(about)) table <- about[["table"]] %or% about[["p.table"]] %or% table
  table <- if (length(dim(table)) == 2) as.matrix(table)
  if (inherits(fit, "multinom")) {
    estimate <- stats::setNames(c(t(estimate)), rownames(covariance))
  } else if (is.matrix(estimate)) {
    stop("coef of the result is a matrix. Return the model itself, or a list", call. = FALSE)
  } else if (!is.numeric(estimate)) {
    # A mixed model's coef are those of each group.
    estimate <- stats::setNames(table[, 1], rownames(table))
  }
  terms <- names(estimate)
  if (is.null(terms)) stop("the coefficients of the model have no names", call. = FALSE)
  # A model of ordered categories has an intercept for each cut, and those are no slopes.
  is_cut <- grepl("|", terms, fixed = TRUE) | grepl("^\\(Intercept\\):|:\\(Intercept\\)$", terms)
  rows <- match(terms, rownames(covariance) %or% terms)
  kept <- !is_cut | all(is_cut)
  terms <- terms[kept]
  estimate <- unname(estimate[kept])
  covariance <- covariance[rows[kept], rows[kept], drop = FALSE]
  se <- sqrt(diag(covariance, names = FALSE))

  column <- function(pattern) {
    found <- grep(pattern, colnames(table), ignore.case = TRUE)
    if (length(found)) as.double(table[match(terms, rownames(table)), found[1]])
  }
  p_value <- column("^Pr\\(|^p$|^p.?val")
  if (is.null(p_value) && length(own <- own_p_values(fit, about))) {
    names(estimate) <- as_built_in(terms, fit, method$stated)
    if (length(names(own))) names(own) <- as_built_in(names(own), fit, method$stated)
    found <- list(estimate = estimate, se = se, p.value = own, converged = has_converged(fit))
    return(trimmed(found))
  }
  df <- Inf
  if (length(p_value) && length(column("^t.?val"))) {
    df <- column("^df$") %or% stats::df.residual(fit) %or% (stats::nobs(fit) - length(kept))
  }
  reach <- stats::qt((1 + method$level) / 2, df) * se
  structure(class = "fit", list(
    terms = as_built_in(terms, fit, method$stated),
    estimate = estimate,
    se = se,
    p_value = p_value %or% (2 * stats::pnorm(-abs(estimate / se))),
    limits = c(estimate - reach, estimate + reach),
    covariance = c(covariance),
    converged = has_converged(fit)
  ))
}

# The names that the built-in generators give their true values, but for those of R's names that
# the study has `stated`.
as_built_in <- function(terms, fit, stated) {
  is_stated <- terms %in% stated
  own <- terms[is_stated]
  coding <- (if (is.list(fit)) fit[["contrasts"]][["factor(arm)"]]) %or% getOption("contrasts")[[1]]
  arms <- paste0("factor(arm)", seq_len(sum(grepl("^factor\\(arm\\)[0-9]+$", terms))))
  if (identical(coding, "contr.treatment") && all(arms %in% terms)) {
    terms[match(arms, terms)] <-
      if (length(arms) == 1) "arm" else paste0("arm[", seq_along(arms), "]")
  }
  terms[terms %in% c("(Intercept)", "intrcpt")] <- "Intercept"
  replace(terms, is_stated, own)
}

# What lies at that path of names in lists and slots, or NULL.
part_of <- function(x, ...) {
  for (name in c(...)) x <- if (is.list(x)) .subset2(x, name) else if (isS4(x)) attr(x, name, TRUE)
  x
}

has_converged <- function(fit) {
  numbers <- function(...) if (is.numeric(x <- part_of(fit, ...))) x
  flags <- list(
    part_of(fit, "converged"), part_of(fit, "convergence"), part_of(fit, "convInfo", "isConv")
  )
  # The optimizer's own code: in most models, and in clmm, glmmTMB, mle and lme4.
  codes <- c(
    numbers("convergence"), numbers("optRes", "convergence"), numbers("fit", "convergence"),
    numbers("details", "convergence"), numbers("optinfo", "conv", "opt")
  )
  # clm and lme4 check the optimum, and a positive code is only their advice.
  checks <- c(numbers("convergence", "code"), numbers("optinfo", "conv", "lme4", "code"))
  !any(vapply(flags, isFALSE, NA), codes != 0, checks < 0, na.rm = TRUE)
}
