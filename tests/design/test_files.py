"""Files as people save them, read by pandas.read_csv: the right model, or the cause is named."""

import io

import numpy as np
import pandas as pd
import pytest

from robustlqs import LQS, InputError, RobustLQSWarning, datasets

pytestmark = pytest.mark.filterwarnings("error::robustlqs.RobustLQSWarning")

DATA = pd.DataFrame(
    {
        "region": ["north", "south", "east"] * 4,
        "sales": [2.5, 7, 1.25, 8, 2, 8.5, 1, 8, 4, 5.5, 9, 3],
        "staff": [3, 1, 4, 1, 5, 9, 2, 6, 5, 3, 5, 8],
        "rent": [1.5, 2, 2.5, 1, 3, 2, 4, 1, 2, 3.5, 1, 2],
    }
)
TEXT = DATA.to_csv(index=False, lineterminator="\n")
EUROPEAN = DATA.to_csv(index=False, sep=";", decimal=",")
HEADER, _, BODY = TEXT.partition("\n")


def model_of(text, formula="sales ~ staff + region", engine="r", **reading):
    return LQS.from_formula(
        formula, pd.read_csv(io.StringIO(text), **reading), formula_engine=engine
    )


@pytest.mark.parametrize("engine", ["r", "patsy"])
@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (TEXT.replace(",", ";"), "sep=';'"),
        (TEXT.replace(",", "\t"), r"sep='\\t'"),
        (TEXT.replace(",", "|"), r"sep='\|'"),
        (TEXT.replace(",", "  "), r"sep=r'\\s\+'"),
        (EUROPEAN, "sep=';'.*decimal"),
        ("sep=;\n" + TEXT.replace(",", ";"), "skiprows=1"),
        ("Sales by shop,,,\n,,,\n" + TEXT, "title above its header"),
        ("Sales by shop\n" + TEXT, "title above its header"),
        ("Sales by shop\n" + TEXT.replace(",", ";"), "title above its header"),
        (",,,\n" * 30 + TEXT, "title above its header"),
        (BODY, "no header"),
        (TEXT.replace(",", ", "), "' sales' has stray spaces"),
        (TEXT.replace("sales", "Sales"), "Did you mean 'Sales'"),
        (TEXT.replace("region", "ï»¿region"), "wrong encoding"),
        (TEXT + TEXT, "second header line"),
    ],
)
def test_the_cause_of_a_refusal_is_named(text, cause, engine):
    with pytest.raises(InputError, match=cause):
        model_of(text, engine=engine)


def test_an_honest_misspelling_gets_no_other_cause():
    with pytest.raises(InputError, match=r"'Sales'\. Did you mean 'sales'\?$"):
        model_of(TEXT, "Sales ~ staff")


@pytest.mark.parametrize("engine", ["r", "patsy"])
@pytest.mark.parametrize(
    ("usual", "stray", "quoted"),
    [
        ("north", "North", "'North', 'north'"),
        ("north", "north ", "'north', 'north '"),
        ("far north", "far\u00a0north", r"'far north', 'far\\xa0north'"),
        ("north", "north\u200b", r"'north', 'north\\u200b'"),
        ("caf\u00e9", "cafe\u0301", r"'cafe\\u0301', 'caf\\xe9'"),
        ("north", "north.", r"'north', 'north\.'"),
        ("north", " NA", "the level ' NA'"),
        ("north", " ", "the level ' '"),
    ],
)
def test_levels_that_look_alike_are_quoted(usual, stray, quoted, engine):
    text = TEXT.replace("north", "?", 1).replace("north", usual).replace("?", stray)
    with pytest.warns(RobustLQSWarning, match=quoted):
        assert model_of(text, engine=engine).df_model == 4


@pytest.mark.parametrize(
    ("text", "formula", "reading", "row"),
    [
        (TEXT + "Total,59.75,52,25.5", "sales ~ staff + region", {}, r"Row 12 \('Total'\)"),
        (TEXT + "GRAND TOTAL:,60,,", "log(sales) ~ 1", {}, r"Row 12 \('GRAND TOTAL:'\)"),
        (TEXT + "Sum,59.75,4.3,", "sales ~ staff", {"index_col": 0}, "Row 'Sum'"),
        (TEXT + ",59.75,52,25.5", "sales ~ staff", {}, "Row 12 holds"),
        (f"{HEADER}\nCountry,59.75,52,25.5\n{BODY}", "sales ~ rent", {}, "Row 0 holds"),
    ],
)
def test_a_row_of_totals_is_named(text, formula, reading, row):
    with pytest.warns(RobustLQSWarning, match=f"{row}.*'sales'"):
        assert model_of(text, formula, **reading).nobs == 13


def test_totals_in_arrays_and_totals_left_out():
    data = pd.read_csv(io.StringIO(TEXT + "Total,59.75,52,25.5"))
    with pytest.warns(RobustLQSWarning, match="Row 12 holds the sum"):
        LQS(data.sales, data[["staff"]])
    assert LQS.from_formula("sales ~ staff", data, subset="region != 'Total'").nobs == 12


def test_rows_that_end_in_a_separator():
    text = f"{HEADER}\n" + BODY.replace("\n", ",\n")
    with pytest.warns(RobustLQSWarning, match="index_col=False"):
        model_of(text, "sales ~ staff")
    assert model_of(TEXT.replace("\n", ",\n"), "sales ~ staff").nobs == 12
    noted = DATA.assign(notes=np.nan)
    for honest in (noted[noted.staff > 1], noted.sort_values("rent"), pd.concat([noted, noted])):
        assert LQS.from_formula("sales ~ staff", honest).nobs == len(honest)


def test_saved_row_numbers_do_not_enter_a_model_unnoticed():
    with pytest.warns(RobustLQSWarning, match="'Unnamed: 0' is among the regressors"):
        model_of(DATA.to_csv(), "sales ~ .")
    assert model_of(DATA.to_csv(), "sales ~ `Unnamed: 0`").df_model == 1


@pytest.mark.parametrize("name", datasets.names())
def test_honest_data_raise_no_warning(name):
    data = datasets.load(name)
    assert LQS.from_formula(f"`{data.select_dtypes('number').columns[-1]}` ~ .", data).nobs


def test_sums_that_arise_by_chance_raise_no_warning():
    dose = [1, 1, 2, 4, 8, 16, 32, 64]
    assert LQS.from_formula("y ~ dose", {"y": np.sqrt(dose), "dose": dose}).nobs == 8
    rng = np.random.default_rng(0)
    for _ in range(100):
        counts = pd.DataFrame(rng.poisson(1.0, (12, 3)), columns=list("yab"))
        assert LQS.from_formula("y ~ a + b", counts).nobs == 12


def test_footers_of_several_rows_and_subtotals_are_named():
    mean, total = "Average,4.98,4.33,2.13\n", "Total,59.75,52,25.5\n"
    subtotals = "Subtotal,29.25,23,12\nSubtotal,30.5,29,13.5\n"
    for footer, message in [
        (mean, r"Row 12 \('Average'\) holds the mean"),
        (total + mean, r"Row 12 \('Total'\) holds the sum"),
        (mean + total, r"Row 12 \('Average'\) holds the mean"),
        (subtotals + total, r"Row 1[34] \('(Subt|T)otal'\) holds the sum"),
    ]:
        with pytest.warns(RobustLQSWarning, match=f"{message}.*'sales'"):
            model_of(TEXT + footer, "sales ~ staff + region")
    graded = (TEXT + mean).replace("north", "Average")
    assert model_of(graded, "sales ~ staff + region").nobs == 13
