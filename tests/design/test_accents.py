"""A name matches one that looks the same, whether its accents are composed or decomposed."""

import unicodedata

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from robustlqs import LQS

BOTH_WAYS = pytest.mark.parametrize(("stored", "typed"), [("NFD", "NFC"), ("NFC", "NFD")])


def table(form):
    rng = np.random.default_rng(0)
    columns = {"durée": rng.normal(size=12), "été": rng.uniform(1, 2, 12), "x": rng.normal(size=12)}
    columns["côté"] = [unicodedata.normalize(form, level) for level in ["à", "é"] * 6]
    return pd.DataFrame({unicodedata.normalize(form, name): v for name, v in columns.items()})


@BOTH_WAYS
@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("durée ~ log(été) + côté", {}),
        ("durée ~ .", {}),
        ("durée ~ . - été", {}),
        ("durée ~ . + été:x", {}),
        ("durée ~ C(côté, Treatment('é'))", {}),
        ("durée ~ I(côté == 'é')", {}),
        ("durée ~ I(côté %in% c('é'))", {}),
        ("durée ~ x", {"weights": "été", "subset": "côté != 'à'"}),
        ("durée ~ np.log(été) + Q('côté')", {"formula_engine": "patsy"}),
    ],
)
def test_a_formula_finds_its_columns_and_levels(formula, options, stored, typed):
    expected = LQS.from_formula(formula, table("NFC"), **options)
    options = {name: unicodedata.normalize(typed, text) for name, text in options.items()}
    model = LQS.from_formula(unicodedata.normalize(typed, formula), table(stored), **options)
    assert_array_equal(model.exog, expected.exog)
    assert_array_equal(model.weights, expected.weights)
    new = [model.design.new_rows(table(form)).x for form in (stored, typed)]
    assert_array_equal(*new)


@BOTH_WAYS
def test_options_and_new_data_find_the_columns_of_a_frame(stored, typed):
    data, name = table(stored), unicodedata.normalize(typed, "été")
    model = LQS(data.iloc[:, 0], data.iloc[:, 1:3], weights=name)
    res = model.fit(
        constraints=f"{name} >= 5", bounds={name: (0, 5)}, start_params={name: 5, "x": 0}
    )
    assert res.params.iloc[0] == 5
    assert_allclose(res.predict(table(typed)), res.fittedvalues)


def test_two_columns_that_look_the_same_stay_apart():
    data = table("NFC").assign(**{unicodedata.normalize("NFD", "été"): np.arange(12.0)})
    assert_array_equal(LQS.from_formula("x ~ 0 + été", data).exog[:, 0], data["été"])
    assert LQS.from_formula("x ~ . + été", data).df_model == 4
