"""What the plots draw."""

import io
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from robustlqs import LQS, ExactFitWarning, InputError, MissingExtraError, lqs, lts
from tests.support.fits import DATA_A, hbk_fit, regression, results_at, stackloss_fit

PLOTS = ["plot_fit", "plot_residuals", "plot_outlier_map", "plot_bounds"]


@pytest.fixture
def ax():
    return Figure().subplots()


def drawn(artists):
    return {artist.get_label(): artist for artist in artists}


def test_the_fit_stands_beside_ols(ax):
    res = lqs("y ~ x", DATA_A)
    assert res.plot_fit(ax) is ax
    lines = drawn(ax.lines)
    ols = np.polyval(np.polyfit(DATA_A["x"], DATA_A["y"], 1), [1, 9])
    np.testing.assert_allclose(lines["OLS"].get_ydata(), ols)
    np.testing.assert_allclose(lines["LQS"].get_ydata(), res.fittedvalues[[0, 8]])
    assert drawn(ax.collections)["outlier"].get_offsets().tolist() == [[8, 30], [9, 40]]


def test_the_fit_needs_one_regressor(ax):
    with pytest.raises(InputError, match="exactly one regressor"):
        stackloss_fit().plot_fit(ax)


@pytest.mark.parametrize("rule", ["calibrated", "classic"])
def test_residuals_label_the_outliers(ax, rule):
    table = stackloss_fit().outliers(rule).query("outlier")
    stackloss_fit().plot_residuals(ax, rule=rule)
    assert {text.get_text(): text.xy[1] for text in ax.texts} == {
        str(label): value for label, value in table["std_resid"].items()
    }


def test_the_outlier_map_shows_the_table(ax):
    table = hbk_fit().outliers()
    points = drawn(hbk_fit().plot_outlier_map(ax).collections)
    for kind, rows in table.groupby("kind"):
        np.testing.assert_allclose(
            points[kind].get_offsets(), rows[["robust_distance", "std_resid"]]
        )
    assert sorted(int(text.get_text()) for text in ax.texts) == list(range(14))


def test_in_a_crowd_the_legend_hides_no_point_and_labels_stay_inside(ax):
    y, x = regression(0, n=3000)
    y[-300:] += 30
    results_at(LQS(y, x), [1, 1, 1]).plot_residuals(ax).figure.draw_without_rendering()
    legend = ax.get_legend().get_window_extent()
    for points in ax.collections:
        assert legend.count_contains(ax.transData.transform(points.get_offsets())) == 0
    assert ax.texts
    assert all(ax.bbox.count_contains(text.get_window_extent().corners()) == 4 for text in ax.texts)


def test_the_bounds_end_at_the_certificate(ax):
    res = stackloss_fit()
    lines = drawn(res.plot_bounds(ax).lines)
    assert lines["best objective"].get_ydata()[-1] == res.objective
    assert lines["lower bound"].get_ydata()[-1] == res.certificate.lower_bound


def test_bounds_that_come_only_at_the_end_stand_clear_of_the_frame(ax):
    res = lts("y ~ x", DATA_A)
    left, right = res.plot_bounds(ax).get_xlim()
    assert left == 0
    assert right > 1.03 * res.certificate.history["time"].max()


@pytest.mark.parametrize("plot", PLOTS)
def test_an_exact_fit_with_tex_in_its_names_is_rendered(ax, plot):
    x = pd.Series(np.arange(1.0, 9), [rf"$\row{number}$" for number in range(8)], name=r"$\x$")
    with pytest.warns(ExactFitWarning):
        res = LQS((2 * x).mask(x == 8, 100).rename(r"$\y$"), x).fit()
    getattr(res, plot)(ax).figure.savefig(io.BytesIO(), format="svg")
    assert np.isfinite(ax.get_ylim()).all()
    assert all(np.isfinite(points.get_offsets()).all() for points in ax.collections)


def test_a_missing_matplotlib_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(MissingExtraError, match=r"robustlqs\[plot\]"):
        stackloss_fit().plot_residuals()


def test_residuals_against_the_fitted_values_that_they_come_from():
    res = stackloss_fit()
    ax = res.plot_residuals(Figure().subplots(), against="fitted")
    kept = np.asarray(ax.collections[0].get_offsets())
    fit = res.reweighted()
    np.testing.assert_allclose(kept, np.column_stack([fit.fittedvalues, fit.resid_pearson]))
    with pytest.raises(InputError, match="'position', 'fitted'"):
        res.plot_residuals(ax, against="x")


def test_a_line_that_leaves_the_data_does_not_flatten_them():
    x = np.append(np.arange(20.0), 1000)
    y = np.append(np.arange(20) + np.sin(np.arange(20)), 0)
    assert lqs("y ~ x", {"x": x, "y": y}).plot_fit(Figure().subplots()).get_ylim()[1] < 30
