"""Tables and arrays as they really come, at the fit and at prediction."""

import datetime
import decimal
import io
import json

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from astropy import units
from astropy.table import QTable, Table
from astropy.utils.masked import Masked
from numpy.testing import assert_array_equal
from scipy import sparse

from robustlqs import LQS, InputError
from robustlqs.design.json_values import index_from_json, index_to_json

COLUMNS = {
    "y": [1.5, 2.0, None, 4.25, 5.0, 7.5, 6.0, 9.0, 9.5, 12.0, 10.0, 14.0],
    "k": [1, 2, 3, None, 5, 6, 7, 8, 9, 11, 12, 15],
    "g": ["a", "b", "a", "b", None, "b", "a", "b", "a", "b", "a", "a"],
    "b": [True, True, False, False, True, None, False, False, True, True, False, True],
}
FRAME = pd.DataFrame(COLUMNS)
KEPT = [0, 1, 6, 7, 8, 9, 10, 11]
EXPECTED = np.array(
    [[1, COLUMNS["k"][i], COLUMNS["g"][i] == "b", COLUMNS["b"][i]] for i in KEPT], dtype=float
)
UNMASKED = FRAME.fillna({"y": 99, "k": 99, "g": "z", "b": True}).astype({"k": int, "b": bool})
MASKS = list(FRAME.isna().itertuples(index=False, name=None))
ASTROPY = {
    name: Masked(np.array(UNMASKED[name].tolist()), FRAME[name].isna().to_numpy()) for name in FRAME
}
TABLES = {
    "pandas": FRAME,
    "objects": FRAME.astype(object),
    "nullable": FRAME.convert_dtypes(),
    "arrow columns": FRAME.convert_dtypes(dtype_backend="pyarrow"),
    "arrow dictionary": FRAME.assign(
        g=pd.arrays.ArrowExtensionArray(pa.array(COLUMNS["g"]).dictionary_encode())
    ),
    "unused level": FRAME.assign(g=pd.Categorical(FRAME.g, ["none", "a", "b"])),
    "float32": FRAME.astype({"y": "float32", "k": "float32"}),
    "sparse": FRAME.astype({"k": "Sparse[float]"}),
    "decimal": FRAME.assign(k=[v and decimal.Decimal(v) for v in COLUMNS["k"]]),
    "duplicate index": FRAME.set_axis(list("aabbccddeeff")),
    "multi-level index": FRAME.set_axis(pd.MultiIndex.from_product([list("uv"), range(6)])),
    "polars": pl.DataFrame(COLUMNS),
    "polars enum": pl.DataFrame(COLUMNS, schema_overrides={"g": pl.Enum(["a", "b", "c"])}),
    "polars categorical": pl.DataFrame(COLUMNS, schema_overrides={"g": pl.Categorical}),
    "polars lazy": pl.LazyFrame(COLUMNS),
    "arrow": pa.table(COLUMNS),
    "dict": COLUMNS,
    "dict of dicts": FRAME.to_dict(),
    "masked": COLUMNS | {"k": np.ma.masked_equal([v or -9 for v in COLUMNS["k"]], -9)},
    "masked records": np.ma.array(UNMASKED.to_records(index=False), mask=MASKS),
    "astropy columns": ASTROPY,
    "astropy columns in pandas": UNMASKED.assign(
        y=ASTROPY["y"], k=ASTROPY["k"], b=ASTROPY["b"], g=FRAME.g
    ),
    "astropy table": Table(
        ASTROPY | {"g": Masked(UNMASKED.g.to_numpy("S"), FRAME.g.isna().to_numpy())}
    ),
    "astropy quantities": QTable(ASTROPY | {"k": ASTROPY["k"] * units.m}),
    "records": FRAME.to_dict("records"),
    "structured": FRAME.to_records(index=False),
}
X = np.column_stack([np.ones(8), [3, 1, 4, 1, 5, 9, 2, 6]])
Y = np.array([2.0, 7, 1, 8, 2, 8, 1, 8])


