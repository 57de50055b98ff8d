"""The linear models that the help pages of nine R packages fit, as their authors wrote them.

real_models.csv lists them. Their data belong to those packages, so the first call of `load`
collects the data from the installed packages into build/real_models, in under half a minute.
On Debian they are r-cran-mass, r-cran-robustbase, r-cran-car, r-cran-aer, r-cran-lmtest and
r-cran-sandwich. The list was made with R 4.2.2.
"""

import subprocess
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import pandas as pd

from benchmarks.peers import rscript

LIST = Path(__file__).with_suffix(".csv")
FOLDER = Path(__file__).parents[1] / "build" / "real_models"
_LEVELS = FOLDER / "levels.csv"


@dataclass
class RealModel:
    """A formula from a help page, without the page's subset or weights. R reads `rds`."""

    id: str
    page: str
    formula: str
    n: int
    p: int
    ols_rss: float
    proved_by_first_release: bool

    @property
    def rds(self) -> Path:
        """The file that holds the data frame for R."""
        return FOLDER / f"{self.id}.rds"

    @cached_property
    def data(self) -> pd.DataFrame:
        """The data frame, with R's factors as categoricals."""
        levels = pd.read_csv(_LEVELS, dtype={"id": str, "level": str}, keep_default_na=False)
        factors = {
            name: pd.CategoricalDtype(list(rows["level"]), rows["ordered"].iloc[0])
            for name, rows in levels[levels["id"] == self.id].groupby("name")
        }
        options = {"keep_default_na": False, "na_values": "NA", "float_precision": "round_trip"}
        return pd.read_csv(FOLDER / f"{self.id}.csv", dtype=factors, **options)


def load(ids: Collection[str] | None = None) -> list[RealModel]:
    """Return all the models, or those with these ids."""
    if not _LEVELS.exists():
        FOLDER.mkdir(parents=True, exist_ok=True)
        subprocess.run([rscript(), LIST.with_suffix(".R"), LIST, FOLDER], check=True)
    listed = pd.read_csv(LIST, dtype={"id": str, "proved_by_first_release": bool})
    return [RealModel(**row) for row in listed.to_dict("records") if not ids or row["id"] in ids]
