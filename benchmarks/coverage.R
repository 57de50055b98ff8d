# Fit robustbase's ltsReg and lmrob to each draw that coverage.py has written to a file.
# Arguments: file in, file out, draws, n, p. A draw is y, then the p - 1 regressors.
# Writes for each draw and estimator: p coefficients, p half-widths of 95% intervals and n flags.

suppressMessages(library(robustbase))
arguments <- commandArgs(trailingOnly = TRUE)
sizes <- as.integer(arguments[3:5])
n <- sizes[2]
p <- sizes[3]
draws <- array(readBin(arguments[1], "double", prod(sizes)), c(n, p, sizes[1]))

outcome <- function(fit, flagged) {
  report <- summary(fit)
  errors <- report$coefficients[, "Std. Error"]
  c(coef(fit), errors * qt(0.975, report$df[2]), flagged(fit))
}
attempt <- function(fit, flagged) {
  tryCatch(suppressWarnings(outcome(fit, flagged)), error = function(e) rep(NaN, 2 * p + n))
}

set.seed(0)
results <- apply(draws, 3, function(draw) {
  y <- draw[, 1]
  x <- draw[, -1]
  c(
    attempt(ltsReg(y ~ x, mcd = FALSE), function(fit) fit$raw.weights == 0),
    attempt(lmrob(y ~ x), function(fit) fit$rweights == 0)
  )
})
writeBin(as.double(results), arguments[2])
