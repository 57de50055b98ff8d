"""Weights from the call to the report, against the unweighted fit of rows times their roots."""

import itertools

import numpy as np
import pandas as pd
import pytest
from statsmodels.robust.norms import TukeyBiweight

from robustlqs import LQS, LQSResults, RobustLQSWarning, lqs, lts, sreg
from tests.support.fits import results_at
from tests.support.second_stage import STAGES, raw_fit, survey

# Powers of four have exact roots, so the scaled rows pose the very same problem.
DATA = survey(24).assign(w=np.resize([0.25, 1, 4, 16], 24))
SCALED = DATA[["y", "x", "z"]].assign(one=1.0).mul(np.sqrt(DATA["w"]), axis=0)


def calibration():
    """Standards in triplicate with 3% relative error, of which the eighth is bad."""
    c = np.repeat([1.0, 2, 5, 10, 50, 100, 500, 1000], 3)
    y = 2 * c * (1 + 0.03 * np.random.default_rng(1).normal(size=24))
    y[7] *= 1.4
    return pd.DataFrame({"c": c, "y": y})


@pytest.fixture(scope="module")
def optimum():
    return lqs("y ~ 0 + one + x + z", SCALED)


@pytest.mark.parametrize(
    "method",
    [
        "exact",
        "fast",
        "subgradient",
        "sequential_lp",
        "hybrid",
        pytest.param("mio", marks=pytest.mark.slow),
    ],
)
def test_every_method_judges_weighted_residuals(method, optimum):
    if method == "mio":
        pytest.importorskip("pyscipopt")
    res = lqs("y ~ x + z", DATA, weights="w", method=method, time_limit=None, n_jobs=1)
    np.testing.assert_allclose(res.resid + res.fittedvalues, DATA["y"])
    distances = (res.resid * np.sqrt(DATA["w"])).abs()
    assert res.objective == pytest.approx(distances.nsmallest(res.q).max())
    assert distances[res.covered].max() == pytest.approx(res.objective)
    assert res.certificate.lower_bound <= optimum.objective * (1 + 1e-9)
    assert res.objective >= optimum.certificate.lower_bound
    if method in ("exact", "fast", "mio"):
        assert res.objective == pytest.approx(optimum.objective, rel=1e-5)
    assert not res.weights[:4].any()
    for stage in STAGES:
        assert "Weights: 0.25 to 16" in " ".join(str(getattr(res, stage)().summary()).split())


@pytest.mark.parametrize("estimator", [lqs, lts, sreg])
def test_scales_and_second_stages_are_those_of_the_scaled_rows(estimator):
    res, twin = estimator("y ~ x + z", DATA, weights="w"), estimator("y ~ 0 + one + x + z", SCALED)
    for name in ("objective", "params", "scale_preliminary", "scale", "weights"):
        np.testing.assert_allclose(getattr(res, name), getattr(twin, name), rtol=1e-5, err_msg=name)
    table = res.outliers("classic")
    np.testing.assert_allclose(
        table["std_resid"], twin.outliers("classic")["std_resid"], 1e-5, 1e-6
    )
    np.testing.assert_allclose(table["resid"], res.resid)
    for stage in (
        lambda fit: fit.reweighted("classic"),
        lambda fit: fit.reweighted(cov_type="HC3"),
        lambda fit: fit.mm(),
        # Scaling rows changes which are leverage points, so the norm itself must drop all outliers.
        lambda fit: fit.one_step(TukeyBiweight(c=2.5)),
    ):
        np.testing.assert_allclose(stage(res).conf_int(), stage(twin).conf_int(), rtol=1e-4)
        assert stage(res).scale == pytest.approx(stage(twin).scale, rel=1e-4)


def test_the_unit_of_the_weights_changes_only_the_scale():
    res, other = (lqs("y ~ x + z", DATA, weights=unit * DATA["w"]) for unit in (1, 4.0**-12))
    assert (other.scale, other.rsquared) == pytest.approx((res.scale / 2**12, res.rsquared))
    for stage in STAGES:
        found, expected = (getattr(fit, stage)().get_prediction() for fit in (other, res))
        np.testing.assert_allclose(found.summary_frame(), expected.summary_frame(), rtol=1e-5)


