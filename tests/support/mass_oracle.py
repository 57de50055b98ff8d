"""The stored output of MASS::lqs and robustbase::ltsReg, and the data it came from."""

from functools import cache

import numpy as np
import pandas as pd

from tests.support import DATA

FOLDER = DATA / "r" / "mass"
MODELS = pd.read_csv(FOLDER / "models.csv", index_col="name")


@cache
def model(name):
    """Return the formula and the data."""
    return MODELS.formula[name], pd.read_csv(FOLDER / MODELS.file[name])


def runs(kind):
    """Return the records of one output file."""
    table = pd.read_csv(FOLDER / f"out-{kind}.csv")
    return list(table.itertuples(index=False))


def numbers(text):
    return np.array(str(text).split(), dtype=float)
