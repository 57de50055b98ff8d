# Time the default formula call of MASS::lqs for real_proofs.py, which sends a line for each model:
# its data file, formula, q and the least seconds to spend, with tabs between them. The answer is a
# line with the median objective and the median seconds of a call, or NaN twice if MASS fails.

for (warm_up in 1:3) MASS::lqs(stack.loss ~ ., stackloss, method = "lqs", nsamp = 10)

timed <- function(data, formula, q, least_seconds) {
  set.seed(1)
  objectives <- seconds <- NULL
  while (sum(seconds) < least_seconds) {
    began <- Sys.time()
    fit <- MASS::lqs(formula, data, method = "lqs", quantile = q)
    seconds <- c(seconds, as.numeric(Sys.time() - began, units = "secs"))
    objectives <- c(objectives, sort(abs(fit$residuals))[[q]])
  }
  c(median(objectives), median(seconds))
}

requests <- file("stdin", "r")
while (length(line <- readLines(requests, 1))) {
  parts <- strsplit(line, "\t")[[1]]
  answer <- tryCatch(
    timed(readRDS(parts[1]), as.formula(parts[2]), as.numeric(parts[3]), as.numeric(parts[4])),
    error = function(error) c(NaN, NaN)
  )
  cat(sprintf("%.17g", answer), "\n")
  flush(stdout())
}
