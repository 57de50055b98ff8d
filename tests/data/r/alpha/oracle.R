# Records how many rows ltsReg covers for each alpha.
# Run from this folder: Rscript oracle.R

set.seed(1)
cases <- expand.grid(
  alpha = c(0.5, 0.55, 0.6, 2 / 3, 0.7, 0.75, 0.8, 0.9, 0.95, 1), p = 2:4, n = c(21, 24, 43)
)
cases$q <- mapply(function(alpha, p, n) {
  robustbase::ltsReg(matrix(rnorm(n * (p - 1)), n), rnorm(n), alpha = alpha, mcd = FALSE)$quan
}, cases$alpha, cases$p, cases$n)
cases$alpha <- sprintf("%.17g", cases$alpha)
write.csv(cases, "out-counts.csv", row.names = FALSE, quote = FALSE)
