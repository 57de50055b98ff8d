# Run ltsReg and MASS::lqs on each table that lts.py has written; the response comes first.
# For each file, prints the criterion and the seconds of ltsReg, of MASS's lts and of MASS's S.

timed <- function(criterion) {
  began <- Sys.time()
  force(criterion)
  c(criterion, as.numeric(Sys.time() - began, units = "secs"))
}

compare <- function(y, x) {
  q <- (nrow(x) + ncol(x) + 2) %/% 2
  trimmed <- function(coefficients) sum(sort((y - cbind(1, x) %*% coefficients)^2)[1:q])
  c(
    timed(trimmed(robustbase::ltsReg(x, y, mcd = FALSE)$raw.coefficients)),
    timed(MASS::lqs(x, y, quantile = q)$crit),
    timed(MASS::lqs(x, y, method = "S")$crit)
  )
}

set.seed(0)
for (warm_up in 1:3) compare(stack.loss, stack.x)
for (file in commandArgs(trailingOnly = TRUE)) {
  table <- as.matrix(read.table(file))
  cat(sprintf("%.17g", compare(table[, 1], table[, -1, drop = FALSE])), "\n")
}
