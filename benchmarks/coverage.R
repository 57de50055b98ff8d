# Fit one of robustbase's estimators to each draw that coverage.py has written to a file.
# Arguments: file in, file out, draws, n, p, estimator. A draw is y, then the p columns of x.
# Writes for each draw: p coefficients, p half-widths of 95% intervals and n flags.

suppressMessages(library(robustbase))
arguments <- commandArgs(trailingOnly = TRUE)
sizes <- as.integer(arguments[3:5])
n <- sizes[2]
p <- sizes[3]
draws <- array(readBin(arguments[1], "double", n * (p + 1) * sizes[1]), c(n, p + 1, sizes[1]))

outcome <- function(y, x) {
  fit <- switch(arguments[6],
    KS2014 = lmrob(y ~ x - 1, setting = "KS2014"),
    ltsReg = ltsReg(y ~ x[, -1], mcd = FALSE)
  )
  report <- summary(fit)
  # lmrob drops no row, so it is given the cut-off that the calibrated rule has in large samples.
  flagged <- if (inherits(fit, "lts")) fit$raw.weights == 0 else abs(resid(fit)) > 2.88 * fit$scale
  c(coef(fit), report$coefficients[, "Std. Error"] * qt(0.975, report$df[2]), flagged)
}

set.seed(0)
results <- apply(draws, 3, function(draw) {
  failed <- function(error) rep(NaN, 2 * p + n)
  tryCatch(suppressWarnings(outcome(draw[, 1], draw[, -1])), error = failed)
})
writeBin(as.double(results), arguments[2])
