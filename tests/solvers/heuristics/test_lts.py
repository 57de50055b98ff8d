"""The least trimmed squares search and the S-estimator, against brute force, R and invariances."""

import signal
from concurrent.futures import ThreadPoolExecutor
from itertools import combinations

import numpy as np
import pytest
from scipy.optimize import brentq, lsq_linear, minimize

from robustlqs import ExactFitWarning, NotProvedWarning, lts, mass
from robustlqs.estimators import ESTIMATORS
from robustlqs.model import LTS
from robustlqs.solvers.runtime.monitor import Monitor
from tests.support import mass_oracle

pytestmark = pytest.mark.filterwarnings("ignore::robustlqs.UndeterminedWarning")


def sample(seed, n, p, share=0.3):
    """Return data whose coefficients are all 3, with a share of bad leverage points."""
    rng = np.random.default_rng(seed)
    x = np.column_stack([np.ones(n), rng.standard_normal((n, p - 1))])
    y = 3 * x.sum(axis=1) + 0.5 * rng.standard_normal(n)
    x[: int(share * n), -1] += 12
    return x, y


def brute_force(x, y, q, bounds=(-np.inf, np.inf)):
    subsets = map(list, combinations(range(len(y)), q))
    return min(2 * lsq_linear(x[rows], y[rows], bounds, "bvls").cost for rows in subsets)


def biweight_scale(residuals, p, k0=1.548):
    def excess(scale):
        chi = 1 - (1 - np.minimum((residuals / (k0 * scale)) ** 2, 1)) ** 3
        return chi.sum() - (len(residuals) - p) / 2

    return brentq(excess, 1e-9, 1e9, xtol=1e-15, rtol=1e-14, maxiter=500)


@pytest.mark.parametrize("run", mass_oracle.runs("ltsreg"), ids=lambda run: f"{run.model}-{run.q}")
def test_no_worse_than_ltsreg(run):
    res = lts(*mass_oracle.model(run.model), q=run.q, method="fast", n_jobs=1)
    assert res.objective <= run.objective * (1 + 1e-10)
    assert res.objective == pytest.approx(np.sort(res.resid**2)[: run.q].sum(), rel=1e-12)
    assert (res.certificate.status, res.certificate.lower_bound) == ("heuristic", 0)


@pytest.mark.parametrize("seed", range(12))
def test_reaches_the_optimum_of_small_problems(seed):
    x, y = sample(seed, 11, 2 + seed % 3)
    x = x[:, seed % 2 :]
    q = 6 + seed % 6
    assert LTS(y, x, q=q).fit(method="fast").objective == pytest.approx(
        brute_force(x, y, q), rel=1e-9
    )


@pytest.mark.parametrize("seed", range(6))
def test_reaches_the_optimum_within_bounds(seed):
    x, y = sample(seed, 11, 3)
    res = LTS(y, x, q=7).fit(method="fast", bounds={"x1": (None, 1.0), "x2": (0.5, 2.0)})
    best = brute_force(x, y, 7, ([-np.inf, -np.inf, 0.5], [np.inf, 1.0, 2.0]))
    assert res.objective == pytest.approx(best, rel=1e-8)
    assert res.certificate.scope == "constrained"


def test_an_equality_is_the_same_as_merging_columns():
    x, y = sample(1, 40, 3)
    x[:, 1] *= 2
    tied = LTS(y, x, q=24).fit(method="fast", constraints="x1 == x2")
    merged = LTS(y, np.column_stack([x[:, 0], x[:, 1] + x[:, 2]]), q=24).fit(method="fast")
    assert tied.objective == pytest.approx(merged.objective, rel=1e-8)


def test_an_l1_bound_on_one_slope_is_a_pair_of_bounds():
    x, y = sample(2, 11, 2, share=0.1)
    res = LTS(y, x, q=8).fit(method="fast", l1_bound=1.5)
    assert res.objective == pytest.approx(brute_force(x, y, 8, ([-np.inf, -1.5], [np.inf, 1.5])))


def test_constraints_hold_when_rows_are_sampled():
    x, y = sample(3, 1500, 3, share=0.2)
    params = LTS(y, x).fit(method="fast", bounds={"x1": (None, 2.8)}).params
    assert params[1] <= 2.8
    assert params == pytest.approx([3, 2.8, 3], abs=0.2)


@pytest.mark.parametrize(("x_shift", "x_unit", "y_unit"), [(1e7, 1, 1), (0, 1e-90, 1e70)])
def test_units_and_location_do_not_matter(x_shift, x_unit, y_unit):
    x, y = sample(4, 60, 3)
    moved = x * [1, x_unit, 1 / x_unit] + [0, x_shift, 0]
    assert LTS(y * y_unit, moved).fit(method="fast").objective == pytest.approx(
        LTS(y, x).fit(method="fast").objective * y_unit**2, rel=1e-6
    )
    assert mass.lqs(moved[:, 1:], y * y_unit, method="S").crit == pytest.approx(
        mass.lqs(x[:, 1:], y, method="S").crit * y_unit, rel=1e-6
    )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("size", [1e12, 1e200])
@pytest.mark.parametrize("search", [{}, {"nsamp": "exact"}])
@pytest.mark.parametrize("method", ["lts", "S"])
def test_the_size_of_outliers_does_not_matter(method, search, size):
    x, y = sample(5, 30, 3, share=0)

    def crit(size):
        x[:3, 1], y[3:6] = size * np.array([1, 2, -3]), size * np.array([1, -1, 2])
        return mass.lqs(x[:, 1:], y, method=method, **search).crit

    assert crit(size) == pytest.approx(crit(1e4), rel=1e-8)