@pytest.mark.parametrize("engine", ["r", "patsy"])
@pytest.mark.parametrize("kind", TABLES)
def test_every_kind_of_table_gives_the_same_design(kind, engine):
    data = TABLES[kind]
    design = LQS.from_formula("y ~ k + g + b", data, formula_engine=engine).design
    order = [design.names.index(name) for name in ("Intercept", "k", "g[T.b]", "b[T.True]")]
    labels = data.index if isinstance(data, pd.DataFrame) else FRAME.index
    assert_array_equal(design.x[:, order], EXPECTED)
    assert_array_equal(design.y, FRAME.y[KEPT])
    assert design.labels.equals(labels[KEPT])
    rows = design.new_rows(data)
    assert rows.labels.equals(labels)
    assert_array_equal(rows.x[KEPT], design.x)
    assert np.isnan(rows.x[3:6]).all()
    assert np.isfinite(rows.x[2]).all()


@pytest.mark.parametrize(
    "convert",
    [
        np.ndarray.tolist,
        np.asfortranarray,
        lambda a: a.astype(np.int8),
        lambda a: a.astype(np.float32),
        lambda a: a.astype(">f8"),
        lambda a: a.astype(object),
        lambda a: np.repeat(a, 2, axis=0)[::2],
        lambda a: sparse.csr_array(a) if a.ndim == 2 else a[:, None],
        pd.DataFrame,
        lambda a: pd.DataFrame(a).convert_dtypes(),
        lambda a: pl.DataFrame(a) if a.ndim == 2 else pl.Series(a),
    ],
)
def test_every_kind_of_array_gives_the_same_design(convert):
    model = LQS(convert(Y), convert(X))
    assert_array_equal(model.exog, X)
    assert_array_equal(model.endog, Y)
    assert model.k_constant == 1
    assert model.design.x.flags.c_contiguous
    assert_array_equal(model.design.new_rows(convert(X)).x, X)


@pytest.mark.parametrize("masked", [np.ma.array, Masked])
def test_a_mask_is_heeded_wherever_an_array_goes(masked):
    mask = X == 9
    matrix, vector = masked(X, mask=mask), masked(X[:, 1], mask=mask[:, 1])
    models = [
        *(LQS(Y, exog) for exog in (matrix, list(matrix), vector, list(vector))),
        LQS(Y, pd.DataFrame({"one": X[:, 0]}).assign(x=vector)),
        LQS(vector, X[:, 0]),
        LQS(Y, X, weights=vector),
        LQS(Y, X, subset=masked(np.ones(8, bool), mask=mask[:, 1])),
        LQS.from_formula("y ~ matrix - 1", {"y": Y}),
        LQS.from_formula("y ~ vector", {"y": Y}),
    ]
    for model in models:
        assert list(model.design.labels) == [0, 1, 2, 3, 4, 6, 7]
    assert np.isnan(models[0].design.new_rows(matrix[5]).x).all()
    assert np.isnan(models[-1].design.new_rows({"vector": vector[5]}).x).all()


def test_a_constant_is_detected_anywhere_and_never_added():
    assert LQS(Y, 5 * X[:, ::-1]).exog_names == ["x1", "const"]
    assert (LQS(Y, X[:, 1]).k_constant, LQS(Y, X[:, 1]).exog.shape) == (0, (8, 1))


def test_small_integers_do_not_overflow():
    data = {"y": Y, "x": (X[:, 1] * 14).astype(np.int8)}
    assert_array_equal(LQS.from_formula("y ~ I(x^3)", data).exog[:, 1], (X[:, 1] * 14) ** 3)


def test_long_identifiers_stay_distinct_levels():
    data = {"y": Y, "key": 2**60 + np.arange(8) % 2}
    assert LQS.from_formula("y ~ factor(key)", data).exog_names[1] == f"factor(key)[T.{2**60 + 1}]"


@pytest.mark.parametrize("odd", ["1,5", "n/a", " 3 ", "", "<0.1", "1.234,5", "12%", "$4", "−2"])
@pytest.mark.parametrize("dtype", [object, "string", "string[pyarrow]"])
@pytest.mark.parametrize("engine", ["r", "patsy"])
def test_numbers_left_as_text_are_refused(odd, dtype, engine):
    data = pd.DataFrame({"y": Y, "dose": pd.array([odd] * 4 + ["2"] * 4, dtype=dtype)})
    for formula in ("y ~ dose", "dose ~ y", "y ~ np.log(dose)", "y ~ I(dose > 2)"):
        with pytest.raises(InputError) as refusal:
            LQS.from_formula(formula, data, formula_engine=engine)
        assert "'dose' holds numbers as text" in str(refusal.value)
        assert repr(odd) in str(refusal.value)
    assert LQS.from_formula("y ~ C(dose)", data, formula_engine=engine).df_model == 1
    assert LQS.from_formula("y ~ dose", data.astype({"dose": "category"})).df_model == 1


