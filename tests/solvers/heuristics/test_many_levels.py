"""The searches on models with many levels or many columns, against exact optima and invariances."""

from itertools import product

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import block_diag

from robustlqs.fitting.dispatch import solve
from robustlqs.problem import Constraints, Problem
from robustlqs.solvers.heuristics.descent import descend_all
from robustlqs.solvers.heuristics.exact_fits import through_most_rows
from robustlqs.solvers.heuristics.lqs.exchange import exchange
from robustlqs.solvers.heuristics.lts_s.perturbation import move_at_random, pull_rows_in
from robustlqs.solvers.heuristics.lts_s.swaps import swap_all
from robustlqs.solvers.heuristics.space import Rows, Space
from robustlqs.solvers.interface import Settings
from robustlqs.solvers.runtime.monitor import Monitor
from tests.support.enumeration import minimax_value

pytestmark = pytest.mark.filterwarnings("error")
CRITERIA = ["lqs", "lts", "S"]


def panel(firms, years, slopes=1, seed=0, coding="treatment"):
    """Return a design with its slopes last, and a response in which firms have two regimes."""
    rng = np.random.default_rng(seed)
    cells, x = np.repeat(np.eye(firms), years, axis=0), rng.normal(size=(firms * years, slopes))
    errors = rng.normal(size=len(x)) + 6 * (rng.random(len(x)) < 0.35)
    y = cells @ rng.normal(0, 10, firms) + x.sum(axis=1) + errors
    contrasts = cells[:, 1:] - (cells[:, :1] if coding == "sum" else 0)
    dummies = cells if coding == "cell means" else np.column_stack([np.ones(len(x)), contrasts])
    return np.hstack([dummies, x]), y


