# Run ltsReg and lmrob on each table that wide.py has written; the response comes first.
# For each file and each of the two, prints the seconds and then the coefficients.

timed <- function(coefficients) {
  began <- Sys.time()
  force(coefficients)
  c(as.numeric(Sys.time() - began, units = "secs"), coefficients)
}

compare <- function(y, x) {
  suppressWarnings(c(
    timed(robustbase::ltsReg(x, y, mcd = FALSE)$raw.coefficients),
    timed(coef(robustbase::lmrob(y ~ x)))
  ))
}

set.seed(0)
for (warm_up in 1:3) compare(stack.loss, stack.x)
for (file in commandArgs(trailingOnly = TRUE)) {
  table <- as.matrix(read.table(file))
  cat(sprintf("%.17g", compare(table[, 1], table[, -1, drop = FALSE])), "\n")
}
