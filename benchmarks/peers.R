# Time the default call of MASS::lqs on the problem that peers.py has written to a file.
# Arguments: file, n, columns, q, intercept (0 or 1), seed, least seconds to spend.
# Prints the median objective and the mean seconds of a call.

arguments <- commandArgs(trailingOnly = TRUE)
numbers <- as.numeric(arguments[-1])
n <- numbers[1]
columns <- numbers[2]
q <- numbers[3]
values <- readBin(arguments[1], "double", n * (columns + 1))
y <- values[seq_len(n)]
x <- matrix(values[-seq_len(n)], n, columns)

fit <- function() MASS::lqs(x, y, intercept = numbers[4] == 1, method = "lqs", quantile = q)
since <- function(time) as.numeric(Sys.time() - time, units = "secs")

set.seed(numbers[5])
for (warm_up in 1:3) MASS::lqs(stack.x, stack.loss, method = "lqs", nsamp = 10)
fits <- list()
began <- Sys.time()
repeat {
  fits[[length(fits) + 1]] <- fit()$residuals
  seconds <- since(began)
  if (seconds >= numbers[6]) break
}
objectives <- vapply(fits, function(residuals) sort(abs(residuals))[[q]], 0)
cat(sprintf("%.17g %.17g\n", median(objectives), seconds / length(fits)))
