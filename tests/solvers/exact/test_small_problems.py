"""Small problems are proved at once, or their message has a cure that works."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from robustlqs import InputError, LQSResults, NotProvedWarning, lqs, lts, sreg
from robustlqs.numerics.least_squares import refit
from robustlqs.problem import Constraints, Problem
from robustlqs.report.unresolved import cause_and_cure
from robustlqs.solvers.exact.lqs.scope import slack_of
from robustlqs.solvers.exact.lts_s import engine
from tests.support.counted import CountingMonitor, solve_counted
from tests.support.enumeration import trimmed_optimum
from tests.support.lts_s_proofs import CRITERIA
from tests.support.proofs import checked

pytestmark = pytest.mark.filterwarnings("ignore::robustlqs.UndeterminedWarning")

LEVELS = np.array(list("acbaacbaacc"))
X = np.column_stack([np.ones(11), LEVELS == "b", LEVELS == "c", [3, 1, 4, 3, 3, 2, 0, 3, 1, 1, 0]])
Y = np.array([-12, -7.2, -14.4, -12.5, -13.4, -7.8, -3.6, -12.7, -7.8, -7.4, -1.1])


def at_least_zero(columns, p):
    a, none = -np.eye(p)[columns], np.zeros((0, p))
    return Constraints(a, np.zeros(len(a)), none, np.zeros(0), None, np.zeros(p, bool))


def proved_quickly(problem):
    """Return the certificate of a proof that took under a fifth of a second's operations."""
    if problem.criterion == "S":
        problem = replace(problem, q=(problem.n + problem.p + 1) // 2)
    monitor = CountingMonitor(time_limit=5)
    certificate = solve_counted(engine.ENGINE, problem, monitor, proof=True)
    assert (certificate.status, monitor.operations < 2e8) == ("optimal", True)
    assert checked(problem, certificate._evidence.proof, "compiled")
    return certificate


def two_lines(seed, n=25):
    rng = np.random.default_rng(seed)
    x, is_v = rng.uniform(1, 5, n).round(2), rng.random(n) < 0.35
    y = (x * (1 + is_v + 0.3 * rng.normal(size=n))).round(2)
    return pd.DataFrame({"x": x, "h": np.where(is_v, "v", "u"), "y": y})


def warning_of(fit, *arguments, **options):
    with pytest.warns(NotProvedWarning) as caught:
        res = fit(*arguments, method="exact", time_limit=None, **options)
    assert res.certificate.status == "unresolved"
    return res, str(caught.pop(NotProvedWarning).message)


@pytest.mark.parametrize("q", [8, 10, 11])
def test_two_binding_bounds_are_proved(q):
    limits = at_least_zero([0, 3], 4)
    certificate = proved_quickly(Problem(X, Y, q, 0, limits, "lts"))
    optimum = trimmed_optimum(X, Y, q, *limits.inequalities())
    assert certificate.lower_bound <= optimum <= certificate.upper_bound * (1 + 1e-12)


@pytest.mark.parametrize("criterion", CRITERIA)
def test_bounds_on_every_coefficient_and_a_level_of_one_row_are_proved(criterion):
    x = np.column_stack([X[:, :2], np.arange(11) == 1, X[:, 3]])
    proved_quickly(Problem(x, Y, 8, 0, at_least_zero([0, 1, 2, 3], 4), criterion))
    budget = replace(at_least_zero([], 4), l1_bound=2.5, l1_columns=np.arange(4) > 0)
    proved_quickly(Problem(x, Y, 8, 0, budget, criterion))


def test_identical_rows_that_tie_at_the_last_covered_place_are_proved_under_a_bound():
    x, y, limits = np.tile(X, (2, 1)), np.tile(Y, 2), at_least_zero([0], 4)
    proved_quickly(Problem(x, y, 19, 0, limits, "lts"))


def test_constrained_least_squares_moves_a_direction_that_its_rows_leave_free():
    """The rows of the first level fix b0 + b1 = -3. Only a change in b1 lets b0 stay at zero."""
    x, y = np.array([[1.0, 1], [1, 1], [1, 0]]), np.array([-2.0, -4, 9])
    fit = refit(Problem(x, y, 2, 0, at_least_zero([0], 2), "lts"), np.zeros(2), np.arange(2))
    assert fit == pytest.approx([0, -3], abs=1e-4)


@pytest.mark.parametrize("criterion", CRITERIA)
@pytest.mark.parametrize("seed", range(8))
def test_weights_that_cancel_a_column_are_proved(criterion, seed):
    data = two_lines(seed)
    is_u, x = data.h == "u", data.x.to_numpy()
    design = np.column_stack([np.ones(25), is_u, x, is_u * x])
    proved_quickly(Problem(design, data.y.to_numpy(copy=True), 15, 0, None, criterion, 1 / x**2))


@pytest.mark.parametrize("fit", [lts, sreg])
@pytest.mark.parametrize(
    ("formula", "advice", "cured"),
    [
        ("y ~ ordered(h) * x", "C(h, contr.treatment)", "y ~ C(ordered(h), contr.treatment) * x"),
        ("y ~ x + pmax(x - 0.3, 0)", "pmin(x - k, 0)", "y ~ pmin(x - 0.3, 0) + pmax(x - 0.3, 0)"),
    ],
)
def test_dependence_up_to_rounding_has_a_cure(fit, formula, advice, cured):
    data = two_lines(1).assign(x=lambda frame: (frame.x / 2 - 0.4).round(2))
    data.loc[:1, "y"] += 5
    res, message = warning_of(fit, formula, data)
    assert advice in message
    assert advice in " ".join(str(res.summary()).split())
    again = fit(cured, data, time_limit=None)
    assert (again.certificate.status, again.certificate.scope) == ("optimal", "global")
    assert again.objective <= res.objective * (1 + 1e-6)


@pytest.mark.parametrize("factor", ["ordered(h)", "h"])
def test_a_proof_that_runs_out_of_time_mentions_an_ordered_factor_if_there_is_one(factor):
    with pytest.warns(NotProvedWarning) as caught:
        lqs(f"y ~ {factor} * x", two_lines(1), time_limit=0)
    assert ("contr.treatment" in str(caught.pop(NotProvedWarning).message)) == (factor != "h")


@pytest.mark.parametrize("fit", [lqs, lts, sreg])
def test_a_large_offset_and_a_tiny_gap_have_cures(fit):
    data = two_lines(0)
    assert "Subtract any large offset" in warning_of(fit, "I(y + 3e14) ~ x", data)[1]
    advised = warning_of(fit, "y ~ x", data, gap=0)[1].partition("gap=")[2].split()[0]
    assert fit("y ~ x", data, gap=float(advised)).certificate.status == "optimal"


def test_an_objective_that_overflows_has_a_gap_of_one_and_can_be_saved(tmp_path):
    with warnings.catch_warnings(action="error", category=RuntimeWarning):
        res, message = warning_of(lts, "I(y * 1e160) ~ x", two_lines(0))
        assert "Rescale" in message
        assert (res.objective, res.certificate.gap) == (np.inf, 1)
        assert "Rescale" in res.certificate.verify().message
        res.save(tmp_path / "fit.lqs")
    assert LQSResults.load(tmp_path / "fit.lqs").certificate == res.certificate


@pytest.mark.parametrize("fit", [lqs, lts, sreg])
@pytest.mark.parametrize("formula", ["I(y * {}) ~ x", "y ~ I(x * {})"])
@pytest.mark.parametrize(("size", "weight"), [(1e200, 1e300), (1e-200, 1e-300)])
def test_weights_that_take_the_data_beyond_the_floats_are_refused(fit, formula, size, weight):
    with pytest.raises(InputError, match="Divide the weights by their median"):
        fit(formula.format(size), two_lines(0), weights=np.full(25, weight))


def test_an_unbounded_coefficient_makes_nothing_of_a_column_without_departures():
    with warnings.catch_warnings(action="error"):
        assert slack_of(np.array([[0.0, 1], [1, 0]]), np.ones(2), np.full(2, np.inf)) == np.inf
        assert slack_of(np.array([[0.0, 1]]), np.ones(1), np.array([np.inf, 2])) == pytest.approx(2)


@pytest.mark.parametrize("fit", [lqs, lts, sreg])
def test_the_fast_method_is_named_as_such(fit):
    certificate = fit("y ~ x", two_lines(0), method="fast").certificate
    assert certificate.engine == "fast"
    assert certificate.verify().message.startswith("The fast method has no proof")


def test_a_constraint_that_only_its_easing_keeps_from_a_box_may_bind_there():
    """The best fit lies on the constraint, and a level has one row that can be left out."""
    data = {"g": list("aaaaaaaaaaaaaaaaac"), "h": list("vuvvvvvvvvuuuvuuuv")}
    data["x"] = np.array(
        [
            *[2.8, 3.3, 2.8, 3.2, 2.8, 4.1, 4.0, 4.7, 4.6],
            *[1.5, 2.6, 1.7, 2.7, 3.9, 4.0, 4.3, 4.0, 2.3],
        ]
    )
    data["y"] = np.array(
        [
            *[-5.6, -6.3, -7.5, 3.3, -3.3, -3.8, -5.4, -8.2, -6.9],
            *[0.5, -6.1, -3.9, -3.8, -7.2, -8.3, -9.3, -8.3, 9.0],
        ]
    )
    order = ([[0, 1, -1, 0]], [0])
    res = sreg("y ~ ordered(g) + h + x", data, constraints=order, proof=True, time_limit=None)
    assert res.certificate.status == "optimal"
    assert checked(res._problem, res.certificate._evidence.proof, "compiled")


def test_huge_coefficients_on_ordinary_data_are_not_put_down_to_an_offset():
    res = lts("y ~ ordered(h) * x", two_lines(1), method="fast")
    certificate = replace(res.certificate, status="unresolved")
    second_level = np.array([1.0, 2**0.5, 0, 0])  # This direction leaves the first level as it is.
    params = res.params.to_numpy() + 1e13 * second_level
    assert "dependent" in cause_and_cure(res._problem, params, certificate, res.model.exog_names)
