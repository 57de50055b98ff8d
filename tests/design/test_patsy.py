"""formula_engine="patsy" against patsy itself."""

import pickle

import numpy as np
import patsy
import pytest
from numpy.testing import assert_allclose

from robustlqs import LQS, InputError
from tests.design.test_model_matrix import FIT, through_json


def design_of(formula, data=FIT, **options):
    return LQS.from_formula(formula, data, formula_engine="patsy", **options).design


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ 1",
        "np.log(y) ~ x + g * h",
        "y ~ g:h + x:b - 1",
        "y ~ x + g:h",
        "y ~ (x + z + h) ** 2",
        "y ~ g / x + o",
        "y ~ C(k) + I(x ** 2) + I(z > 0) + abs(z)",
        "y ~ C(half)",
        "y ~ Q('stack.loss') + np.sqrt(Q('body mass'))",
        "y ~ C(g, Treatment('b')) + C(f, Sum) + C(k, Poly)",
        "y ~ C(g, Helmert, levels=['c', 'a', 'b']) + C(f, Diff) + C(h, [[1], [3]])",
        "y ~ center(x) * standardize(np.exp(z))",
        "y ~ bs(x, df=4) + cr(z, df=3, constraints='center')",
        "y ~ te(cr(x, df=3), cc(z, df=2), constraints='center')",
        "y ~ C(center(x) > 0) + gaps",
    ],
)
def test_design_equals_patsys(formula):
    data = FIT.assign(half=FIT.k / 2)
    y, x = patsy.dmatrices(formula, data)
    design = design_of(formula, data)
    assert list(design.names) == x.design_info.column_names
    assert [term.name for term in design.terms] == x.design_info.term_names
    assert_allclose(design.x, x, atol=1e-13)
    assert_allclose(design.y, y[:, 0])
    for restored in (design, through_json(design), pickle.loads(pickle.dumps(design))):
        assert_allclose(restored.new_rows(data.iloc[-2:]).x, x[-2:], atol=1e-13)


def test_transforms_learn_from_the_complete_rows_of_the_subset():
    formula = "y ~ center(gaps) + bs(gaps * x, df=3) + g"
    kept = FIT[FIT.g != "c"].dropna()
    design = design_of(formula, subset=FIT.g != "c")
    assert_allclose(design.x, patsy.dmatrices(formula, kept)[1], atol=1e-13)
    assert np.isnan(design.new_rows(kept.iloc[:1].assign(gaps=np.nan)).x).all()


def test_nullable_columns_with_gaps():
    data = FIT.convert_dtypes()
    data.loc[0, "k"] = data.loc[2, "b"] = data.loc[3, "g"] = None
    design = design_of("y ~ k + b + C(g)", data)
    assert list(design.dropped) == [0, 2, 3]
    assert_allclose(design.x, patsy.dmatrix("k + b + C(g)", FIT.drop([0, 2, 3])))


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ I(k^2)", "not a power"),
        ("y ~ .", "leave out formula_engine"),
        ("y ~ Air.Flow", r"Q\('Air.Flow'\)"),
        ("y ~ gap", "Did you mean 'gaps'"),
        ("y ~ poly(x, 2)", "'poly' is not defined"),
        ("y ~ C(g, 0)", "the contrasts of"),
        ("y + z ~ x", "one response"),
        ("x + z", "one response"),
        ("y ~ x +", "patsy cannot use"),
    ],
)
def test_refusals(formula, message):
    with pytest.raises(InputError, match=message):
        design_of(formula)
