"""A coverage path, against enumeration and against separate fits."""

import pickle
import signal
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from robustlqs import InputError, LQSResults, NotProvedWarning, coverage_path, datasets, lqs, lts
from robustlqs.path import sweep
from robustlqs.solvers.interface import Solution
from tests.support.enumeration import subset_optimum
from tests.support.fits import DATA_A

PHONES = datasets.load("phones")


def small_table(seed, n=11):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"x": rng.integers(6, size=n), "z": rng.normal(size=n)})
    return table.assign(y=table["x"] + rng.standard_cauchy(n).round(1), w=rng.integers(1, 5, n))


@pytest.mark.parametrize("seed", range(6))
def test_every_q_has_the_optimum_and_a_proof(seed):
    path = coverage_path("y ~ x + z", small_table(seed), time_limit=None, proof=seed % 2 == 0)
    assert list(path) == list(range(7, 12))
    for q, res in path.items():
        truth = subset_optimum(res.model.exog, res.model.endog, q)
        assert res.q == res.model.q == q
        assert res.certificate.status == "optimal"
        assert res.certificate.lower_bound <= truth * (1 + 1e-12)
        assert res.objective == pytest.approx(truth, rel=2e-6)
        assert res.certificate.verify()


@pytest.mark.parametrize(("criterion", "fit"), [("lqs", lqs), ("lts", lts)])
def test_options_reach_every_fit(criterion, fit):
    data = small_table(7, n=20)
    options = {"weights": "w", "bounds": {"x": (None, 0.5)}, "subset": "z < 2", "time_limit": None}
    path = coverage_path("y ~ x", data, [0.7, 12, 15, 12], criterion, **options)
    separate = {res.q: res for res in (fit("y ~ x", data, q=q, **options) for q in (12, 0.7, 15))}
    assert list(path.table.index) == list(path.params.index) == sorted(separate)
    assert list(path.params) == ["Intercept", "x"]
    for q, res in separate.items():
        assert path[q].certificate.scope == "constrained"
        assert path.table.loc[q, "objective"] == pytest.approx(res.objective, rel=2e-6)
        assert path.table.loc[q, "scale"] == path[q].scale
        assert path.table.loc[q, "outliers"] == path[q].outliers()["outlier"].sum()
        assert_allclose(path.params.loc[q], path[q].params)


def test_fits_and_bounds_pass_between_neighbours(monkeypatch):
    solve = sweep.solve

    def fail_at_7(problem, method, settings, monitor):
        if problem.q == 7:
            return Solution(np.zeros(2), "exact", "unresolved")
        return solve(problem, method, settings, monitor)

    monkeypatch.setattr(sweep, "solve", fail_at_7)
    with pytest.warns(NotProvedWarning, match="1 of the 4 fits .* q = 7") as caught:
        path = coverage_path("y ~ x", DATA_A, time_limit=None)
    assert [warning.filename for warning in caught] == [__file__]
    assert path[7].certificate.lower_bound == path[6].certificate.lower_bound > 0
    assert path[7].certificate.status == "unresolved"
    assert path[7].objective < 1
    assert path[7].certificate.verify()


def test_a_bound_within_one_fits_own_scope_stays_with_that_fit(monkeypatch):
    solve = sweep.solve

    def bounded_at_6(problem, method, settings, monitor):
        if problem.q == 6:
            return replace(solve(problem, method, settings, monitor), scope="bounded")
        return Solution(np.zeros(2), "exact", "unresolved", 0.01, "bounded")

    monkeypatch.setattr(sweep, "solve", bounded_at_6)
    with pytest.warns(NotProvedWarning):
        path = coverage_path("y ~ x", DATA_A, [6, 7], time_limit=None)
    assert (path[6].certificate.status, path[6].certificate.scope) == ("optimal", "bounded")
    assert path[7].objective < 1
    assert path[7].certificate.lower_bound == 0


