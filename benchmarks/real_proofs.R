# Time the default formula calls of MASS and robustbase for real_proofs.py, which sends a line for
# each: the peer, its data file, formula, q and the least seconds to spend, with tabs between them.
# The answer is a line with the median objective and the median seconds of a call, or NaN twice if
# the peer fails.

quantile_of <- function(residuals, q, p) sort(abs(residuals))[[q]]
trimmed_sum <- function(residuals, q, p) sum(sort(residuals^2)[1:q])
biweight_scale <- function(residuals, q, p) {
  excess <- function(log_scale) {
    shares <- pmin((residuals / (1.548 * exp(log_scale)))^2, 1)
    sum(1 - (1 - shares)^3) - (length(residuals) - p) / 2
  }
  exp(uniroot(excess, c(-60, 60), tol = 1e-12)$root)
}

of_mass <- function(fit) list(fit$residuals, length(fit$coefficients))
peers <- list(
  "MASS lqs" = list(quantile_of, function(formula, data, q) {
    of_mass(MASS::lqs(formula, data, method = "lqs", quantile = q))
  }),
  "MASS lts" = list(trimmed_sum, function(formula, data, q) {
    of_mass(MASS::lqs(formula, data, quantile = q))
  }),
  "MASS S" = list(biweight_scale, function(formula, data, q) {
    of_mass(MASS::lqs(formula, data, method = "S"))
  }),
  "ltsReg" = list(trimmed_sum, function(formula, data, q) {
    fit <- robustbase::ltsReg(formula, data, mcd = FALSE)
    stopifnot(fit$quan == q)
    frame <- model.frame(formula, data, drop.unused.levels = TRUE)
    x <- model.matrix(formula, frame)
    list(model.response(frame) - x %*% fit$raw.coefficients, ncol(x))
  }),
  "lmrob.S" = list(biweight_scale, function(formula, data, q) {
    frame <- model.frame(formula, data, drop.unused.levels = TRUE)
    x <- model.matrix(formula, frame)
    y <- model.response(frame)
    list(y - x %*% robustbase::lmrob.S(x, y, robustbase::lmrob.control())$coefficients, ncol(x))
  })
)
for (peer in peers) for (warm_up in 1:3) peer[[2]](stack.loss ~ ., stackloss, 13)

timed <- function(peer, data, formula, q, least_seconds) {
  set.seed(1)
  objectives <- seconds <- NULL
  while (sum(seconds) < least_seconds) {
    began <- Sys.time()
    fit <- peer[[2]](formula, data, q)
    seconds <- c(seconds, as.numeric(Sys.time() - began, units = "secs"))
    objectives <- c(objectives, peer[[1]](fit[[1]], q, fit[[2]]))
  }
  c(median(objectives), median(seconds))
}

requests <- file("stdin", "r")
while (length(line <- readLines(requests, 1))) {
  parts <- strsplit(line, "\t")[[1]]
  numbers <- as.numeric(parts[4:5])
  answer <- tryCatch(
    suppressWarnings(
      timed(peers[[parts[1]]], readRDS(parts[2]), as.formula(parts[3]), numbers[1], numbers[2])
    ),
    error = function(error) c(NaN, NaN)
  )
  cat(sprintf("%.17g", answer), "\n")
  flush(stdout())
}