def posed(x, y, criterion="lts", **options):
    intercept = 0 if (x[:, 0] == 1).all() else None
    return Problem(x, y, (sum(x.shape) + 1) // 2, intercept, criterion=criterion, **options)


def search(problem, **settings):
    return solve(problem, "fast", Settings(**settings), Monitor()).params


def best_given_slope(residuals, q, criterion):
    """Give each firm its best window of each length, and return the best objective of q rows."""
    ordered = np.sort(residuals)
    windows = [sliding_window_view(ordered, k, axis=1) for k in range(1, ordered.shape[1] + 1)]
    if criterion == "lqs":
        return np.sort([np.ptp(each, axis=2).min(axis=1) / 2 for each in windows], None)[q - 1]
    squares = [each.shape[2] * each.var(axis=2).min(axis=1) for each in windows]
    return least_total(np.transpose(squares), q)


def least_total(costs, q):
    """Share q rows out by dynamic programming; ``costs[g][k]`` is for k + 1 rows of group g."""
    least = np.zeros(1)
    for own in costs:
        table = np.full((len(own), len(least) + len(own)), np.inf)
        for k, cost in enumerate(own):
            table[k, k + 1 : k + 1 + len(least)] = least + cost
        least = table.min(axis=0)
    return least[q]


@pytest.mark.parametrize("coding", ["treatment", "sum", "cell means"])
@pytest.mark.parametrize(("criterion", "allowance"), [("lqs", 1.02), ("lts", 1.002)])
def test_a_panel_with_one_slope_comes_near_its_optimum(criterion, allowance, coding):
    x, y = panel(30, 7, coding=coding)
    problem = posed(x, y, criterion)
    optimum = min(
        best_given_slope((y - slope * x[:, -1]).reshape(30, 7), problem.q, criterion)
        for slope in np.linspace(0, 2, 81)
    )
    assert problem.objective(search(problem)) <= allowance * optimum


@pytest.mark.parametrize(("criterion", "spread"), [("lqs", 1.03), ("lts", 1.01), ("S", 1.01)])
def test_seeds_agree_with_two_factors(criterion, spread):
    x, y = panel(30, 8, slopes=3)
    problem = posed(np.hstack([x, np.tile(np.eye(8)[:, 1:], (30, 1))]), y, criterion)
    objectives = [problem.objective(search(problem, seed=seed)) for seed in range(3)]
    assert max(objectives) <= spread * min(objectives)


@pytest.mark.parametrize("coding", ["treatment", "sum"])
@pytest.mark.parametrize("criterion", CRITERIA)
def test_an_exact_fit_of_a_panel_is_exact(criterion, coding):
    x, _ = panel(12, 6, slopes=2, coding=coding)
    rng = np.random.default_rng(1)
    y = x @ np.append(rng.normal(0, 10, 12), [0.3, 0.0])
    y[::6] += rng.normal(0, 5, 12)
    assert (problem := posed(x, y, criterion)).is_exact_fit(search(problem))


@pytest.mark.parametrize("criterion", CRITERIA)
def test_offsets_units_and_gross_errors_change_nothing(criterion):
    x, y = panel(12, 8, slopes=2)
    y[3::16] = 1e3
    moved, scaled = x.copy(), 1e-30 * y
    moved[:, -1], moved[:, -2], scaled[3::16] = x[:, -1] + 1e7, x[:, -2] * 1e40, 1e100
    first, second = posed(x, y, criterion), posed(moved, scaled, criterion)
    unit = 1e-30**first.estimator.degree
    expected = first.objective(search(first))
    assert second.objective(search(second)) / unit == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("column", [-1, 3], ids=["slope", "level"])
@pytest.mark.parametrize("criterion", CRITERIA)
def test_a_fixed_coefficient_is_the_same_as_an_offset(criterion, column):
    x, y = panel(10, 6, slopes=2)
    row, none = np.eye(12)[[column]], np.zeros((0, 12))
    fixed = Constraints(none, none[:, 0], row, np.array([3.0]), None, np.zeros(12, bool))
    problem = posed(x, y, criterion, constraints=fixed)
    params = search(problem)
    smaller = Problem(np.delete(x, column, 1), y - 3 * x[:, column], problem.q, 0, None, criterion)
    rival = np.insert(search(smaller), column % 12, 3.0)
    assert fixed.admit(params)
    assert problem.objective(params) <= 1.03 * problem.objective(rival)


@pytest.mark.parametrize("criterion", CRITERIA)
def test_bad_leverage_points_in_a_panel_are_found(criterion):
    x, y = panel(60, 8, slopes=2)
    y = 5 * x[:, -1] + np.repeat(y[::8], 8) + np.random.default_rng(6).normal(size=480)
    x[np.random.default_rng(7).random(480) < 0.25, -1] += 8
    assert search(posed(x, y, criterion))[-2:] == pytest.approx([0, 5], abs=0.7)


def weighted_panel():
    """Return a weighted panel's space, and the same rows with the factor's columns dense."""
    x, y = panel(9, 5, slopes=2)
    problem = posed(x, y, weights=np.random.default_rng(2).lognormal(size=len(y)))
    return Space.absorbing(problem), Rows(problem.scaled.x, problem.scaled.y, problem.q)


@pytest.mark.parametrize("biweight", [False, True])
def test_absorbing_a_factor_leaves_the_weighted_descent_as_it_is(biweight):
    space, dense = weighted_panel()
    params = np.linalg.lstsq(dense.x, dense.y)[0][None]
    fits = space.locate(params[0])[None]
    found = descend_all(space.rows, fits, 3, biweight=biweight).values
    expected = descend_all(dense, params, 3, biweight=biweight).values
    assert space.unit * found == pytest.approx(expected, rel=1e-8)
    assert space.params(fits[0]) == pytest.approx(params[0], abs=1e-7)


def test_the_minimax_fit_by_pairs_of_rows_is_the_minimax_fit():
    space, dense = weighted_panel()
    everyone = space.rows._replace(q=len(dense.y))
    objective, fit = exchange(everyone, space.limits, np.zeros(everyone.p), 1)
    assert space.unit * objective == pytest.approx(minimax_value(dense.x, dense.y), rel=1e-8)
    assert dense.distances(space.params(fit)).max() == pytest.approx(space.unit * objective)


def test_perturbations_of_a_weighted_panel_move_the_rows_as_they_say():
    rows, rng = weighted_panel()[0].rows, np.random.default_rng(0)
    fits = np.zeros((1, rows.p))
    cutoff = descend_all(rows, fits, 100).cutoffs[0]
    covered = rows.distances(fits[0]).argsort()[: rows.q]
    for pulled in pull_rows_in(rows, fits[0], 10, rng):
        assert np.delete(rows.distances(pulled), covered).min() < 1e-9 * cutoff
    moved = [rows.residuals(fit) for fit in move_at_random(rows, fits[0], 400, rng)]
    changes = (moved - rows.residuals(fits[0]))[:, covered] / cutoff
    # The root mean square is log-uniform from 0.6 to 5, so its median is their geometric mean.
    assert np.median(np.sqrt(np.square(changes).mean(axis=1))) == pytest.approx(3**0.5, rel=0.25)


def test_no_swap_improves_on_the_end_of_the_swaps():
    space, dense = weighted_panel()
    fits = np.zeros((1, dense.p))
    concentrated = descend_all(space.rows, fits, 100).values[0]
    value = swap_all(space.rows, fits, 100)[0]
    assert value < concentrated
    order = dense.distances(space.params(fits[0])).argsort()
    for place in range(dense.q):
        for row in order[dense.q :]:
            rows = np.append(np.delete(order[: dense.q], place), row)
            x, y = dense.x[rows], dense.y[rows]
            length = np.linalg.norm(y - x @ np.linalg.lstsq(x, y)[0])
            assert length >= space.unit * value * (1 - 1e-9)


@pytest.mark.parametrize("gap", [1.0, 1e-4, 1e-7])
def test_many_columns_are_fitted_however_collinear(gap):
    rng = np.random.default_rng(3)
    x, y = rng.normal(size=(300, 11)), rng.normal(size=300)
    x[:, 4] = x[:, 2] + gap * x[:, 4]
    least = np.linalg.norm(y - x @ np.linalg.lstsq(x, y)[0])
    assert descend_all(Rows(x, y, 300), np.zeros((1, 11)), 1).values == pytest.approx(least, 1e-9)


@pytest.mark.parametrize("tight", [False, True])
@pytest.mark.parametrize("criterion", CRITERIA)
def test_a_cluster_of_leverage_points_is_found_among_many_columns(criterion, tight):
    rng = np.random.default_rng(4)
    x = np.column_stack([np.ones(400), rng.normal(size=(400, 29))])
    y = 2 * x.sum(axis=1) + rng.normal(size=400)
    if tight:  # These rows are as near the median as the others, so they are among the central.
        x[:120, 1:], y[:120] = 1.5 + 0.3 * x[:120, 1:], rng.normal(size=120)
    else:
        x[:80, 1] += 10
    assert search(posed(x, y, criterion)) == pytest.approx(np.full(30, 2.0), abs=0.8)


@pytest.mark.slow
def test_groups_with_slopes_of_their_own_reach_the_sum_of_their_separate_fits():
    rng = np.random.default_rng(2)
    blocks = [np.column_stack([np.ones(28), rng.lognormal(size=(28, 3))]) for _ in range(6)]
    y = rng.standard_t(3, (6, 28))
    costs = np.zeros((6, 28))
    for group, q in product(range(6), range(5, 29)):
        own = Problem(blocks[group], y[group], q, 0, criterion="lts")
        costs[group, q - 1] = own.objective(search(own))
    problem = posed(block_diag(*blocks), y.ravel())
    best = min(problem.objective(search(problem, seed=seed)) for seed in range(5))
    assert best <= 1.001 * least_total(costs, problem.q)


@pytest.mark.parametrize("method", ["fast", "exact"])
@pytest.mark.parametrize("criterion", CRITERIA)
@pytest.mark.parametrize(("size", "outliers"), [(10, []), (1e4, []), (1e4, [0, 8, 9]), (1e5, [4])])
def test_an_exact_fit_keeps_a_level_whose_rounding_is_coarser(size, outliers, criterion, method):
    level, x = np.arange(40) % 4, np.random.default_rng(0).uniform(0, 10, 40).round(1)
    y = np.array([size + 0.1, 0.3, 0, 0.7])[level] + 0.3 * x
    y[outliers] += 5 + np.arange(len(outliers))
    problem = posed(np.column_stack([np.ones(40), np.eye(4)[level, 1:], x]), y, criterion)
    params = solve(problem, method, Settings(), Monitor()).params
    assert np.flatnonzero(~problem.rows_on_fit(params)).tolist() == outliers


def test_an_exact_fit_does_not_place_a_level_by_its_one_outlier():
    x, _ = panel(4, 6)
    truth = np.array([1.0, 2, 3, 4, 0.5])
    y = x @ truth + 7 * (np.arange(24) == 23)
    params = through_most_rows(posed(x, y), truth + 7 * np.eye(5)[3])
    assert params == pytest.approx(truth, rel=1e-14)
