"""The classic data sets of robust regression, and the paper's synthetic designs."""

import json
from importlib.resources import files
from importlib.resources.abc import Traversable
from pathlib import Path

import pandas as pd

from robustlqs._util.hints import listing, show
from robustlqs.errors import InputError
from robustlqs.synthetic import make_contaminated

__all__ = ["load", "make_contaminated", "names"]

_NAMES_IN_R = {"starscyg": "stars", "noxemissions": "nox"}


def names() -> list[str]:
    """List the data sets that `load` knows.

    Returns
    -------
    list of str
        Their names.
    """
    return list(_catalogue())


def load(name: str) -> pd.DataFrame:
    """Read a data set that ships with the package.

    Parameters
    ----------
    name : str
        One of `names`, in any case. R's names "starsCYG" and "NOxEmissions" work too.

    Returns
    -------
    pandas.DataFrame
        A fresh frame with R's column names and rows labelled from 0. Its ``attrs`` hold the
        "description", the "source", the R package that it was "exported_from", and the "terms".
    """
    folded = str(name).casefold()
    for known, notes in _catalogue().items():
        if known.casefold() == _NAMES_IN_R.get(folded, folded):
            with (_folder() / f"{known}.csv").open("rb") as stream:
                frame = pd.read_csv(stream)
            frame.attrs.update(notes)
            return frame
    raise InputError(f"There is no data set {show(name)}. Choose from {listing(names())}.")


def _catalogue() -> dict[str, dict[str, str]]:
    return dict(json.loads((_folder() / "sources.json").read_text(encoding="utf-8")))


def _folder() -> Traversable:
    """Return the folder inside an installed wheel, or else that of the source tree."""
    shipped = files("robustlqs") / "_data"
    return shipped if shipped.is_dir() else Path(__file__).parents[1] / "datasets"
