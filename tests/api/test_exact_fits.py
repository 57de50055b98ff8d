"""The rule for an exact fit: noise never passes it, decimals do, and the checker agrees."""

import io
from itertools import product

import numpy as np
import pytest

from robustlqs import LQSResults, lqs, lts, sreg, verify
from robustlqs.problem import Problem
from robustlqs.proof.checker import check
from robustlqs.solvers.exact.proof_header import write_header
from tests.support import DATA

pytestmark = pytest.mark.filterwarnings("ignore::robustlqs.RobustLQSWarning")

FITS = pytest.mark.parametrize("fit", [lqs, lts, sreg])
X = np.arange(1.0, 13)
NOISE = np.random.default_rng(34).normal(size=12).round(2) / 2


def beside_a_fill_value(fill, offset, slope=2.0, filled=2):
    groups, x = ["a"] * filled + ["b"] * 12, np.r_[np.ones(filled), X]
    return {"g": groups, "x": x, "y": np.r_[[fill] * filled, offset + slope * X + NOISE]}


def checker_finds_exact(problem, params):
    proof = write_header(problem, params, 0.0, boxes=0)
    report = check(io.BytesIO(proof), problem.y, problem.x)
    assert report, report.message
    return report.exact_fit


@FITS
@pytest.mark.parametrize(
    ("fill", "offset", "slope"), [(1e14, 1.7e9, 2), (1e14, 0, 1e5), (1e17, 1e13, 2), (1e13, 1e9, 0)]
)
def test_a_fill_value_does_not_turn_noise_into_an_exact_fit(fit, fill, offset, slope):
    res = fit("y ~ g + x", beside_a_fill_value(fill, offset, slope), method="exact")
    optimum = fit("y ~ 0 + g + x", beside_a_fill_value(50.0, 0.0)).objective
    assert not res.exact_fit
    assert res.certificate.lower_bound <= optimum * 1.02  # An offset of 1e13 rounds the noise.
    assert (res.certificate.status == "optimal") == (res.certificate.gap <= 1e-6)
    assert res.certificate.verify()


@FITS
@pytest.mark.parametrize("formula", ["y ~ g + x", "y ~ 0 + g + x", "y ~ ordered(g) + x"])
@pytest.mark.parametrize("fill", [1e12, 1e14, 1e20])
def test_a_fill_value_does_not_hide_milliseconds_of_jitter_in_monthly_times(fit, formula, fill):
    times = 1.7e9 + 2.6e6 * X + NOISE / 100
    data = beside_a_fill_value(fill, 0.0) | {"y": np.r_[fill, fill, times]}
    res = fit(formula, data, method="fast")
    assert not res.exact_fit
    problem = Problem(res.model.design.x, data["y"], res.model.q, None, None, "lts")
    assert not checker_finds_exact(problem, res.params.to_numpy())


@FITS
def test_a_huge_group_does_not_hide_noise_that_has_few_distinct_values(fit):
    rng = np.random.default_rng(1)
    y = np.r_[np.tile([0.001, 0.002, 0.003], 10), rng.uniform(1e14, 9e14, 10)]
    res = fit("y ~ g", {"g": ["a"] * 30 + ["b"] * 10, "y": y}, method="fast")
    assert not res.exact_fit
    problem = Problem(res.model.design.x, y, res.model.q, 0, None, "lts")
    assert not checker_finds_exact(problem, res.params.to_numpy())


def test_the_checker_and_the_search_agree_beside_a_far_group():
    k, outcomes = np.arange(10.0), []
    x = np.column_stack([np.ones(10), k > 0, k])
    for level, miss in product([2.0**10, 2.0**20, 2.0**40], 10.0 ** np.arange(-15, -5, 0.3)):
        params = np.array([level, -level, 0.25])
        problem = Problem(x, x @ params + miss * (k == 4), 10, 0, None, "lts")
        outcomes.append(problem.is_exact_fit(params))
        assert outcomes[-1] == checker_finds_exact(problem, params)
        assert outcomes[-1] == (miss < 1e-12) or 1e-12 <= miss < 1e-11
    assert 0.2 < np.mean(outcomes) < 0.8


