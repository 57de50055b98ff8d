# Writes the CSV files in this folder from the R packages that publish them.
# Run from the repository's root: Rscript datasets/export.R

export <- function(name, table) {
  write.csv(table, file.path("datasets", paste0(name, ".csv")), row.names = FALSE, quote = FALSE)
}

export("stackloss", datasets::stackloss)
export("phones", as.data.frame(MASS::phones))

from_robustbase <- c(
  hbk = "hbk", stars = "starsCYG", wood = "wood", alcohol = "alcohol", salinity = "salinity",
  NOx = "NOxEmissions"
)
for (name in names(from_robustbase)) {
  export(name, getExportedValue("robustbase", from_robustbase[[name]]))
}