def test_a_wide_gap_counts_as_optimal():
    table = coverage_path("calls ~ year", PHONES, [13, 16], gap=0.05, time_limit=None).table
    assert set(table["status"]) == {"optimal"}
    assert (table["lower_bound"] >= 0.95 * table["objective"]).all()


def test_with_no_time_every_q_still_has_a_fit_and_a_valid_bound():
    optimum = coverage_path("calls ~ year", PHONES, time_limit=None).table["objective"]
    with pytest.warns(NotProvedWarning):
        table = coverage_path("calls ~ year", PHONES, time_limit=0).table
    assert table["objective"].is_monotonic_increasing
    assert (table["lower_bound"] <= optimum).all()
    assert (table["objective"] >= optimum * (1 - 1e-6)).all()
    assert "time_limit" in set(table["status"])


def test_ctrl_c_ends_the_whole_path(monkeypatch):
    solve = sweep.solve

    def press_at_the_top(problem, *arguments):
        if problem.q == problem.n:
            signal.raise_signal(signal.SIGINT)
        return solve(problem, *arguments)

    monkeypatch.setattr(sweep, "solve", press_at_the_top)
    with pytest.warns(NotProvedWarning):
        status = coverage_path("calls ~ year", PHONES, time_limit=None).table["status"]
    assert status.iloc[0] == "optimal"
    assert set(status.iloc[1:]) == {"interrupted"}


def test_many_rows_get_a_grid_and_one_progress_bar(capsys):
    path = coverage_path("y ~ x", small_table(0, n=400), method="fast", progress=True)
    assert (len(path), min(path), max(path)) == (60, 201, 400)
    assert set(path.table["status"]) == {"heuristic"}
    assert "fit 1 of 60" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("formula", "name", "last_clean"),
    [("Y ~ .", "hbk", 65), ("log.light ~ log.Te", "stars", 43), ("calls ~ year", "phones", 16)],
)
def test_the_plot_shades_where_the_known_outliers_enter(formula, name, last_clean):
    path = coverage_path(formula, datasets.load(name), time_limit=None)
    axes = path.plot(Figure()).axes
    corners = (
        span.get_patch_transform().transform(span.get_path().vertices) for span in axes[0].patches
    )
    shaded = {round(points[:, 0].min() + 0.5) for points in corners}
    assert len(axes) == 3
    assert set(range(last_clean + 1, max(path) + 1)) <= shaded
    assert last_clean not in shaded


@pytest.mark.parametrize("formula", ["y ~ 1", "y ~ x - 1", "I(2 * x) ~ x", "y ~ poly(x, 11)"])
def test_unusual_models_plot(formula):
    data = pd.DataFrame({"x": np.arange(40.0), "y": np.sin(np.arange(40.0) ** 2)})
    figure = coverage_path(formula, data, [38], method="fast").plot(Figure())
    figure.draw_without_rendering()
    assert len(figure.axes[1].lines) >= 1


def test_a_path_pickles_and_its_fits_save(tmp_path):
    path = coverage_path("calls ~ year", PHONES, [13, 16], time_limit=None)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(path)).table, path.table)
    path[16].save(tmp_path / "fit.lqs")
    assert LQSResults.load(tmp_path / "fit.lqs").certificate.verify()
    assert "lower_bound" in repr(path)
    with pytest.raises(KeyError, match="Choose from 13, 16"):
        path[14]
    with pytest.raises(InputError, match="must be a Figure"):
        path.plot(Figure().subplots())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"q": 15}, r"range\(13, 25\)"),
        ({"q": []}, "must list"),
        ({"q": [2, 15]}, "p < q <= n"),
        ({"criterion": "S"}, "criterion must be"),
        ({"timelimit": 3}, "Did you mean 'time_limit'"),
    ],
)
def test_bad_options_name_the_cure(options, message):
    with pytest.raises(InputError, match=message):
        coverage_path("calls ~ year", PHONES, **options)
