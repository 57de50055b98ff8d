"""The data sets that ship with the package."""

import pandas as pd
import pytest

from robustlqs import InputError, datasets
from tests.support.cases import FOLDER

SHAPES = {
    "stackloss": (21, 4),
    "hbk": (75, 4),
    "stars": (47, 2),
    "wood": (20, 6),
    "alcohol": (44, 7),
    "phones": (24, 2),
    "salinity": (28, 4),
    "NOx": (8088, 4),
}


def test_names():
    assert datasets.names() == list(SHAPES)


@pytest.mark.parametrize("name", SHAPES)
def test_each_set_is_whole_and_credited(name):
    frame = datasets.load(name)
    assert frame.select_dtypes("number").dropna().shape == SHAPES[name]
    assert all(frame.attrs[key] for key in ("description", "source", "exported_from", "terms"))


@pytest.mark.parametrize("name", ["stackloss", "hbk", "stars", "wood", "alcohol"])
def test_values_match_the_reference_cases(name):
    pd.testing.assert_frame_equal(datasets.load(name), pd.read_csv(FOLDER / f"{name}.csv"))


def test_other_spellings_and_fresh_copies():
    del datasets.load("starsCYG")["log.Te"]
    assert datasets.load("Stars").shape == (47, 2)
    assert datasets.load("nox").equals(datasets.load("NOxEmissions"))


def test_unknown_name():
    with pytest.raises(InputError, match=r"no data set 'iris'\. Choose from 'stackloss'"):
        datasets.load("iris")
