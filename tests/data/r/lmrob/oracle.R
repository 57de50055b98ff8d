# Records what robustbase::lmrob(setting = "KS2014") returns. In this folder, run: Rscript oracle.R
# The output is from R 4.2.2 and robustbase 0.95-0.
library(robustbase)

models <- read.csv(text = "
file,formula,weights
../../cases/stackloss.csv,stack.loss ~ .,
../../cases/hbk.csv,Y ~ .,
../../cases/wood.csv,y ~ .,
../../cases/swiss.csv,Fertility ~ .,
../../cases/warpbreaks.csv,breaks ~ wool + tension,
../../cases/whiteside.csv,Gas ~ Insul * Temp,
../mass/cars.csv,dist ~ speed,
../mass/cars.csv,dist ~ speed,1 / speed
../mass/coleman.csv,Y ~ .,
../mass/delivery.csv,delTime ~ .,
../mass/hills.csv,time ~ dist + climb,
../mass/phones.csv,calls ~ year,
../mass/salinity.csv,Y ~ .,
../mass/trees.csv,Volume ~ Girth + Height,
", colClasses = "character")
digits <- function(values) paste(sprintf("%.10g", values), collapse = " ")

set.seed(0)
for (i in seq_len(nrow(models))) {
  data <- read.csv(models$file[i], stringsAsFactors = TRUE)
  precision <- if (nzchar(models$weights[i])) eval(str2lang(models$weights[i]), data)
  fit <- lmrob(as.formula(models$formula[i]), data, weights = precision, setting = "KS2014")
  models$params[i] <- digits(coef(fit))
  models$bse[i] <- digits(sqrt(diag(vcov(fit))))
  models$scale[i] <- digits(fit$scale)
}
write.csv(models, "out-fits.csv", row.names = FALSE)

u <- seq(-9, 9, by = 0.25)
tuning <- lmrob.control(setting = "KS2014")$tuning.psi
curve <- data.frame(u, psi = Mpsi(u, tuning, "lqq"), slope = Mpsi(u, tuning, "lqq", deriv = 1))
write.csv(curve, "out-lqq.csv", row.names = FALSE)
