"""ParsedFormula constraints, bounds and l1_bound."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from robustlqs import LQS, InfeasibleError, InputError
from robustlqs.design.constraints import parse_constraints
from tests.design.test_model_matrix import FIT

PLAIN = LQS.from_formula("y ~ x1 + x10", FIT.rename(columns={"x": "x1", "z": "x10"})).design
RICH = LQS.from_formula("y ~ Air.Flow + `body mass` + I(x^2) + h * z", FIT).design


def forms(constraints):
    return (
        np.column_stack([constraints.a_ub, constraints.b_ub]).tolist(),
        np.column_stack([constraints.a_eq, constraints.b_eq]).tolist(),
    )


@pytest.mark.parametrize(
    ("given", "at_most", "equal"),
    [
        ("x1 >= 0", [[0, -1, 0, 0]], []),
        (["x1 + x10 <= 3", "x1 == x10"], [[0, 1, 1, 3]], [[0, 1, -1, 0]]),
        ("-1 <= x10 <= 2.5e0", [[0, 0, -1, 1], [0, 0, 1, 2.5]], []),
        ("2*(x1 - 1) - x10/4 >= -x1*3", [[0, -5, 0.25, -2]], []),
        ("Intercept = 1, const ≤ 2", [[1, 0, 0, 2]], [[1, 0, 0, 1]]),
        ("(Intercept) >= .5", [[-1, 0, 0, -0.5]], []),
        (([[0, 1, 2], [1, 0, 0]], [3, np.inf]), [[0, 1, 2, 3]], []),
        (([0, 1, 2], 3), [[0, 1, 2, 3]], []),
        ((pd.DataFrame({"x10": [1], "x1": [2]}), [3]), [[0, 2, 1, 3]], []),
    ],
)
def test_constraints(given, at_most, equal):
    assert forms(parse_constraints(PLAIN, given)) == (at_most, equal)


@pytest.mark.parametrize(
    ("spelling", "name"),
    [
        *((name, name) for name in RICH.names),
        *zip(RICH.r_names, RICH.names, strict=True),
        ("I(x ^ 2)", "I(x^2)"),
        ("`h[T.v]:z`", "h[T.v]:z"),
    ],
)
def test_every_name_of_a_coefficient_can_be_used(spelling, name):
    weights = parse_constraints(RICH, f"2 * {spelling} <= 1").a_ub[0]
    assert_array_equal(weights, 2 * (np.array(RICH.names) == name))


def test_bounds():
    given = {"x1": (0, None), "x10": (2, 2), "Intercept": [-np.inf, 5]}
    found = forms(parse_constraints(PLAIN, bounds=given))
    assert found == ([[0, -1, 0, 0], [1, 0, 0, 5]], [[0, 0, 1, 2]])


def test_l1_bound_spares_the_intercept():
    found = parse_constraints(PLAIN, l1_bound=2)
    assert (found.l1_bound, list(found.l1_columns)) == (2.0, [False, True, True])


def test_restrictions_that_restrict_nothing():
    assert parse_constraints(PLAIN, [], {"x1": (None, None)}, np.inf) is None
    assert parse_constraints(PLAIN, "x1 - x1 <= 1") is None


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"constraints": "x11 >= 0"}, "'x11', which is not a coefficient. Did you mean 'x1'"),
        ({"constraints": "x1 > 0"}, "write >="),
        ({"constraints": "x1"}, "needs one of"),
        ({"constraints": ""}, "missing"),
        ({"constraints": "x1 * x10 <= 1"}, "not linear"),
        ({"constraints": "x1**2 <= 1"}, "not linear"),
        ({"constraints": "abs(x1) <= 1"}, "l1_bound"),
        ({"constraints": "x1 != 1"}, "only linear"),
        ({"constraints": "2 x1 <= 1"}, r"products with \*"),
        ({"constraints": "x1 / 0 <= 1"}, "divides by zero"),
        ({"constraints": "(x1 <= 1"}, "not closed"),
        ({"constraints": "x1 <= 1e999"}, "finite"),
        ({"constraints": ([[1, 2]], [1])}, "each of the 3 coefficients"),
        ({"constraints": ([[1, 2, np.nan]], [1])}, "finite"),
        ({"constraints": {"x1": 0}}, "must be strings"),
        ({"bounds": {"x2": (0, 1)}}, "'x2', which is not a coefficient"),
        ({"bounds": {"x1": 0}}, "must be a pair"),
        ({"bounds": {"x1": (np.nan, 1)}}, "must be a pair"),
        ({"bounds": [(0, 1)] * 3}, "must map"),
        ({"l1_bound": "1"}, "l1_bound must"),
    ],
)
def test_unreadable(options, message):
    with pytest.raises(InputError, match=message):
        parse_constraints(PLAIN, **options)


@pytest.mark.parametrize(
    "options",
    [
        {"constraints": "0 >= 1"},
        {"constraints": ["x >= 1", "x <= 0"]},
        {"constraints": "x + z >= 3", "l1_bound": 2},
        {"constraints": "x == 1", "bounds": {"x": (2, None)}},
        {"bounds": {"x": (1, 0)}},
        {"l1_bound": -1},
    ],
)
def test_infeasible(options):
    with pytest.raises(InfeasibleError, match="infeasible"):
        LQS.from_formula("y ~ x + z", FIT).fit(**options)


def test_a_fixed_slope_is_an_offset():
    fixed = LQS.from_formula("y ~ x + z", FIT, q=17).fit(constraints="z == 2")
    offset = LQS.from_formula("y ~ x + offset(2 * z)", FIT, q=17).fit()
    assert fixed.certificate.scope == "constrained"
    assert_allclose([fixed.objective, fixed.params["z"]], [offset.objective, 2], rtol=2e-6)