@pytest.mark.parametrize("method", ["lts", "S"])
def test_many_rows_with_small_levels(method):
    rng = np.random.default_rng(6)
    x, y = sample(6, 20_000, 3)
    level = np.zeros(len(y), dtype=int)
    level[-60:] = np.repeat([1, 2, 3], 20)
    y += np.array([0, 40, -25, 90])[level]
    y[-60::4] += rng.uniform(20, 500, 15)
    dummies = level[:, None] == [1, 2, 3]
    fit = mass.lqs(np.column_stack([x[:, 1:], dummies]), y, method=method, time_limit=None)
    assert list(fit.coefficients[:3]) == pytest.approx([3, 3, 3], abs=0.06)
    assert list(fit.coefficients[3:]) == pytest.approx([40, -25, 90], abs=1)


def test_twenty_levels():
    level = np.repeat(np.arange(20), 3)
    data = {"y": level + np.tile([-0.1, 0, 0.1], 20), "g": [f"g{k}" for k in level]}
    assert lts("y ~ g", data, method="fast").objective == pytest.approx(40 * 0.05**2)


@pytest.mark.parametrize("method", ["lts", "S"])
@pytest.mark.parametrize("n", [20, 21])
def test_an_exact_fit_on_just_enough_rows(method, n):
    x, y = sample(7, n, 2, share=0)
    on_fit = (n + 3) // 2
    y[:on_fit] = x[:on_fit] @ [0.1, 0.7]
    with pytest.warns(ExactFitWarning):
        fit = mass.lqs(x[:, 1], y, method=method)
    assert list(fit.coefficients) == pytest.approx([0.1, 0.7], abs=1e-12)
    assert not fit.scale.any()


def test_the_fit_does_not_depend_on_threads_or_executors():
    x, y = sample(8, 2500, 4)
    model = LTS(y, x)
    alone = model.fit(method="fast", n_jobs=1, time_limit=None).params
    assert np.array_equal(model.fit(method="fast", n_jobs=3, time_limit=None).params, alone)
    with ThreadPoolExecutor(2) as executor:
        assert np.array_equal(
            model.fit(method="fast", executor=executor, time_limit=None).params, alone
        )


@pytest.mark.parametrize("bounds", [None, {"x1": (None, 2.0)}])
def test_without_time_the_start_is_kept(bounds):
    x, y = sample(9, 900, 4)
    model = LTS(y, x)
    best = model.fit(method="fast", bounds=bounds, time_limit=None)
    with pytest.warns(NotProvedWarning):
        res = model.fit(method="fast", bounds=bounds, time_limit=0, start_params=best.params)
    assert res.certificate.status == "time_limit"
    assert res.objective <= best.objective


def test_ctrl_c_returns_the_best_fit_so_far(monkeypatch):
    should_stop = Monitor.should_stop

    def press_once(monitor):
        if not monitor.interrupted:
            signal.raise_signal(signal.SIGINT)
        return should_stop(monitor)

    x, y = sample(10, 200, 3)
    LTS(y, x).fit(method="fast")
    monkeypatch.setattr(Monitor, "should_stop", press_once)
    with pytest.warns(NotProvedWarning, match="interrupted"):
        res = LTS(y, x).fit(method="fast")
    assert res.params == pytest.approx([3, 3, 3], abs=0.5)


@pytest.mark.parametrize("k0", [1.548, 3.0])
@pytest.mark.parametrize("search", [{}, {"nsamp": 200}])
def test_s_is_a_minimum_of_its_scale(search, k0):
    x, y = sample(11, 50, 3)
    fit = mass.lqs(x[:, 1:], y, method="S", k0=k0, **search)
    params = fit.coefficients.to_numpy()
    assert fit.crit == fit.scale[0] == pytest.approx(biweight_scale(y - x @ params, 3, k0), 1e-11)
    nearby = minimize(lambda b: biweight_scale(y - x @ b, 3, k0), params, method="Nelder-Mead")
    assert nearby.fun >= fit.crit * (1 - 1e-9)
    assert fit.results.certificate.status == ("heuristic" if search else "optimal")


@pytest.mark.parametrize("q", [1, 2, 4, 7, 12, 13])
def test_best_locations_against_every_window(q):
    ordered = np.sort(np.random.default_rng(q).standard_cauchy((5, 13)), axis=1)
    ordered[0, 0] = -1e12
    windows = np.lib.stride_tricks.sliding_window_view(ordered, q, axis=1)
    squares, halves = q * windows.var(axis=2), np.ptp(windows, axis=2) / 2
    assert ESTIMATORS["lts"].best_locations(ordered, q, 1)[1] == pytest.approx(
        squares.min(axis=1), rel=1e-9
    )
    assert ESTIMATORS["lqs"].best_locations(ordered, q, 1)[1] == pytest.approx(halves.min(axis=1))


@pytest.mark.parametrize(("draw", "best"), [(0, 0.375935750036), (5, 0.219338047268)])
def test_every_seed_finds_a_narrow_optimum_with_few_rows_for_each_coefficient(draw, best):
    """The values are the best known. Annealing and swaps of a few leaders mostly miss them."""
    x, y = sample(draw, 75, 15, share=0)
    for seed in range(8):
        assert LTS(y, x).fit(method="fast", n_jobs=1, seed=seed).objective <= best * (1 + 1e-9)