@pytest.mark.parametrize(
    "values",
    [
        [1.5, 2, "n/a", 4, 5, 6, 7, 8],
        [f"{v} kg" for v in (1.5, 2, 2, 4, 5, 5, 7, 7)],
        ["n/a", "-"] * 4,
    ],
)
def test_other_text_that_stands_for_numbers(values):
    with pytest.raises(InputError, match="'x' holds numbers as text"):
        LQS.from_formula("y ~ x", {"y": Y, "x": values})
    with pytest.raises(InputError, match="'x' holds numbers as text"):
        LQS(Y, pd.DataFrame({"x": values}))


@pytest.mark.parametrize("names", [("18-25", "26-40"), ("1st", "2nd"), ("A1", "B2"), ("NA", "EU")])
def test_names_with_digits_are_levels(names):
    assert LQS.from_formula("y ~ g", {"y": Y, "g": names * 4}).df_model == 1


def test_a_european_csv_file():
    text = "y;x\n" + "".join(f"{y};{k},5\n" for k, y in enumerate(range(8)))
    with pytest.raises(InputError, match=r"'x' holds numbers as text.*'0,5'.*decimal"):
        LQS.from_formula("y ~ .", pd.read_csv(io.StringIO(text), sep=";"))


DAYS = pd.Series(pd.date_range("2024-01-01", periods=8))


@pytest.mark.parametrize("style", ["%Y-%m-%d", "%d.%m.%Y", "%b %d, %Y", "%H:%d"])
def test_dates_left_as_text_are_refused(style):
    when = DAYS.dt.strftime(style)
    with pytest.raises(InputError, match=r"'when' holds dates or times as text.*to_datetime"):
        LQS.from_formula("y ~ when", {"y": Y, "when": when})
    with pytest.raises(InputError, match="'when' holds dates or times as text"):
        LQS(Y, when.rename("when"))


def test_dates_can_be_converted_in_the_formula():
    design = LQS.from_formula("y ~ (when - when.min()).dt.days", {"y": Y, "when": DAYS}).design
    assert_array_equal(design.new_rows({"when": DAYS[5:]}).x[:, 1], [5, 6, 7])


@pytest.mark.parametrize(
    ("subset", "labels"),
    [
        (np.arange(8) % 2 == 0, "aceg"),
        (list("hgfe"), "hgfe"),
        (slice(4, None), "efgh"),
        (pd.Series([True] * 4 + [None] * 4, list("abcdefgh"), dtype="boolean"), "abcd"),
        ("x > 2 & y != 1", "aefh"),
        ("x > 2 and y != 1", "aefh"),
    ],
)
def test_subset(subset, labels):
    data = pd.DataFrame({"y": Y, "x": X[:, 1]}, index=list("abcdefgh"))
    design = LQS.from_formula("y ~ x", data, subset=subset).design
    assert list(design.labels) == list(labels)
    assert_array_equal(design.y, data.y[list(labels)])


@pytest.mark.parametrize(
    ("subset", "message"),
    [
        ([True, False], "has 2 values"),
        ([0, 1, 2, 99], "row 99"),
        ([0, 1] * 4, "convert it to bool"),
        (pd.Series([True] * 8, range(1, 9)), "other row labels"),
        ("1:5", "must be a condition"),
        ("x > 100", "no rows"),
        (3, "boolean mask"),
    ],
)
def test_bad_subset(subset, message):
    with pytest.raises(InputError, match=message):
        LQS.from_formula("y ~ x", {"y": Y, "x": X[:, 1]}, subset=subset)


def test_missing_raise_names_the_column_and_row():
    with pytest.raises(InputError, match="'y' is missing in row 2"):
        LQS.from_formula("y ~ k", FRAME, missing="raise")
    with pytest.raises(InputError, match="'k' is missing in row 3"):
        LQS(np.arange(12), FRAME[["k"]], missing="raise")


