# Records what a default call of robustbase::lmrob reports, and car's Type II table of it.
# In this folder, run: Rscript standard.R
# The output is from R 4.2.2, robustbase 0.95-0 and car 3.1-1.
library(robustbase)

models <- read.csv(text = "
file,formula,weights
../../cases/stackloss.csv,stack.loss ~ .,
../../cases/stackloss.csv,stack.loss ~ 0 + Air.Flow + Water.Temp,
../../cases/stackloss.csv,stack.loss ~ Air.Flow + offset(Water.Temp),
../../cases/stars.csv,log.light ~ log.Te,
../../cases/hbk.csv,Y ~ .,
../../cases/wood.csv,y ~ .,
../../cases/swiss.csv,Fertility ~ .,
../../cases/whiteside.csv,Gas ~ Insul * Temp,
../../cases/iris.csv,Sepal.Length ~ Species * Petal.Length,
../mass/cars.csv,dist ~ speed,
../mass/cars.csv,dist ~ speed,1 / speed
../mass/cars.csv,dist ~ 1,
../mass/coleman.csv,Y ~ .,
../mass/hills.csv,time ~ dist * climb,
../mass/phones.csv,calls ~ year,
../mass/salinity.csv,Y ~ .,
", colClasses = "character")
digits <- function(values) paste(sprintf("%.10g", values), collapse = " ")

set.seed(0)
for (i in seq_len(nrow(models))) {
  data <- read.csv(models$file[i], stringsAsFactors = TRUE)
  precision <- if (nzchar(models$weights[i])) eval(str2lang(models$weights[i]), data)
  # Only the search is longer than by default, so that it ends at the S optimum.
  control <- lmrob.control(nResample = 5000, best.r.s = 20, k.max = 5000, max.it = 500)
  # The covariance uses the stored residuals of the S-estimate, and in some runs of this release
  # those belong to another local optimum than the stored coefficients. Such a run is repeated.
  repeat {
    fit <- lmrob(as.formula(models$formula[i]), data, weights = precision, control = control)
    x <- model.matrix(formula(fit), data) * sqrt(if (is.null(precision)) 1 else precision)
    response <- fit$init.S$residuals + x %*% fit$init.S$coefficients
    moved <- resid(fit) * sqrt(if (is.null(precision)) 1 else precision) + x %*% coef(fit)
    if (max(abs(response - moved)) < 1e-4 * fit$scale) break
    control$best.r.s <- 2
  }
  report <- summary(fit)
  models$params[i] <- digits(coef(fit))
  models$bse[i] <- digits(report$coefficients[, "Std. Error"])
  models$pvalues[i] <- digits(report$coefficients[, "Pr(>|t|)"])
  models$scale[i] <- digits(fit$scale)
  models$rsquared[i] <- digits(report$r.squared)
  models$rsquared_adj[i] <- digits(report$adj.r.squared)
  has_terms <- length(attr(terms(fit), "term.labels")) > 0
  models$type_two[i] <- if (has_terms) digits(na.omit(car::Anova(fit, test.statistic = "F")$F)) else ""
}
write.csv(models, "out-standard.csv", row.names = FALSE)
