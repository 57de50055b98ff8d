"""Design matrices against R's model.matrix, as recorded by data/r/formulas/oracle.R."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal, assert_equal

from robustlqs.design.formula.build import design_from_formula
from robustlqs.design.formula.evaluation import Evaluator
from robustlqs.design.formula.model_frame import ModelFrame
from robustlqs.design.formula.r import model_matrix
from robustlqs.design.formula.r.model_matrix import RFormula
from robustlqs.design.storage import design_from_json, design_to_json
from robustlqs.errors import InputError
from tests.support import DATA

FOLDER = DATA / "r" / "formulas"
MATRICES = dict(list(pd.read_csv(FOLDER / "out-matrices.csv").groupby("formula", sort=False)))
# R respells ** as ^, keeps a package's prefix, and numbers the levels that C() is given.
NAMED_DIFFERENTLY = ("**", "::", "contr.treatment", "contr.SAS")


def read(name):
    data = pd.read_csv(FOLDER / name)
    return data.assign(
        f=pd.Categorical(data["f"], ["top", "mid", "bottom"]),
        o=pd.Categorical(data["o"], ["low", "medium", "high", "extreme"], ordered=True),
    )


FIT, NEW = read("fit.csv"), read("new.csv")


def matrix(lines):
    return np.array([line.replace("NA", "nan").split() for line in lines], dtype=float).T


def through_json(design):
    record, arrays = design_to_json(design)
    return design_from_json(json.loads(json.dumps(record, allow_nan=False)), arrays)


@pytest.mark.parametrize("formula", MATRICES)
def test_design_equals_r(formula):
    expected = MATRICES[formula]
    design = design_from_formula(formula, FIT)
    ours = np.column_stack([design.y, design.x])
    assert_allclose(ours, matrix(expected["fit"]), rtol=1e-9, atol=1e-12)
    if not any(spelling in formula for spelling in NAMED_DIFFERENTLY):
        assert list(design.r_names) == list(expected["column"][1:])


@pytest.mark.parametrize(
    "formula", [f for f, rows in MATRICES.items() if rows["new"].notna().any()]
)
def test_new_rows_equal_r(formula):
    expected = matrix(MATRICES[formula]["new"][1:])
    expected[np.isnan(expected).any(axis=1)] = np.nan
    design = design_from_formula(formula, FIT)
    assert_allclose(design.new_rows(NEW).x, expected, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("formula", MATRICES)
def test_saved_design_encodes_one_plain_row_as_in_the_fit(formula):
    design = design_from_formula(formula, FIT)
    row = FIT.iloc[-1].to_dict()
    for restored in (through_json(design), pickle.loads(pickle.dumps(design))):
        assert_array_equal(restored.x, design.x)
        assert_allclose(restored.new_rows(row).x, design.x[-1:], rtol=1e-12, atol=1e-14)


@pytest.mark.parametrize("formula", MATRICES)
def test_the_shortcut_changes_nothing(formula, monkeypatch):
    quick = design_to_json(design_from_formula(formula, FIT))
    monkeypatch.setattr(model_matrix, "simple_variable", lambda *args, **options: None)
    assert_equal(quick, design_to_json(design_from_formula(formula, FIT)))


def test_random_formulas_have_the_columns_of_r():
    recorded = pd.read_csv(FOLDER / "out-random.csv", keep_default_na=False)
    compared = 0
    for formula, columns in recorded.itertuples(index=False):
        try:
            parsed = RFormula(formula, Evaluator(ModelFrame(FIT)), None)
        except InputError as error:
            assert "needs variables on both sides" in str(error)
            continue
        plan = parsed.columns(parsed.regressors, len(FIT))
        assert plan.r_names == columns.split(), formula
        compared += 1
    assert compared > 200


def test_cells_of_an_interaction_lose_the_column_that_lm_reports_as_na():
    design = design_from_formula("y ~ g:h", FIT)
    assert design.r_names == ("(Intercept)", "ga:hu", "gb:hu", "gc:hu", "ga:hv", "gb:hv")
    assert design.aliased == ("g[c]:h[v]",)


@pytest.mark.parametrize(
    ("contrast", "formula"),
    [
        ("contr.sum", "y ~ C(f, contr.sum)"),
        ("contr.poly", "y ~ C(f, contr.poly)"),
        ("contr.SAS", "y ~ C(f, contr.SAS)"),
        ([[1, 0], [0, 1], [-1, -1]], "y ~ C(f, contr.sum)"),
    ],
)
def test_contrasts_option(contrast, formula):
    design = design_from_formula("y ~ f", FIT, contrasts={"f": contrast})
    assert_allclose(design.x, matrix(MATRICES[formula]["fit"][1:]), atol=1e-10)


@pytest.mark.parametrize(
    ("contrasts", "message"),
    [
        ({"x": "contr.sum"}, "'x', which is not a factor"),
        ({"f": "contr.best"}, "3 by 2 matrix"),
        ({"f": np.eye(3)}, "3 by 2 matrix"),
        ("contr.sum", "must map factors"),
    ],
)
def test_bad_contrasts(contrasts, message):
    with pytest.raises(InputError, match=message):
        design_from_formula("y ~ x + f", FIT, contrasts=contrasts)


def test_polynomial_contrasts_stay_orthonormal_for_many_levels():
    data = {"y": np.arange(160.0), "k": np.arange(160) % 80}
    coding = design_from_formula("y ~ ordered(k)", data).x[:80, 1:]
    assert_allclose(coding.T @ coding, np.eye(79), atol=1e-11)
    assert_allclose(coding.sum(axis=0), 0, atol=1e-11)
