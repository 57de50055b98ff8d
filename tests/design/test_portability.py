"""A formula gives the same matrix on every machine, and proofs survive other rounding."""

import hashlib
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from formulaic.transforms import TRANSFORMS
from numpy.testing import assert_allclose
from scipy.interpolate import BSpline

from robustlqs import LQS, verify
from robustlqs.design.formula.functions import portable, splines
from tests.support import DATA

ROW = np.arange(200)
TABLE = pd.DataFrame(
    {
        "x": ROW * 7919 % 1009 / 97,
        "y": ROW * ROW % 103 / 7,
        "o": pd.Categorical(ROW % 7, ordered=True),
    }
)
# The start of the SHA-256 digest of each matrix. It was recorded on x86-64 Linux.
DIGESTS = {
    "ns(x, 5)": "5ea921bb477b",
    "bs(x, df=7)": "4d499b8a89da",
    "cr(x, df=5, constraints='center')": "6aa156126c37",
    "cc(x, df=5, constraints='center')": "0515f36674e0",
    "poly(x, 5)": "d923e2b668c3",
    "o * scale(x)": "1c5c8ba05548",
    "I(((x - mean(x)) / sd(x))^2) + I(sqrt(x) / sum(x)) + round(x, 3)": "3deb0760681f",
}


def matrix(terms, table=TABLE):
    return LQS.from_formula(f"y ~ {terms}", table).exog


def digest(terms):
    return hashlib.sha256(matrix(terms).astype("<f8").tobytes()).hexdigest()[:12]


@pytest.mark.parametrize("terms", DIGESTS)
def test_a_matrix_has_the_recorded_bits(terms):
    assert digest(terms) == DIGESTS[terms]


def test_a_row_at_the_mean_is_not_above_it():
    table = {"x": np.arange(1, 8) / 10, "y": ROW[:7] % 3}
    assert matrix("I(x > mean(x))", table)[:, 1].tolist() == [0, 0, 0, 0, 1, 1, 1]


@pytest.mark.parametrize("size", [1e-300, 1.0, 1e307])
def test_a_mean_is_correctly_rounded(size):
    for seed in range(50):
        values = np.random.default_rng(seed).uniform(-5, 15, 30) * size
        assert portable.sum_over(values, 30) == float(sum(map(Fraction, values)) / 30)


@pytest.mark.parametrize("count", [2, 3, 8, 60])
def test_polynomial_contrasts_are_orthonormal_and_of_rising_degree(count):
    basis = np.column_stack([np.full(count, count**-0.5), portable.discrete_polynomials(count)])
    assert_allclose(basis.T @ basis, np.eye(count), atol=1e-14)
    times_x = basis.T @ (np.arange(count)[:, None] * basis)
    assert_allclose(np.triu(times_x, 2), 0, atol=1e-12)
    assert (np.diag(times_x, 1) > 0).all()


@pytest.mark.parametrize("count", [1, 2, 3])
def test_the_null_space_is_the_one_that_householder_reflections_give(count):
    rows = np.random.default_rng(count).normal(size=(count, 6))
    expected = np.linalg.qr(rows.T, mode="complete").Q[:, count:]
    assert_allclose(portable.null_space(rows), expected, atol=1e-14)


@pytest.mark.parametrize(("degree", "derivative"), [(1, 0), (3, 0), (3, 1), (3, 2), (5, 0)])
def test_b_splines_agree_with_scipy_on_repeated_knots_and_beyond_the_ends(degree, derivative):
    knots = np.r_[[0.0] * (degree + 1), 1, 2.5, 2.5, 4, [6.0] * (degree + 1)]
    x = np.r_[np.arange(-2, 16) / 2, np.nan]
    expected = BSpline(knots, np.eye(len(knots) - degree - 1), degree)(x, derivative)
    assert_allclose(splines.b_splines(x, knots, degree, derivative), expected, atol=1e-12)


@pytest.mark.parametrize("name", ["cr", "cc"])
@pytest.mark.parametrize("extrapolation", ["extend", "clip", "zero"])
def test_cubic_regression_splines_agree_with_formulaic(name, extrapolation):
    options = {"df": 4, "lower_bound": 1, "upper_bound": 9, "extrapolation": extrapolation}
    options["constraints"] = "center"
    expected = TRANSFORMS[name](TABLE["x"].to_numpy(), **options, _state={})
    listed = ", ".join(f"{key}={value!r}" for key, value in options.items())
    found = matrix(f"{name}(x, {listed})")[:, 1:]
    assert_allclose(found, np.column_stack(list(expected.values())), atol=1e-13)


@pytest.mark.parametrize(("name", "terms"), [("spline", "ns(x, 4)"), ("ordered", "o + z")])
def test_a_proof_about_lapacks_matrix_holds_for_the_rebuilt_one_but_not_for_another(name, terms):
    """These proofs were saved when `ns` and the polynomial contrasts came from LAPACK."""
    table = pd.read_csv(DATA / "rebuilt" / f"{name}.csv", converters=dict.fromkeys("xyz", float))
    table["o"] = pd.Categorical(table["o"], ordered=True)
    path, y, x = DATA / "rebuilt" / f"{name}.proof", table["y"], matrix(terms, table)
    report = verify(path, y, x)
    assert report, report.message
    assert report.lower_bound == pytest.approx(report.upper_bound, rel=1e-5)
    assert not verify(path, y, x * (1 + 1e-3 * np.cos(np.arange(x.size)).reshape(x.shape)))
