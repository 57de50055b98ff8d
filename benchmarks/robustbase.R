# Fit one of robustbase's estimators to each problem that robustbase.py has written to a file.
# Arguments: file in, file out, estimator. A problem is n, p, y, and then the p columns of x.
# Writes for each: the scale, the degrees of freedom, how far the stored residuals of the
# S-estimate lie from those of its coefficients, p coefficients, p standard errors, and a flag
# for each row. A fit that fails is all NaN.

suppressMessages(library(robustbase))
arguments <- commandArgs(trailingOnly = TRUE)
source <- file(arguments[1], "rb")
target <- file(arguments[2], "wb")

outcome <- function(y, x) {
  has_constant <- ncol(x) > 1 && all(x[, 1] == 1)
  model <- if (has_constant) y ~ x[, -1] else y ~ x - 1
  fit <- switch(arguments[3],
    lmrob = lmrob(model),
    KS2014 = lmrob(model, setting = "KS2014"),
    quickKS2014 = lmrob(model, control = lmrob.control("KS2014", nResample = 300)),
    ltsReg = ltsReg(model, mcd = FALSE)
  )
  report <- summary(fit)
  # lmrob drops no row, so it is given the cut-off that the calibrated rule has in large samples.
  flagged <- if (inherits(fit, "lts")) fit$raw.weights == 0 else abs(resid(fit)) > 2.88 * fit$scale
  errors <- report$coefficients[, "Std. Error"]
  stopifnot(length(errors) == ncol(x))
  start <- fit$init.S
  mismatch <- if (is.null(start)) NaN else max(abs(y - x %*% start$coefficients - start$residuals))
  c(fit$scale, report$df[2], mismatch / fit$scale, coef(fit), errors, flagged)
}

set.seed(0)
while (length(size <- readBin(source, "double", 2))) {
  y <- readBin(source, "double", size[1])
  x <- matrix(readBin(source, "double", prod(size)), size[1])
  failed <- function(error) rep(NaN, 3 + 2 * size[2] + size[1])
  writeBin(as.double(tryCatch(suppressWarnings(outcome(y, x)), error = failed)), target)
}
close(source)
close(target)
