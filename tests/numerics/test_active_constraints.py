"""A coefficient that a limit holds back lies exactly on it."""

import numpy as np
import pytest

from robustlqs import LQS, datasets, lqs, lts, methods
from robustlqs.design.constraints import parse_constraints
from robustlqs.numerics.feasible import snap_to_limits
from robustlqs.problem import Problem
from tests.support.fits import regression

STACKLOSS = datasets.load("stackloss")
FORMULA = "stack.loss ~ ."
SIGNS = {"bounds": {"Water.Temp": (None, 0), "Acid.Conc.": (0, None)}}
METHODS = ["exact", "fast", methods.Hybrid(runs=10), "sequential_lp", "mio"]


@pytest.mark.parametrize("method", METHODS, ids=lambda method: str(method)[:6])
@pytest.mark.parametrize("limits", [SIGNS, {"l1_bound": 0.5}], ids=["bounds", "l1"])
def test_zero_is_zero(method, limits):
    assert lqs(FORMULA, STACKLOSS, method=method, **limits).params["Water.Temp"] == 0


@pytest.mark.parametrize("seed", range(20))
def test_the_proof_is_about_the_coefficients_on_their_bounds(seed):
    y, x = regression(seed, n=25, p=4)
    res = LQS(y, x).fit(bounds={"x1": (None, 0), "x2": (None, 0.3), "x3": (1.7, 9)}, proof=True)
    distance = np.abs(res.params[1:] - [0, 0.3, 1.7])
    assert ((distance == 0) | (distance > 1e-9)).all()
    assert res.objective == np.sort(np.abs(res.resid))[res.q - 1]
    assert res.certificate.status == "optimal"
    assert res.certificate.verify().upper_bound == pytest.approx(res.objective, rel=1e-14)


def test_least_trimmed_squares_too():
    res = lts(FORMULA, STACKLOSS, bounds={"Air.Flow": (None, 0.7), "Water.Temp": (None, 0.1)})
    assert res.params[["Air.Flow", "Water.Temp"]].tolist() == [0.7, 0.1]


def test_a_coefficient_that_is_small_only_through_its_units_stays():
    y, x = regression(0)
    design = LQS(y, x * [1, 1e18, 1]).design
    limits = parse_constraints(design, bounds={"x1": (0, None), "x2": (0, None)})
    problem = Problem(design.x, design.y, 32, 0, limits)
    assert snap_to_limits(problem, np.array([1, 1e-18, 1e-18])).tolist() == [1, 1e-18, 0]