@pytest.mark.parametrize(
    ("endog", "exog", "message"),
    [
        (Y[:5], X, "5 rows, but exog has 8"),
        (X, Y, "The response comes first"),
        ("y ~ x", X, "from_formula"),
        (Y, [[1, 2], [3]], "differ in length"),
        (Y, X * 1j, "neither real"),
        (Y, X.astype(str), "numbers as text"),
        (pd.Series(Y)[::-1], pd.DataFrame(X), "different row labels"),
        (Y, pd.DataFrame(X, columns=["a", "a"]), "several columns named 'a'"),
        (Y, pd.DataFrame({"g": pd.Categorical(Y)}), "'g' is categorical"),
    ],
)
def test_bad_arrays(endog, exog, message):
    with pytest.raises(InputError, match=message):
        LQS(endog, exog)


@pytest.mark.parametrize("engine", ["r", "patsy"])
@pytest.mark.parametrize(
    ("new", "message"),
    [
        ({"k": [1], "g": ["z"]}, "'g' has the level 'z'"),
        ({"k": [1], "g": [0]}, "'g' has the level 0"),
        ({"k": ["1"], "g": ["a"]}, "'k' holds numbers as text"),
        ({"k": [np.inf], "g": ["a"]}, "'k' is infinite"),
        ({"K": [1], "g": ["a"]}, "no column 'k'. Did you mean 'K'"),
        (np.ones((1, 3)), "must be a table"),
    ],
)
def test_bad_new_data(new, message, engine):
    design = LQS.from_formula("y ~ k + g", FRAME, formula_engine=engine).design
    with pytest.raises(InputError, match=message):
        design.new_rows(new)


def test_new_data_in_other_forms():
    design = LQS.from_formula("y ~ log(k) + g", FRAME).design
    expected = [[1, np.log(2), 1]]
    for new in (
        {"k": 2, "g": "b"},
        FRAME.iloc[1],
        Table(ASTROPY | {"spectrum": np.ones((12, 3))})[1],
        pd.DataFrame({"g": pd.Categorical(["b"], ["b", "z", "a"]), "k": [2]}),
    ):
        assert_array_equal(design.new_rows(new).x, expected)
    assert design.new_rows(FRAME.iloc[:0]).x.shape == (0, 3)
    assert np.isnan(design.new_rows({"k": [None], "g": [None]}).x).all()


def test_new_frames_are_read_by_name():
    design = LQS(Y, pd.DataFrame(X, columns=["one", "x"])).design
    assert_array_equal(design.new_rows(pd.DataFrame({"x": [7], "z": 0, "one": 1})).x, [[1, 7]])
    with pytest.raises(InputError, match="have 3 columns"):
        design.new_rows(np.ones((2, 3)))


def test_a_labelled_series_is_read_by_name():
    design = LQS(Y, pd.DataFrame(X, columns=["one", "dose"])).design
    assert_array_equal(design.new_rows(pd.Series({"dose": 7, "one": 1})).x, [[1, 7]])
    assert_array_equal(design.new_rows(pd.Series([1, 7])).x, [[1, 7]])
    for labels in (["dosis", "one"], ["one", "dosis"], ["One", "Dose"]):
        with pytest.raises(InputError, match="The data have no column"):
            design.new_rows(pd.Series([7, 1], labels))
    with pytest.raises(InputError, match="no column 'x1'"):
        LQS(Y, X).design.new_rows(pd.DataFrame({"x": [7], "const": 1}))


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(3, 9, 2, name="row"),
        pd.Index([2.5, np.nan]),
        pd.Index(["a", None, "a"]),
        pd.Index([1, "a", (2, 3), datetime.date(2020, 1, 1)], tupleize_cols=False),
        pd.Index([1, None], dtype="Int64"),
        pd.date_range("2024-03-30", periods=3, tz="Europe/Paris"),
        pd.period_range("2024", periods=2, freq="M"),
        pd.to_timedelta([1, 2], unit="D"),
        pd.interval_range(0, 2),
        pd.CategoricalIndex(["b", "a"], ["b", "a", "c"], ordered=True),
        pd.MultiIndex.from_product([["a", "b"], [1, 2]], names=["g", None]),
    ],
    ids=lambda index: type(index).__name__,
)
def test_row_labels_survive_as_json(index):
    arrays = {}
    record = json.loads(json.dumps(index_to_json(index, arrays), allow_nan=False))
    assert not any(array.dtype.hasobject for array in arrays.values())
    restored = index_from_json(record, arrays)
    assert restored.equals(index)
    assert (restored.dtype, restored.names) == (index.dtype, index.names)
