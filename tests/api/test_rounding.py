"""Offsets and cancelling terms cost no accuracy, and rounding is never passed off as a proof."""

from fractions import Fraction
from itertools import combinations, pairwise

import numpy as np
import pandas as pd
import pytest

from robustlqs import LQS, InfeasibleError, datasets, lqs, lts, mass, methods, sreg
from robustlqs._util import exact_simplex
from robustlqs._util.compensated import residuals_of
from robustlqs._util.exact_simplex import exact_solution
from robustlqs.fitting.evidence import objective_range
from robustlqs.problem import Problem

pytestmark = pytest.mark.filterwarnings("ignore::robustlqs.RobustLQSWarning")

CLOCK = 1.7e15  # Microseconds since 1970, which floats hold to a quarter.
K = np.arange(30.0)


def exact_residuals(x, y, params):
    return [
        Fraction(b) - sum(Fraction(a) * Fraction(c) for a, c in zip(row, params, strict=True))
        for row, b in zip(x.tolist(), y.tolist(), strict=True)
    ]


def exact_objective(res):
    residuals = exact_residuals(res.model.exog, res.model.endog, np.asarray(res.params))
    return sorted(map(abs, residuals))[res.q - 1]


def whole_numbers(seed, n=30):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.integers(0, 100, (n, 2)) * 1.0, columns=["t", "z"])
    noise = rng.normal(scale=5, size=n) + 80 * (np.arange(n) < n // 5)
    return data.assign(y=np.round(7.3 * data.t - 2.1 * data.z + noise))


@pytest.mark.parametrize("magnitude", [0, 8, 150, 160])
def test_residuals_are_exact_but_for_rounding_away_from_zero(magnitude):
    rng = np.random.default_rng(magnitude)
    x = rng.normal(size=(200, 5)) * 10.0 ** rng.integers(
        -magnitude, min(magnitude, 99) + 1, (200, 5)
    )
    params, factors = rng.normal(size=5) * 10.0**-magnitude, rng.uniform(0.1, 9, 200)
    y = x @ params + (rng.random(200) < 0.5) * rng.normal(size=200)
    for exact, plain, weighted, factor, size in zip(
        exact_residuals(x, y, params),
        residuals_of(x, y, params),
        residuals_of(x, y, params, factors),
        factors,
        np.abs(x) @ np.abs(params),
        strict=True,
    ):
        assert abs(exact) <= abs(Fraction(plain))
        assert abs(exact) * Fraction(factor) <= abs(Fraction(weighted))
        assert plain == pytest.approx(float(exact), rel=5e-16, abs=1e-30 * size + 1e-320)


def test_a_residual_that_is_a_float_is_not_rounded():
    x, params = np.array([[1.0, 80, 27], [1, 62, 22]]), np.array([-34.1, 0.7, 0.3])
    y = np.array([30.0, 16.0])
    assert list(map(Fraction, residuals_of(x, y, params))) == exact_residuals(x, y, params)


@pytest.mark.parametrize("step", [1e3, 1e6, 864e8])
@pytest.mark.parametrize("seed", range(3))
def test_jitter_on_a_clock_is_no_exact_fit(seed, step):
    rng = np.random.default_rng(seed)
    noise = rng.integers(3, 11, 30) * rng.choice([-1, 1], 30)
    res, plain = (lqs("y ~ x", {"x": K, "y": y}) for y in (CLOCK + step * K + noise, noise))
    certificate = res.certificate
    assert not res.exact_fit
    assert res.scale > 0
    assert 0 < certificate.lower_bound <= plain.objective <= res.objective * (1 + 1e-12)
    assert res.objective <= plain.objective + 0.25
    assert (certificate.status == "optimal") == (certificate.gap <= 1e-6)
    assert certificate.status in ("optimal", "unresolved")
    assert certificate.verify()


@pytest.mark.parametrize("noise", [1e-3, 1e-6])
def test_nearly_collinear_columns_make_no_exact_fit(noise):
    rng = np.random.default_rng(0)
    t, z = rng.normal(size=(2, 14))
    x = np.column_stack([np.ones(14), t, t + 1e-12 * z])
    res = LQS((x[:, 2] - t) * 1e12 + noise * rng.normal(size=14), x).fit(method="fast")
    assert not res.exact_fit
    assert res.objective == pytest.approx(float(exact_objective(res)), rel=1e-15)


def as_text(values):
    return np.array([float(f"{value:.15g}") for value in values])


EXACT = {
    "decimals": (K / 10, 0.1 + 0.3 * (K / 10)),
    "through the origin": (K / 10 - 1, 0.3 * (K / 10 - 1)),
    "15 digits": (as_text(K / 3), as_text(100 + K / 21)),
    "constant": (K / 10, np.full(30, 0.3)),
    "constant but for rounding": (K, np.where(K % 2, 0.3, 0.1 + 0.2)),
    "zero": (K / 10, np.zeros(30)),
    "years": (1990 + K / 12, 0.7 * (1990 + K / 12) - 1391.2),
    "whole offset in y": (K, CLOCK + 1000 * K),
    "decimal offset in y": (K, 1.7e9 + 0.3 * K),
    "whole offset in x": (1.7e9 + K, 0.1 + 0.3 * K),
    "decimal offset in x": (1.7e9 + K / 10, 0.1 + 0.3 * K),
    "tiny": (K, 1e-200 * (0.1 + 0.3 * K)),
}


@pytest.mark.parametrize("name", EXACT)
@pytest.mark.parametrize("fit", [lqs, lts])
def test_rows_on_a_line_up_to_rounding_are_an_exact_fit(name, fit):
    x, y = EXACT[name]
    res = fit("y ~ x", {"x": x, "y": y + (K % 5 == 4) * (7 + K)})
    assert res.exact_fit
    assert list(res.weights) == list(K % 5 != 4)
    if fit is lqs:
        assert (res.certificate.status, res.certificate.gap) == ("optimal", 0)
        assert res.certificate.verify()


def test_responses_of_zero_lie_on_a_fit_that_misses_them_by_the_rounding_of_others():
    x, y = np.column_stack([np.ones(30), K > 24]), 1.27 * (K > 24)
    assert Problem(x, y, 30, 0).is_exact_fit(np.array([2e-17, 1.27]))


@pytest.mark.parametrize("fit", [lqs, lts])
def test_a_centred_row_that_is_all_rounding_lies_on_an_exact_fit(fit):
    x = 0.7 + K[:21] / 10
    y = 0.1 + 0.3 * x
    assert fit("y ~ x", {"x": x - x.mean(), "y": y - y.mean()}).weights.all()


@pytest.mark.parametrize("formula", ["y ~ 0 + g", "y ~ g"])
@pytest.mark.parametrize("filled", [12, 15])
@pytest.mark.parametrize("fill", [1e20, 9.97e36])
def test_fill_values_do_not_make_the_other_rows_look_like_rounding(formula, filled, fill):
    groups = np.where(filled > K, "c", np.where(K % 2, "a", "b"))
    y = np.random.default_rng(0).normal(20, 5, 30)
    res, plain = (
        lqs(formula, {"g": groups, "y": np.where(filled > K, value, y)}, q=17)
        for value in (fill, 1e3)
    )
    assert plain.exact_fit == (filled == 15)
    assert res.certificate.lower_bound <= plain.objective * (1 + 1e-9)
    if res.exact_fit:  # The filled rows may be missed by their own rounding, and no others.
        assert filled + np.count_nonzero(np.abs(res.resid[filled:]) < 1e-9) >= 17
    elif res.certificate.status == "optimal":
        assert res.objective == pytest.approx(plain.objective, rel=1e-6)


@pytest.mark.parametrize("fit", [lqs, lts, sreg])
@pytest.mark.parametrize(("fill", "mean"), [(1e16, 20), (1e20, 20), (1e20, 1e9)])
@pytest.mark.parametrize("filled", [12, 15])
def test_coefficients_that_cancel_a_fill_value_make_no_exact_fit(fit, fill, mean, filled):
    groups = np.where(filled > K, "a", np.where(K % 2, "b", "c"))
    y = np.where(filled > K, fill, np.random.default_rng(0).normal(mean, 5, 30))
    res = fit("y ~ g", {"g": groups, "y": y}, method="fast")
    assert not res.exact_fit


@pytest.mark.parametrize("size", [1e9, 1e16, 1e25, 1e80])
def test_huge_coefficients_that_cancel_make_no_exact_fit_of_noise(size):
    rng = np.random.default_rng(0)
    x = np.column_stack([np.ones(20), K[:20] < 16, rng.normal(size=20)])
    problem = Problem(x, rng.normal(size=20).round(2), 12, 0)
    for other in size, np.nextafter(size, 0):
        assert not problem.rows_on_fit(np.array([size, -other, 0])).any()


def test_an_exact_fit_at_which_the_s_scale_jumps_has_an_objective_within_its_range():
    x, y = np.column_stack([np.ones(8), K[:8] > 3]), np.array([0, 0, 0, 5, 1, 1, 7, 9.0])
    problem, params = Problem(x, y, 5, 0, criterion="S"), np.array([4e-32, 1])
    assert problem.objective(params) == objective_range(problem, params)[0] == 0


@pytest.mark.parametrize("seed", range(12))
def test_the_bounds_hold_exactly_for_rows_of_very_different_sizes(seed):
    rng = np.random.default_rng(seed)
    sizes = 10.0 ** rng.integers(-2, 15, 7)
    x = rng.normal(size=7) * sizes
    y = 0.7 * x + rng.normal(size=7)
    res = LQS(y, x[:, None], q=5).fit()
    rows = [(Fraction(a), Fraction(b)) for a, b in zip(x, y, strict=True)]
    slopes = [
        (b + s * d) / (a + s * c) for (a, b), (c, d) in combinations(rows, 2) for s in (1, -1)
    ]
    optimum = min(sorted(abs(b - a * slope) for a, b in rows)[4] for slope in slopes)
    certificate, report = res.certificate, res.certificate.verify()
    assert certificate.lower_bound <= optimum <= exact_objective(res) <= certificate.upper_bound
    assert report.upper_bound == pytest.approx(certificate.upper_bound, rel=1e-15)
    if certificate.status == "optimal" and not res.exact_fit:
        assert certificate.upper_bound <= optimum * (1 + 1.1e-6)


FITS = {
    "exact": lambda data: lqs("y ~ .", data).objective,
    "fast": lambda data: lqs("y ~ .", data, method="fast").objective,
    "hybrid": lambda data: lqs("y ~ .", data, method=methods.Hybrid(runs=20)).objective,
    "elemental": lambda data: mass.lqs("y ~ .", data, method="lqs", nsamp=300).results.objective,
    "lts": lambda data: (lts("y ~ .", data, method="fast").objective / 17) ** 0.5,
    "S": lambda data: mass.lqs("y ~ .", data, method="S").crit,
}


@pytest.mark.parametrize("name", FITS)
@pytest.mark.parametrize(("column", "offset"), [("y", 1e9), ("y", CLOCK), ("t", 1e12)])
def test_an_offset_costs_no_more_than_the_rounding_of_the_intercept(name, column, offset):
    data = whole_numbers(1)
    shifted = FITS[name](data.assign(**{column: data[column] + offset}))
    assert abs(shifted - FITS[name](data)) <= np.spacing(offset * (7.3 if column == "t" else 1))


@pytest.mark.parametrize("seed", range(4))
def test_time_stamps_as_a_regressor_leave_the_fit_provable(seed):
    data = whole_numbers(seed)
    res = lqs("y ~ .", data.assign(t=data.t + 1.7e11))
    assert res.certificate.status == "optimal"
    assert res.objective == pytest.approx(lqs("y ~ .", data).objective, rel=1e-6)
    assert res.certificate.verify()


@pytest.mark.parametrize("fit", [lqs, lts])
@pytest.mark.parametrize("row", [[1, 0, 0], [1, 1, 0]])
def test_an_offset_does_not_loosen_a_constraint(fit, row):
    data = whole_numbers(0)
    limit = float(np.round(fit("y ~ .", data, method="fast").params @ row)) - 2
    plain, res = (
        fit("y ~ .", data.assign(y=data.y + by), constraints=([row], [limit + by]), method="fast")
        for by in (0, 1.7e9)
    )
    assert res.params @ row - 1.7e9 <= limit + (1e-5 if row[1] else 0)
    assert res.objective == pytest.approx(plain.objective, rel=1e-5)


@pytest.mark.parametrize(
    ("decimal", "whole"),
    [
        (["a + b == 0.3", "c == 0.4", "a + b + c == 0.7"], ["a + b == 0.3", "c == 0.4"]),
        (["0.1*a + 0.2*b == 0.3", "0.3*a + 0.6*b == 0.9"], ["a + 2*b == 3"]),
    ],
)
def test_constraints_that_agree_in_decimals_mean_what_they_say(decimal, whole):
    data = datasets.load("stackloss").set_axis(list("abcy"), axis=1)
    res, plain = (lqs("y ~ .", data, q=13, constraints=each) for each in (decimal, whole))
    assert res.certificate.status == "optimal"
    assert res.objective == pytest.approx(plain.objective, rel=2e-6)
    assert res.certificate.verify()


@pytest.mark.parametrize("bits", [20, 27, 40])
@pytest.mark.parametrize(("fit", "method"), [(lqs, "exact"), (lqs, "fast"), (lts, "fast")])
def test_nearly_parallel_constraints_that_meet_far_away_are_feasible(bits, fit, method):
    a, b = np.array([[1, -5, -3], [-1, 5 + 2.0**-bits, 3]]), np.array([-1.0, 0.0])
    res = fit("y ~ .", whole_numbers(0, 12), constraints=(a, b), method=method, time_limit=3)
    params = res.params.to_numpy()
    assert (a @ params - b <= 1e-9 * (np.abs(a) @ np.abs(params) + 1)).all()
    assert method != "exact" or res.certificate.verify()


def test_exact_feasibility_agrees_with_the_corners_of_polygons():
    outcomes = set()
    for seed in range(150):
        rng = np.random.default_rng(seed)
        a = np.vstack([rng.integers(-3, 4, (4, 2)), np.eye(2), -np.eye(2)])
        b = np.r_[rng.integers(-3, 3, 4), np.full(4, 50)] * 1.0
        pairs = (list(pair) for pair in combinations(range(8), 2))
        corners = (np.linalg.solve(a[k], b[k]) for k in pairs if abs(np.linalg.det(a[k])) > 0.5)
        point = exact_solution(np.column_stack([a, b]).tolist(), 2)
        assert (point is not None) == any((a @ corner <= b + 1e-9).all() for corner in corners)
        assert point is None or (a @ np.array(point, float) <= b + 1e-9).all()
        outcomes.add(point is None)
    assert outcomes == {True, False}


def test_infeasibility_is_asserted_only_when_it_is_certain(monkeypatch):
    model = LQS.from_formula("y ~ t + z", whole_numbers(0))
    cycle = [f"{a} + 1 <= {b}" for a, b in pairwise(["Intercept", "t", "z", "Intercept"])]
    with pytest.raises(InfeasibleError, match="The constraints are infeasible"):
        model.fit(constraints=cycle)
    monkeypatch.setattr(exact_simplex, "_MOST_WORK", 0)
    with pytest.raises(InfeasibleError, match="rounding decides"):
        model.fit(constraints=cycle)
