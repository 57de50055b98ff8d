# Records what lm makes of the rank-deficient models in models.csv.
# Run from this folder: Rscript oracle.R

set.seed(1)
invisible(Sys.setlocale("LC_COLLATE", "C"))

# Six plots on three sites, in four years, twice over. Nobody who is old has drug c.
fit <- expand.grid(
  plot = c("A1", "A2", "B1", "B2", "C1", "C2"), year = 2001:2004, sex = c("f", "m"),
  stringsAsFactors = FALSE
)
n <- nrow(fit)
cells <- expand.grid(age = c("mid", "old", "young"), drug = c("a", "b", "c"))[-8, ]
fit <- cbind(fit, cells[c(sample(rep(1:8, 3)), sample(rep(1:8, 3))), ])
fit <- within(fit, {
  site <- substr(plot, 1, 1)
  height <- round(runif(6, 100, 900), 1)[factor(plot)]
  treated <- as.numeric(plot %in% c("A2", "B2", "C1"))
  post <- as.numeric(year > 2002)
  born <- sample(1970:1972, n, TRUE)
  x <- round(runif(n, 1, 9), 2)
  z <- round(rnorm(n), 2)
  w <- round(runif(n, 0.5, 3), 1)
  total <- x + z
  third <- x / 3 # The file keeps 15 digits of it.
  sand <- round(runif(n, 0.1, 0.5), 2)
  silt <- round(runif(n, 0.1, 0.4), 2)
  clay <- 1 - sand - silt
  gaps <- ifelse(age == "young" & sex == "m", NA, round(rnorm(n), 2))
  y <- round(x + 2 * treated * post + (drug == "b") + rnorm(n), 2)
})
write.csv(fit, "fit.csv", row.names = FALSE)

# The new rows are rows of the fit with another x, and rows whose columns are shuffled.
new <- rbind(
  transform(fit[1:6 * 7, ], x = x + 3, total = total + 3, third = third + 1),
  as.data.frame(lapply(fit, function(column) sample(column, 14)))
)
new[7, c("age", "drug")] <- c("old", "c")
write.csv(new, "new.csv", row.names = FALSE)
both <- rbind(read.csv("fit.csv", stringsAsFactors = TRUE), read.csv("new.csv"))
fit <- both[seq_len(n), ]
new <- both[-seq_len(n), ]

as_text <- function(values) paste(signif(values, 11), collapse = " ")
record <- function(formula, subset, weights, ...) {
  options <- lapply(Filter(nzchar, list(subset = subset, weights = weights)), str2lang)
  model <- eval(as.call(c(quote(lm), str2lang(formula), quote(fit), options)))
  used <- if (is.null(weights(model))) TRUE else weights(model) > 0
  x <- model.matrix(model)[used, ]

  # A new row is estimable if adding it to the model matrix does not raise the rank.
  predict_row <- function(row) {
    right <- delete.response(terms(model))
    frame <- model.frame(right, new[row, ], xlev = model$xlevels, na.action = na.pass)
    x_new <- model.matrix(right, frame, contrasts.arg = model$contrasts)
    if (anyNA(x_new) || qr(rbind(x, x_new))$rank > model$rank) NA else predict(model, new[row, ])
  }
  levels_seen <- function(row) !inherits(try(predict_row(row), silent = TRUE), "try-error")
  rows <- suppressWarnings(Filter(levels_seen, seq_len(nrow(new))))
  data.frame(
    rank = model$rank, aliased = paste(names(which(is.na(coef(model)))), collapse = ";"),
    coefficients = as_text(na.omit(coef(model))), fitted = as_text(fitted(model)[used]),
    rows = as_text(rows), predicted = as_text(suppressWarnings(sapply(rows, predict_row)))
  )
}
models <- read.csv("models.csv", colClasses = "character")
write.csv(do.call(rbind, do.call(Map, c(record, models))), "out-lm.csv", row.names = FALSE)
