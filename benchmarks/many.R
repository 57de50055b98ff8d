# Time loops over MASS::lqs and lmrob on the responses that many.py has written to a file.
# Arguments: file, n, regressors, responses. Prints the mean seconds of a call of each.

arguments <- commandArgs(trailingOnly = TRUE)
sizes <- as.integer(arguments[-1])
values <- matrix(readBin(arguments[1], "double", sizes[1] * (sizes[2] + sizes[3])), sizes[1])
x <- values[, seq_len(sizes[2]), drop = FALSE]
responses <- values[, -seq_len(sizes[2]), drop = FALSE]

seconds_per_call <- function(fit) {
  loop <- function(columns) for (k in columns) suppressWarnings(try(fit(responses[, k]), TRUE))
  loop(1:3)
  system.time(loop(seq_len(sizes[3])))[["elapsed"]] / sizes[3]
}
set.seed(0)
cat(
  seconds_per_call(function(y) MASS::lqs(x, y, method = "lqs")),
  seconds_per_call(function(y) robustbase::lmrob(y ~ x)), "\n"
)
