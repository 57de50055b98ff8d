# Records R's design matrices for formulas.txt, and R's terms for random formulas.
# Run from this folder: Rscript oracle.R

library(splines)
set.seed(1)
invisible(Sys.setlocale("LC_COLLATE", "C"))

draw <- function(n, reach) {
  mixed <- function(values) sample(rep_len(values, n))
  data <- data.frame(
    y = round(rnorm(n, 5, 2), 2), x = round(runif(n, 1, 9), 2), z = round(rnorm(n), 2),
    k = mixed(1:4), g = rep_len(c("b", "a", "c"), n), h = rep_len(c("u", "v"), n),
    b = mixed(c(TRUE, FALSE)), f = mixed(c("top", "mid", "bottom")),
    o = mixed(c("low", "medium", "high", "extreme")), stack.loss = round(runif(n, 5, 40)),
    Air.Flow = round(runif(n, 50, 80)), `body mass` = round(runif(n, 1, 3), 2),
    gaps = replace(round(runif(n, 1, 9), 2), c(2, 5), NA), check.names = FALSE
  )
  data$x[1:2] <- reach
  data
}
typed <- function(data) {
  data$f <- factor(data$f, c("top", "mid", "bottom"))
  data$o <- ordered(data$o, c("low", "medium", "high", "extreme"))
  data
}
fit <- draw(30, c(1.5, 8.5))
new <- draw(6, c(0.5, 10))
write.csv(fit, "fit.csv", row.names = FALSE)
write.csv(new, "new.csv", row.names = FALSE)

# R computes these afresh on new data, with other breaks or levels than in the fit.
recomputed <- "cut\\(x|I\\(scale"

as_text <- function(values) paste(signif(values, 11), collapse = " ")
record <- function(text) {
  frame <- model.frame(as.formula(text), typed(fit))
  x <- model.matrix(terms(frame), frame)
  response <- model.response(frame) - if (is.null(model.offset(frame))) 0 else model.offset(frame)
  at_new <- ""
  if (!grepl(recomputed, text)) {
    right <- delete.response(terms(frame))
    levels <- .getXlevels(terms(frame), frame)
    rows <- suppressWarnings(model.frame(right, typed(new), xlev = levels, na.action = na.pass))
    x_new <- model.matrix(right, rows, contrasts.arg = attr(x, "contrasts"))
    at_new <- c("", apply(x_new, 2, as_text))
  }
  data.frame(
    formula = text, column = c("(response)", colnames(x)),
    fit = apply(cbind(response, x), 2, as_text), new = at_new
  )
}
write.csv(do.call(rbind, lapply(readLines("formulas.txt"), record)), "out-matrices.csv",
          row.names = FALSE)

expression <- function(depth) {
  if (depth == 0 || runif(1) < 0.2) return(sample(c("x", "z", "k", "g", "h", "b"), 1))
  operator <- sample(c("+", "+", "-", ":", "*", "/", "%in%", "^"), 1)
  left <- expression(depth - 1)
  if (operator == "^") return(sprintf("(%s + %s)^2", left, expression(depth - 1)))
  sprintf(sample(c("%s %s %s", "(%s %s %s)"), 1), left, operator, expression(depth - 1))
}
random <- unique(replicate(300, paste("y ~", expression(3), sample(c("", "", "- 1"), 1))))
columns <- sapply(random, function(text) {
  paste(colnames(model.matrix(as.formula(text), fit)), collapse = " ")
})
write.csv(data.frame(formula = trimws(random), columns), "out-random.csv", row.names = FALSE)
