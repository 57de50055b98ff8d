# Collect the data of the models in real_models.csv, by running the help pages that fit them.
# Arguments: that list, and the folder to fill. Each model gets ID.rds and ID.csv, and levels.csv
# gets the levels of its factors. A fit is known by its formula and its residual sum of squares.

arguments <- normalizePath(commandArgs(trailingOnly = TRUE))
wanted <- read.csv(arguments[1], colClasses = c(id = "character"))
folder <- arguments[2]
packages <- unique(sub("::.*", "", wanted$page))
for (package in packages) suppressPackageStartupMessages(library(package, character.only = TRUE))
setwd(tempdir())
pdf(NULL)
fitters <- c("lm", "lqs", "rlm", "lmrob", "ltsReg")
preparers <- c("<-", "=", "data", "update", "set.seed", "library", "require", "attach")
found <- list()

squeeze <- function(text) gsub("\\s", "", paste(text, collapse = ""))

consider <- function(formula, data, page) {
  text <- squeeze(deparse(formula(formula)))
  same <- wanted$page == page & vapply(wanted$formula, squeeze, "") == text
  if (!any(same)) return()
  data <- as.data.frame(data)
  names <- all.vars(formula)
  if (!"." %in% names) data <- data[intersect(names, names(data))]
  rss <- sum(residuals(stats::lm(formula, data))^2)
  for (id in wanted$id[same & abs(wanted$ols_rss - rss) <= 1e-7 * rss]) found[[id]] <<- data
}

# Stand in for a fitting function: show its formula and data to `consider`, and then call it.
watcher <- function(name, page) {
  function(...) {
    call <- sys.call()
    given <- try(match.call(function(formula, data, ...) NULL, call), silent = TRUE)
    caller <- parent.frame()
    try(consider(eval(given$formula, caller), eval(given$data, caller), page), silent = TRUE)
    call[[1]] <- get(name, globalenv())
    fit <- eval(call, caller)
    fit$call[[1]] <- as.name(name)
    fit
  }
}

run_page <- function(page) {
  parts <- strsplit(page, "::")[[1]]
  script <- tempfile()
  tools::Rd2ex(pages[[parts[1]]][[paste0(parts[2], ".Rd")]], script, commentDonttest = FALSE)
  watchers <- list2env(sapply(fitters, watcher, page), parent = globalenv())
  space <- new.env(parent = watchers)
  set.seed(1)
  for (step in parse(script)) {
    # What neither fits a model nor prepares data only prints or plots, and can take minutes.
    if (any(all.names(step) %in% c(fitters, preparers, lsf.str(space)))) {
      try(capture.output(suppressMessages(suppressWarnings(eval(step, space)))), silent = TRUE)
    }
    if (all(wanted$id[wanted$page == page] %in% names(found))) break
  }
}

pages <- sapply(packages, tools::Rd_db, simplify = FALSE)
for (page in unique(wanted$page)) run_page(page)
missing <- wanted[!wanted$id %in% names(found), ]
if (nrow(missing)) stop("Not found: ", paste(missing$id, missing$page, collapse = ", "))

levels <- list()
for (id in names(found)) {
  data <- found[[id]]
  saveRDS(data, file.path(folder, paste0(id, ".rds")))
  for (name in names(data)) {
    column <- data[[name]]
    if (is.factor(column)) {
      levels[[length(levels) + 1]] <-
        data.frame(id, name, level = levels(column), ordered = is.ordered(column))
    } else if (is.double(column)) {
      data[[name]] <- sprintf("%.17g", column)
    }
  }
  write.csv(data, file.path(folder, paste0(id, ".csv")), row.names = FALSE)
}
write.csv(do.call(rbind, levels), file.path(folder, "levels.csv"), row.names = FALSE)
