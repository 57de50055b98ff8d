"""Dates, time stamps and durations as variables, in the unit that their names state."""

import datetime
import pickle
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from astropy.time import Time
from numpy.testing import assert_allclose, assert_array_equal

from robustlqs import LQS, InputError, LQSResults, RobustLQSWarning, lqs
from tests.design.test_model_matrix import through_json

pytestmark = pytest.mark.filterwarnings("error::robustlqs.RobustLQSWarning")

STEPS = np.array([0, 1, 2, 4, 7, 11, 30, 31, 45, 60, 61, 90.0])
Y = np.array([2.0, 7, 1, 8, 2, 8, 1, 8, 4, 5, 9, 3])
DAYS = pd.Series(pd.Timestamp("2024-02-27") + pd.to_timedelta(STEPS, "D"))
SINCE_1970 = 19780 + STEPS
STAMPS = DAYS + pd.Timedelta("6h 0.25s")
SECONDS = SINCE_1970 * 86400 + 21600.25
PARIS = STAMPS.dt.tz_localize("UTC").dt.tz_convert("Europe/Paris")
SPANS = DAYS - DAYS[0]
DATA = pd.DataFrame({"y": Y, "day": DAYS, "stamp": STAMPS, "paris": PARIS, "span": SPANS})
DATA["g"] = list("ab") * 6