@pytest.mark.parametrize("seed", range(5))
def test_rsquared_compares_with_the_best_weighted_constant(seed):
    rng = np.random.default_rng(seed)
    x, w = rng.normal(size=10), rng.lognormal(0, 2, 10)
    y, s = 3 * x + rng.normal(size=10) / np.sqrt(w), np.sqrt(w)
    data, subsets = {"x": x, "y": y}, [list(rows) for rows in itertools.combinations(range(10), 6)]
    crossings = (np.add.outer(s * y, s * y) / np.add.outer(s, s)).ravel()
    quantile = np.sort(s * abs(y - crossings[:, None]))[:, 5].min()
    trimmed = min(w[k] @ (y[k] - np.average(y[k], weights=w[k])) ** 2 for k in subsets)
    res = lqs("y ~ x", data, weights=w)
    assert res.rsquared == pytest.approx(1 - (res.objective / quantile) ** 2)
    res = lts("y ~ x", data, weights=w)
    assert res.rsquared == pytest.approx(1 - res.objective / trimmed)


def test_weights_flag_only_the_bad_standard():
    plain, res = (lqs("y ~ c", calibration(), weights=weights) for weights in (None, "1 / c^2"))
    assert "Caution" in str(plain.summary())
    assert res.outliers().query("outlier").index.tolist() == [7]
    assert res.mm().weights.idxmin() == 7
    assert "Caution" not in str(res.summary())
    new = pd.DataFrame({"c": [10.0, 1000.0]})
    for stage in STAGES:
        relative = getattr(res, stage)().get_prediction(new).se_obs / (2 * new["c"])
        assert relative[0] == pytest.approx(relative[1], rel=0.05)
    errors = (calibration().eval("y / (2 * c) - 1")).drop(7)
    assert np.sqrt(res.reweighted().scale) / 2 == pytest.approx(errors.std(), rel=0.1)


@pytest.mark.filterwarnings("error")
def test_new_observations_need_weights():
    fit, new = raw_fit("weighted").reweighted(), survey()[:3]
    named, unknown = fit.get_prediction(new), fit.get_prediction(new.drop(columns="w"))
    given = fit.get_prediction(new.drop(columns="w"), weights=new["w"])
    np.testing.assert_array_equal(given.se_obs, named.se_obs)
    np.testing.assert_array_equal(unknown.conf_int(), named.conf_int())
    with pytest.warns(RobustLQSWarning, match="weight of 1"):
        assumed = unknown.summary_frame()
    np.testing.assert_array_equal(assumed, fit.get_prediction(new, weights=1).summary_frame())


def test_an_archive_keeps_all_that_follows_from_the_weights(tmp_path):
    res = lqs("y ~ x + z", DATA.assign(w=DATA["w"].mask(DATA.index == "r9", 0)), weights="w")
    res.save(tmp_path / "fit.lqs")
    loaded = LQSResults.load(tmp_path / "fit.lqs")
    options = {"cov_type": "cluster", "cov_kwds": {"groups": DATA["school"].to_numpy()}}
    assert str(loaded.summary(**options)) == str(res.summary(**options))
    assert "Of weight zero: 1 " in " ".join(str(loaded.summary()).split())
    found, expected = (fit.mm().get_prediction(DATA).se_obs for fit in (loaded, res))
    np.testing.assert_array_equal(found, expected)


def test_the_plots_show_the_weighted_fit():
    figure = pytest.importorskip("matplotlib.figure").Figure()
    data = calibration()
    res = results_at(LQS.from_formula("y ~ c", data, weights="1 / c^2"), [0, 2])
    lines = {line.get_label(): line.get_ydata() for line in res.plot_fit(figure.subplots()).lines}
    expected = np.polyval(np.polyfit(data["c"], data["y"], 1, w=1 / data["c"]), [1, 1000])
    np.testing.assert_allclose(lines["WLS"], expected)
    for plot in (res.plot_residuals, res.plot_outlier_map):
        points = np.concatenate(
            [each.get_offsets() for each in plot(figure.subplots()).collections]
        )
        np.testing.assert_allclose(np.sort(points[:, 1]), np.sort(res.outliers()["std_resid"]))
