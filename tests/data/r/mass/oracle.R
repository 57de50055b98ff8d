# Records what MASS::lqs and robustbase::ltsReg return. In this folder, run: Rscript oracle.R
library(MASS)
library(robustbase)

exported <- list(
  aircraft = aircraft, airmay = airmay, animals = Animals, boston = Boston, cars = cars,
  cloud = cloud, coleman = coleman, delivery = delivery, education = education[3:6],
  forbes = forbes, heart = heart, hills = hills, kootenay = kootenay, mtcars = mtcars,
  pension = pension, phones = as.data.frame(phones), phosphor = phosphor, pilot = pilot,
  salinity = salinity, toxicity = toxicity, trees = trees
)
exported$boston <- Boston[c("medv", "crim", "nox", "rm", "dis", "ptratio", "lstat", "chas")]
for (name in names(exported)) write.csv(exported[[name]], paste0(name, ".csv"), row.names = FALSE)

models <- read.csv("models.csv")
digits <- function(values) paste(sprintf("%.17g", values), collapse = " ")
load_data <- function(model) read.csv(model$file, stringsAsFactors = TRUE)

# Every subset is tried, so these runs involve no random numbers.
exact_run <- function(model, method, intercept = TRUE, adjust = TRUE, extra_rows = 0, more_q = 0) {
  data <- load_data(model)
  formula <- as.formula(paste(model$formula, if (intercept) "" else "- 1"))
  x <- model.matrix(formula, data)
  n <- nrow(x)
  p <- ncol(x)
  q <- more_q + switch(method, lms = (n + 1) %/% 2, lts = n %/% 2 + (p + 1) %/% 2, (n + p + 1) %/% 2)
  options <- list(method = method, nsamp = "exact", adjust = adjust, psamp = p + extra_rows)
  if (more_q > 0) options$quantile <- q
  fit <- do.call(lqs, c(list(formula, data), options))
  data.frame(
    model = model$name, method, intercept, adjust, psamp = p + extra_rows, q, default_q = more_q == 0,
    crit = digits(fit$crit), scale = digits(fit$scale), coefficients = digits(coef(fit)),
    names = paste(names(coef(fit)), collapse = ";"), bestone = digits(fit$bestone), sing = fit$sing
  )
}

exact_runs <- function(model) {
  runs <- list(exact_run(model, "S"))
  for (method in c("lts", "lqs", "lms")) {
    runs <- c(runs, list(exact_run(model, method)))
    if (model$enumerate != "variants") next
    runs <- c(runs, list(
      exact_run(model, method, adjust = FALSE),
      exact_run(model, method, intercept = FALSE),
      exact_run(model, method, extra_rows = 1)
    ))
    if (method != "lms") runs <- c(runs, list(exact_run(model, method, more_q = 2)))
  }
  do.call(rbind, runs)
}

# The least crit that the default call reaches from ten seeds.
default_runs <- function(model) {
  data <- load_data(model)
  do.call(rbind, lapply(c("lts", "lqs", "lms", "S"), function(method) {
    crits <- sapply(1:10, function(seed) {
      set.seed(seed)
      fit <- lqs(as.formula(model$formula), data, method = method)
      c(fit$crit, fit$scale[1])
    })
    data.frame(model = model$name, method, crit = digits(min(crits[1, ])), scale = digits(min(crits[2, ])))
  }))
}

# The least trimmed sum of squares of ltsReg's raw fit from ten seeds, with and without adjustment.
ltsreg_runs <- function(model) {
  frame <- model.frame(as.formula(model$formula), load_data(model))
  x <- model.matrix(terms(frame), frame)
  y <- model.response(frame)
  do.call(rbind, lapply(c(0.5, 0.75), function(alpha) {
    q <- h.alpha.n(alpha, nrow(x), ncol(x))
    sums <- sapply(1:10, function(seed) {
      set.seed(seed)
      fit <- ltsReg(x[, -1, drop = FALSE], y, alpha = alpha, mcd = FALSE, adjust = seed %% 2 == 0)
      sum(sort((y - x %*% fit$raw.coefficients)^2)[1:q])
    })
    data.frame(model = model$name, q, objective = digits(min(sums)))
  }))
}

record <- function(file, runs, chosen = models) {
  rows <- lapply(seq_len(nrow(chosen)), function(i) runs(chosen[i, ]))
  write.csv(do.call(rbind, rows), file, row.names = FALSE)
}
record("out-exact.csv", exact_runs, models[models$enumerate != "no", ])
record("out-default.csv", default_runs)
record("out-ltsreg.csv", ltsreg_runs)

printed <- list(
  lqs(calls ~ year, phones, method = "lms", nsamp = "exact"),
  lqs(time ~ dist + climb, hills, nsamp = "exact"),
  lqs(Y ~ ., coleman, method = "lqs", nsamp = "exact"),
  lqs(Reserves ~ Income, pension, nsamp = "exact"),
  lqs(I(1e6 * time) ~ I(1e9 * dist) + climb, hills, nsamp = "exact")
)
writeLines(capture.output(for (fit in printed) print(fit)), "out-printed.txt")