@pytest.mark.parametrize("step", [1.0, 60.0])
@pytest.mark.parametrize("regressor_is_a_clock", [False, True])
def test_microseconds_of_jitter_on_a_clock_in_seconds_are_noise(step, regressor_is_a_clock):
    rng, k = np.random.default_rng(0), np.arange(30.0)
    jitter = rng.integers(3, 11, 30) * rng.choice([-1e-6, 1e-6], 30)
    data = {"x": step * k + 1.7e9 * regressor_is_a_clock, "y": 1.7e9 + step * k + jitter}
    assert not lqs("y ~ x", data, method="fast").exact_fit


def ordinary_identities():
    rng = np.random.default_rng(0)
    a, b, c = rng.integers(0, 6, (3, 40))
    year, revenue = 1980 + np.arange(40), rng.uniform(1e5, 1e6, 40).round(2)
    cost = (revenue - rng.uniform(0, 500, 40)).round(2)
    wide = 10.0 ** rng.uniform(-6, 6, 40)
    return {
        "few distinct values": {"a": a, "b": b, "c": c, "y": 0.1 * a + 0.2 * b - 0.3 * c},
        "a small difference": {"revenue": revenue, "cost": cost, "y": (revenue - cost).round(2)},
        "a parabola in years": {"t": year, "u": year**2, "y": 0.3 * (year - 1995) ** 2 + 0.1},
        "years and a count": {"t": year % 5 + 1990, "a": a, "y": 0.7 * (year % 5) + 0.1 * a},
        "sums near 1e15": {"x": 2e5 * revenue, "y": 15234.57 * (2e5 * revenue)},
        "twelve orders of magnitude": {"x": wide, "y": 0.1 + 0.3 * wide},
    }


@FITS
@pytest.mark.parametrize("name", ordinary_identities())
def test_an_identity_in_decimals_is_exact_and_the_checker_confirms_it(fit, name, tmp_path):
    data = ordinary_identities()[name]
    is_outlier = np.arange(40) % 8 == 3
    res = fit("y ~ .", data | {"y": data["y"] + is_outlier * np.arange(40.0) ** 2})
    assert (res.exact_fit, res.certificate.status, res.certificate.gap) == (True, "optimal", 0)
    assert not res.weights[is_outlier].any()
    assert res.certificate.verify().exact_fit
    res.certificate.save(tmp_path / "proof")
    assert "exact fit" in verify(tmp_path / "proof", res.model.endog, res.model.exog).message


def test_the_checker_and_the_search_draw_the_line_in_the_same_place():
    """One row is moved away from a line in steps, through each of the rule's limits."""
    k, outcomes = np.arange(9.0), []
    for x_offset, y_offset, unit in product([0, 2e3, 1.7e9], [0, 1.7e9, 1e14], [1e-300, 1, 1e9]):
        x = np.column_stack([np.ones(9), x_offset + k])
        params = unit * np.array([y_offset - 0.25 * x_offset, 0.25])
        for miss in 10.0 ** np.arange(-17, 1, 0.7):
            problem = Problem(x, x @ params + unit * miss * (k == 4), 9, 0, None, "lts")
            outcomes.append(problem.is_exact_fit(params))
            assert outcomes[-1] == checker_finds_exact(problem, params)
    assert 0.2 < np.mean(outcomes) < 0.8


def test_verify_does_not_take_the_searchs_word_for_an_exact_fit(monkeypatch):
    monkeypatch.setattr(Problem, "is_exact_fit", lambda *_: True)
    certificate = lqs("y ~ x", {"x": X, "y": X + NOISE}).certificate
    assert (certificate.status, certificate.gap) == ("optimal", 0)
    assert "no exact fit" in certificate.verify().message


@pytest.mark.parametrize("name", ["lqs", "S"])
def test_a_saved_fit_that_was_wrongly_called_exact_opens_as_unresolved(name):
    res = LQSResults.load(DATA / "saved" / f"format2-false-exact-{name}.lqs")
    assert (res.exact_fit, res.certificate.status, res.certificate.gap) == (False, "unresolved", 1)
    assert res.objective > 0.1
    assert res.certificate.verify()
    assert "Not proved" in str(res.summary())


def test_a_saved_exact_fit_stays_exact():
    res = LQSResults.load(DATA / "saved" / "format2-exact-S.lqs")
    assert (res.exact_fit, res.certificate.status, res.objective) == (True, "optimal", 0)
    assert res.certificate.verify().exact_fit
