"""The option weights=, from the caller's column to the problem, new rows and the archive."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from robustlqs import LQS, InputError, LQSResults, lqs
from robustlqs.design.storage import design_from_json, design_to_json

W = [1.0, 4.0, 0.0, 2.0, None, 0.5, 3.0, 0.0, 9.0, 1.0]
DATA = pd.DataFrame(
    {"y": [2.0, 7, 1, 8, 2, 8, None, 8, 4, 5], "x": [3.0, 1, 4, 1, 5, 9, 2, np.inf, 5, 3], "w": W},
    index=list("abcdefghij"),
)
USED = [0, 1, 3, 5, 8, 9]
BUILDERS = {
    "r": lambda **options: LQS.from_formula("y ~ x", DATA, **options),
    "patsy": lambda **options: LQS.from_formula("y ~ x", DATA, formula_engine="patsy", **options),
    "arrays": lambda **options: LQS(DATA.y, DATA[["x"]].assign(one=1.0), **options),
}
every_builder = pytest.mark.parametrize("build", BUILDERS.values(), ids=BUILDERS)


@every_builder
@pytest.mark.parametrize(
    "weights", [W, DATA.w, DATA.w.to_numpy(), DATA.w.astype("Float64"), pl.Series(W), pa.array(W)]
)
def test_weights_follow_their_rows(build, weights):
    model = build(weights=weights)
    design = model.design
    assert_array_equal(model.weights, DATA.w.iloc[USED])
    assert_array_equal(model.endog, DATA.y.iloc[USED])
    assert (list(design.dropped), design.zero_weights) == (["e", "g"], 2)
    assert (list(design.positions), design.source_size) == (USED, 10)
    assert not model.weights.flags.writeable
    assert not np.shares_memory(design.weights, DATA.w.to_numpy())


@every_builder
def test_only_the_subset_needs_valid_weights(build):
    model = build(weights=DATA.w.where(DATA.index != "a", -1), subset=list("jifcb"))
    assert list(model.design.labels) == list("jifb")
    assert_array_equal(model.weights, [1, 9, 0.5, 4])


@every_builder
@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (DATA.w - 1, "row 'c' has -1"),
        (1 / DATA.w, "row 'c' has inf"),
        (W[1:], "9 values, but the data have 10 rows"),
        (DATA.w[::-1], "other row labels"),
        (DATA.w.reset_index(drop=True), "other row labels"),
        (np.zeros(10), "All weights are zero"),
        (np.ones((10, 2)), "single column"),
        (2.0, "one number for each row"),
        (["1,5"] * 10, "numbers as text"),
        ("weight", "'weight'"),
    ],
)
def test_bad_weights(build, weights, message):
    with pytest.raises(InputError, match=message):
        build(weights=weights)


def test_a_missing_weight_can_be_refused():
    with pytest.raises(InputError, match="'weights' is missing in row 'e'"):
        BUILDERS["r"](weights="w", missing="raise", subset=slice(6))


def test_a_level_of_weight_zero_has_no_coefficient():
    data = DATA.assign(g=list("uvwuvuvwvu"))
    assert LQS.from_formula("y ~ g", data, weights="w").exog_names == ["Intercept", "g[T.v]"]


@pytest.mark.parametrize(
    ("text", "expected"), [("w", [2, 5]), ("w / x^2", [0.5, 5]), ("w / max(w)", [2 / 9, 5 / 9])]
)
def test_named_weights_are_computed_for_new_rows(text, expected):
    design = LQS.from_formula("y ~ x", DATA, weights=text).design
    new = {"x": [2, 1], "w": [2, 5]}
    for saved in (
        design,
        design_from_json(*design_to_json(design)),
        pickle.loads(pickle.dumps(design)),
    ):
        assert_allclose(saved.new_weights(new, saved.new_rows(new)), expected)
        assert saved.new_weights({"x": 1}, saved.new_rows({"x": 1})) is None


def test_given_weights_of_new_rows_prevail_and_are_checked():
    design = BUILDERS["r"](weights="w").design
    new = DATA.iloc[:2]
    rows = design.new_rows(new)
    assert_array_equal(design.new_weights(new, rows, 3), [3, 3])
    assert_array_equal(design.new_weights(new, rows, [1, 2]), [1, 2])
    with pytest.raises(InputError, match="row 'b' has -2"):
        design.new_weights(new, rows, [1, -2])


def test_a_regressor_of_arrays_can_be_named_as_the_weights():
    design = LQS(DATA.y, DATA[["x", "w"]], weights="w").design
    new = pd.DataFrame({"w": [6], "x": [1]})
    assert_array_equal(design.weights, DATA.w.iloc[USED])
    assert_array_equal(design.new_weights(new, design.new_rows(new)), [6])


def test_a_weighted_fit_is_saved_with_its_weights(tmp_path):
    res = lqs("y ~ x", DATA, weights="w", method="fast", n_jobs=1)
    resid = res.model.endog - res.model.exog @ res.params.to_numpy()
    judged = np.sort(np.abs(resid) * np.sqrt(res.model.weights))
    assert res.objective == pytest.approx(judged[res.model.q - 1])
    res.save(tmp_path / "fit.lqs")
    loaded = LQSResults.load(tmp_path / "fit.lqs")
    assert_array_equal(loaded.model.weights, res.model.weights)
    assert (loaded.objective, loaded.model.design.zero_weights) == (res.objective, 2)
