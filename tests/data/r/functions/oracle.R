# Records what R makes of each line of expressions.txt, on the awkward values of edges.csv.
# Run from this folder: Rscript oracle.R

library(splines)
invisible(Sys.setlocale("LC_COLLATE", "C"))
Sys.setenv(TZ = "UTC")

data <- read.csv("edges.csv", colClasses = c(s = "character"))
data$u <- factor(data$u, c("low", "mid", "high", "top"))
data$o <- ordered(data$o, c("small", "medium", "large", "huge"))
data$n <- factor(data$n)
data$day <- as.Date(data$day)
data$stamp <- as.POSIXct(data$stamp)

kind_of <- function(value) {
  if (is.ordered(value)) "ordered"
  else if (is.factor(value)) "factor"
  else if (is.logical(value)) "logical"
  else if (is.character(value)) "text"
  else "number"
}
joined <- function(values) paste(ifelse(is.na(values), "<NA>", values), collapse = "|")
record <- function(text) {
  value <- tryCatch(suppressWarnings(eval(str2lang(text), data)), error = function(error) error)
  if (inherits(value, "error")) {
    return(data.frame(expression = text, kind = "error", levels = "", values = ""))
  }
  kind <- kind_of(value)
  values <- if (kind == "number") sprintf("%.15g", as.numeric(value)) else as.character(value)
  values[is.na(value)] <- NA
  data.frame(expression = text, kind, levels = joined(levels(value)), values = joined(values))
}
write.csv(do.call(rbind, lapply(readLines("expressions.txt"), record)), "out-values.csv",
          row.names = FALSE)