FORMS = {
    **{f"days in {unit}": (DAYS.dt.as_unit(unit), "days", SINCE_1970) for unit in ("s", "ns")},
    "numpy days": (DAYS.to_numpy().astype("M8[D]"), "days", SINCE_1970),
    "date objects": (list(DAYS.dt.date), "days", SINCE_1970),
    "periods": (DAYS.dt.to_period("D"), "days", SINCE_1970),
    "polars dates": (pl.Series(list(DAYS.dt.date)), "days", SINCE_1970),
    "arrow dates": (pa.array(list(DAYS.dt.date)), "days", SINCE_1970),
    "arrow column": (DAYS.astype("date32[pyarrow]"), "days", SINCE_1970),
    "astropy": (Time(DAYS.to_numpy()), "days", SINCE_1970),
    "stamps": (STAMPS, "seconds", SECONDS),
    "datetime objects": (STAMPS.astype(object), "seconds", SECONDS),
    "zoned": (PARIS, "seconds", SECONDS),
    "mixed offsets": ([datetime.datetime.fromisoformat(str(t)) for t in PARIS], "seconds", SECONDS),
    "polars zoned": (pl.from_pandas(PARIS), "seconds", SECONDS),
    "arrow zoned": (PARIS.astype("timestamp[ms, Asia/Tokyo][pyarrow]"), "seconds", SECONDS),
    "durations": (-SPANS, "days", -STEPS),
    "timedelta objects": ([datetime.timedelta(hours=k) for k in STEPS], "seconds", STEPS * 3600),
    "polars durations": (pl.from_pandas(SPANS / -48), "seconds", STEPS * -1800),
    "times of day": (
        [datetime.time(k // 60, k % 60) for k in map(int, STEPS)],
        "seconds",
        STEPS * 60,
    ),
}


@pytest.mark.parametrize("engine", ["r", "patsy", "arrays"])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_time(form, engine):
    column, unit, expected = FORMS[form]
    if engine == "arrays":
        design = LQS(Y, {"one": 1, "t": column}).design
    else:
        design = LQS.from_formula("y ~ t", {"y": Y, "t": column}, formula_engine=engine).design
    assert design.names[1] == design.terms[1].name == f"t[{unit}]"
    assert_array_equal(design.x[:, 1], expected)
    for saved in (through_json(design), pickle.loads(pickle.dumps(design))):
        assert_array_equal(saved.new_rows({"one": 1, "t": column[3:5]}).x, design.x[3:5])


@pytest.mark.parametrize(
    ("term", "name", "expected"),
    [
        ("as.numeric(day)", "as.numeric(day[days])", SINCE_1970),
        ("as.numeric(paris)", "as.numeric(paris[seconds])", SECONDS),
        ("I(day - min(day))", "I(day - min(day))[days]", STEPS),
        ("I(day - mean(day))", "I(day - mean(day))[days]", STEPS - STEPS.mean()),
        ("I((day - min(day)) / 7)", "I((day - min(day))[days]/7)", STEPS / 7),
        ("I(stamp - day + span)", "I(stamp - day + span)[seconds]", STEPS * 86400 + 21600.25),
        ("I(span / 2 + stamp)", "I(span[days]/2 + stamp[days])", STEPS / 2 + SECONDS / 86400),
        ("I(span / np.timedelta64(1, 'h'))", 'I(span[days]/np.timedelta64(1, "h"))', STEPS * 24),
        ("as.numeric(span, units = 'weeks')", 'as.numeric(span, units = "weeks")', STEPS / 7),
        ("as.Date(paris)", "as.Date(paris)[days]", SINCE_1970),
        ("sqrt(span)", "sqrt(span[days])", np.sqrt(STEPS)),
        ("pmax(day, as.Date('2024-03-02'))", None, np.maximum(SINCE_1970, 19784)),
        ("I(paris >= '2024-03-02 07:00')", None, STEPS >= 4),
        ("I(paris - as.Date('2024-02-27'))", None, STEPS * 86400 + 25200.25),
        ("I(day %in% c('2024-02-28', '2024-03-02'))", None, np.isin(STEPS, [1, 4])),
        ("g + day:g", "g[b]:day[days]", SINCE_1970 * (DATA.g == "b")),
        ("poly(day, 2)", "poly(day[days], 2)[2]", None),
        ("ns(stamp, 2)", "ns(stamp[seconds], 2)[2]", None),
    ],
)
def test_times_in_expressions(term, name, expected):
    design = LQS.from_formula(f"y ~ {term}", DATA).design
    if expected is None:
        expected = LQS.from_formula(f"y ~ {term}", DATA.assign(day=STEPS, stamp=STEPS)).exog[:, -1]
    assert name in (None, design.names[-1])
    assert_allclose(design.x[:, -1], expected, rtol=1e-12, atol=1e-11)
    assert_allclose(through_json(design).new_rows(DATA.iloc[-1].to_dict()).x, design.x[-1:])


def test_a_response_and_its_offset_share_a_unit():
    model = LQS.from_formula("stamp ~ y + offset(day)", DATA)
    assert model.endog_names == "stamp[seconds]"
    assert_array_equal(model.design.y, np.full(12, 21600.25))
    assert LQS(DATA.span, Y).endog_names == "span[days]"


BUILDERS = [
    lambda column: LQS.from_formula("y ~ t - 1", {"y": Y, "t": column}).design,
    lambda column: (
        LQS.from_formula("y ~ t - 1", {"y": Y, "t": column}, formula_engine="patsy").design
    ),
    lambda column: LQS(Y, column.rename("t").to_frame()).design,
]


@pytest.mark.parametrize("build", BUILDERS)
def test_new_times_keep_the_unit_of_the_fit(build):
    noon = pd.Series(pd.to_datetime(["2024-02-27 12:00", None]))
    for new in (noon.dt.as_unit("s"), noon.dt.as_unit("ns"), ["2024-02-27T12:00", None]):
        assert_array_equal(build(DAYS).new_rows({"t": new}).x[:, 0], [19780.5, np.nan])
    assert build(STAMPS).new_rows({"t": datetime.date(1970, 1, 2)}).x[0, 0] == 86400
    assert np.isnan(build(PARIS).new_rows({"t": [None]}).x).all()
    assert_array_equal(
        build(PARIS).new_rows({"t": PARIS.dt.tz_convert("Asia/Tokyo")}).x[:, 0], SECONDS
    )


@pytest.mark.parametrize("build", BUILDERS)
@pytest.mark.parametrize(
    ("fitted", "new", "message"),
    [
        (DAYS, [19780], "held dates or time stamps"),
        (DAYS, ["01/02/2024"], "held dates or time stamps"),
        (DAYS, SPANS, "held dates or time stamps"),
        (DAYS, PARIS, "without a time zone"),
        (PARIS, STAMPS, "with a time zone"),
        (SPANS, DAYS, "held durations"),
        (pd.Series(STEPS), DAYS, "holds dates or times"),
    ],
)
def test_new_data_of_another_kind_are_refused(build, fitted, new, message):
    with pytest.raises(InputError, match=f"'t' .*{message}"):
        build(fitted).new_rows({"t": new})


def test_parts_of_new_stamps_are_read_in_the_zone_of_the_fit():
    design = LQS.from_formula("y ~ paris.dt.hour", DATA).design
    assert_array_equal(design.new_rows({"paris": PARIS.dt.tz_convert("UTC")}).x, design.x)


def test_unnamed_arrays_of_times():
    design = LQS(Y, DAYS.to_numpy()).design
    assert design.names == ("x1[days]",)
    assert design.new_rows(datetime.date(1970, 1, 3)).x[0, 0] == 2
    mixed = LQS(Y, DATA[["day", "span"]].assign(one=1.0, span=SPANS * Y).to_numpy())
    assert mixed.exog_names == ["x1[days]", "x2[days]", "const"]
    assert_array_equal(mixed.design.new_rows(mixed.exog).x, mixed.exog)


def test_a_missing_time_is_a_missing_row():
    data = DATA.assign(day=DAYS.mask(Y == 8))
    assert list(LQS.from_formula("y ~ day", data).design.dropped) == [3, 5, 7]
    assert list(LQS(Y, data[["day"]]).design.dropped) == [3, 5, 7]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formula": "y ~ cut(day, 3)"}, "holds dates or times"),
        ({"formula": "y ~ I(paris - stamp)"}, "'stamp' has no time zone"),
        ({"formula": "y ~ pmax(paris, stamp)"}, "only some of its times have a zone"),
        ({"formula": "y ~ as.numeric(day, units = 'days')"}, "units are for durations"),
        ({"formula": "y ~ g + offset(span)"}, "give the offset's unit"),
        ({"formula": "y ~ as.Date(g)"}, "'a' does not have the format"),
        ({"formula": "y ~ day", "subset": "span > 3"}, "takes a time as a number"),
        ({"formula": "y ~ day", "weights": "span"}, "holds dates or times"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        LQS.from_formula(data=DATA, **options)


def test_text_among_dates_is_quoted():
    with pytest.raises(InputError, match=r"'t' mixes 'n/a' with values such as datetime\.date"):
        LQS.from_formula("y ~ t", {"y": Y, "t": ["n/a", *DAYS.dt.date[1:]]})


def test_stamps_too_close_for_a_count_from_1970():
    data = {"y": Y, "t": DAYS[0].as_unit("ns") + pd.to_timedelta(STEPS * 10_001, "ns")}
    with pytest.warns(RobustLQSWarning, match=r"I\(t - min\(t\)\)"):
        LQS.from_formula("y ~ t", data)
    assert_allclose(LQS.from_formula("y ~ I(t - min(t))", data).exog[:, 1], STEPS * 10_001e-9)


def test_a_trend_is_fitted_constrained_saved_and_predicted(tmp_path):
    data = DATA.assign(y=3 + 0.5 * STEPS + Y / 100)
    res = lqs("y ~ day", data, constraints="day[days] >= 0", method="fast", n_jobs=1)
    assert res.params["day[days]"] == pytest.approx(0.5, abs=0.01)
    res.save(tmp_path / "fit.lqs")
    new = {"day": [datetime.date(2024, 3, 8)]}
    assert LQSResults.load(tmp_path / "fit.lqs").predict(new)[0] == pytest.approx(8, abs=0.1)


@pytest.mark.parametrize("engine", ["r", "patsy"])
@pytest.mark.parametrize(
    "term",
    [
        "I((day - day.min()).dt.days)",
        "I(day - day.min())",
        "I((x - np.mean(x)) / x.std())",
        "I(x > x.quantile(0.5))",
        "I(x / max(x))",
        "I(Q('x') - np.median(Q('x')))",
        "center(x / x.max())",
    ],
)
def test_a_summary_keeps_its_value_from_the_fit(term, engine):
    data = DATA.assign(x=STEPS)
    design = LQS.from_formula(f"y ~ {term}", data, formula_engine=engine).design
    for saved in (design, through_json(design), pickle.loads(pickle.dumps(design))):
        assert_allclose(saved.new_rows(data.iloc[7:9]).x, design.x[7:9])


@pytest.mark.parametrize("engine", ["r", "patsy"])
@pytest.mark.parametrize(
    "term", ["elapsed(day)", "x.rank()", "x.shift()", "np.cumsum(x)", "high(x)"]
)
def test_code_that_pools_the_rows_is_announced_at_prediction(term, engine):
    def elapsed(day):
        return (day - day.min()).dt.days

    def high(x):
        return x > x.median()

    data = DATA.assign(x=STEPS)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* is undefined in 1 of the rows")
        design = LQS.from_formula(f"y ~ {term}", data, formula_engine=engine).design
    with pytest.warns(RobustLQSWarning, match="depends on the other rows"):
        design.new_rows(data.iloc[7:9])
    assert through_json(design).encoder.regressors[0].pooled
