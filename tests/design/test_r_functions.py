"""Every operator and function against R, on ties, gaps, unused levels and mixed types."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_equal

from robustlqs import LQS, InputError
from robustlqs.design.formula.evaluation import Evaluator
from robustlqs.design.formula.functions.summaries import SUMMARIES
from robustlqs.design.formula.levels import r_text
from robustlqs.design.formula.model_frame import ModelFrame
from robustlqs.design.formula.r.parser import parse
from robustlqs.design.formula.steps import R_FUNCTIONS
from tests.design.test_model_matrix import through_json

FOLDER = Path(__file__).parents[1] / "data" / "r" / "functions"
RECORDED = pd.read_csv(FOLDER / "out-values.csv", index_col=0, keep_default_na=False)
EDGES = pd.read_csv(FOLDER / "edges.csv", parse_dates=["day", "stamp"]).astype(
    {
        "u": pd.CategoricalDtype(["low", "mid", "high", "top"]),
        "o": pd.CategoricalDtype(["small", "medium", "large", "huge"], ordered=True),
    }
)
EDGES["n"] = pd.Categorical(EDGES.n.map("{:.0f}".format, na_action="ignore"), ["5", "10", "20"])

REFUSED = [
    # R gives NA, a factor's codes or a comparison of text, where a mistake is likelier.
    *("u + 1", "-u", "mean(u)", "cbind(x, u)", "ifelse(b, u, 0)", 'u < "top"', "n > 5"),
    *('o > "absent"', "s == 1", 'k == "2"', 'b == "TRUE"', "scale(x * 0)", "cut(x, 2.5)"),
    *(f"{name}(k, na.rm = FALSE)" for name in SUMMARIES if name != "quantile"),
    # R's columns or levels are degenerate.
    *("bs(tied, df = 7)", "bs(x, df = 2)", "bs(x, knots = 1.3)", "ns(tied, 5)"),
    *("cut(x * 0 + 5, 2)", "cut(x * 0, 2)"),
    # Arguments and types that are not offered.
    *("pnorm(k, 1, 2)", "pnorm(k, lower.tail = FALSE)", "pnorm(k, sd = -1)", "plogis(k, 1, 2)"),
    *("qnorm(x, mean = 1, sd = 2)", "qnorm(x, lower.tail = FALSE)", "qlogis(x, scale = 2)"),
    *("mean(tied, trim = 0.2)", "mean(tied, 0.5)", "var(x, tied)", "var(cbind(x, tied))"),
    *("mad(tied, constant = 1)", "mad(tied, 0)", "max(o, na.rm = TRUE)", "max(g, na.rm = TRUE)"),
    *("quantile(x, 0.3, type = 6)", "quantile(x, 0.3, names = FALSE)", "2 %in% k", "cbind(x, 1)"),
    *("poly(cbind(x, tied), degree = 2)", "poly(x, 2, simple = TRUE)", "ifelse(test = b, 1, 0)"),
    *('factor(u, labels = "L")', "factor(k, exclude = 2)", "factor(k, exclude = NULL)"),
    'factor(g, exclude = c("a", "B"))',
]
# What these mean here, in expressions that do not differ from R's.
DELIBERATE = {
    "mean(k)": "mean(k, na.rm = TRUE)",
    "factor(b) == 1": "factor(b) == TRUE",
    "factor(b) %in% 1": "factor(b) %in% TRUE",
    'ifelse(b, u, "none")': 'ifelse(b, as.character(u), "none")',
    "ifelse(TRUE, k, 0)": "k",
    "as.integer(e)": "trunc(e)",
    "as.integer(s)": 'trunc(as.numeric(ifelse(s == "0x1A", NA, s)))',
    "as.numeric(s)": 'as.numeric(ifelse(s == "0x1A", NA, s))',
    "cbind(first = x, k)": "cbind(k, x)",
    'relevel(o, "large")': 'factor(as.character(o), c("large", "small", "medium", "huge"))',
    'relevel(g, "b")': 'relevel(factor(g), "b")',
    "cut(b, 2)": "cut(as.numeric(b), 2)",
}


def evaluate(expression):
    evaluator, node = Evaluator(ModelFrame(EDGES)), parse(expression)
    return evaluator.counted(evaluator.evaluate(node), node).value


def described(value):
    """Return a value's kind, levels and entries as oracle.R writes them."""
    if isinstance(getattr(value, "dtype", None), pd.CategoricalDtype):
        kind = "ordered" if value.cat.ordered else "factor"
        return kind, list(map(r_text, value.cat.categories)), as_text(value)
    entries = np.asarray(value, dtype=object).ravel(order="F")
    kind = pd.api.types.infer_dtype(entries[~pd.isna(entries)])
    if kind in ("boolean", "string"):
        return "logical" if kind == "boolean" else "text", [], as_text(entries)
    return "number", [], [np.nan if pd.isna(entry) else float(entry) for entry in entries]


def as_text(entries):
    return ["<NA>" if pd.isna(entry) else r_text(entry) for entry in entries]


def respelt(text):
    """Spell numbers in one way: R prints 1e-04 and Inf, and pads Inf in an interval's name."""
    entries = text.replace(", Inf", ",Inf").split("|")
    return [str(float(v)) if re.fullmatch(r"-?([\d.]+(e.\d+)?|[Ii]nf)", v) else v for v in entries]


def assert_as_in_r(expression):
    kind, levels, values = RECORDED.loc[expression]
    if kind == "error":
        with pytest.raises(InputError):
            evaluate(expression)
        return
    our_kind, our_levels, ours = described(evaluate(expression))
    if set(values.split("|")) == {"<NA>"}:
        assert all(entry == "<NA>" or entry != entry for entry in ours)
    elif kind == "number":
        assert our_kind == kind
        expected = np.array(values.replace("<NA>", "nan").split("|"), dtype=float)
        assert_allclose(ours, expected, rtol=1e-12, atol=1e-13)
    else:
        assert (our_kind, respelt("|".join(our_levels))) == (kind, respelt(levels))
        assert respelt("|".join(ours)) == respelt(values)


@pytest.mark.filterwarnings("ignore:Degrees of freedom")
@pytest.mark.parametrize("expression", RECORDED.index.difference([*REFUSED, *DELIBERATE]))
def test_value_equals_r(expression):
    assert_as_in_r(expression)


@pytest.mark.parametrize("expression", REFUSED)
def test_what_is_not_offered_is_refused(expression):
    assert expression in RECORDED.index
    with pytest.raises(InputError, match="Cannot evaluate"):
        evaluate(expression)


@pytest.mark.parametrize(("expression", "meaning"), DELIBERATE.items())
def test_deliberate_differences(expression, meaning):
    assert expression in RECORDED.index
    assert_equal(described(evaluate(expression)), described(evaluate(meaning)))


def test_every_function_is_compared():
    called = set(re.findall(r"([\w.]+)\(", " ".join(RECORDED.index)))
    not_of_r = {"exp2", "exp10", "center", "standardize", "cr", "cs", "cc"}
    assert set(R_FUNCTIONS) - called == not_of_r | {"C"}  # test_model_matrix.py has the contrasts.


def test_a_logical_ifelse_is_a_factor():
    names = LQS.from_formula("x ~ ifelse(k > 1, TRUE, FALSE):tied", EDGES).exog_names
    assert [name.partition(")")[2] for name in names[1:]] == ["[False]:tied", "[True]:tied"]


@pytest.mark.parametrize(
    "term",
    [
        "as.numeric(as.factor(u))",
        "as.numeric(interaction(u, b, drop = TRUE))",
        "cut(x, seq(0, 1.4, 0.7))",
        "I(tied %in% seq(1, 13))",
    ],
)
def test_new_rows_are_coded_as_in_the_fit(term):
    design = LQS.from_formula(f"w ~ {term}", EDGES).design
    assert_equal(through_json(design).new_rows(EDGES.iloc[-1].to_dict()).x, design.x[-1:])


def test_a_combination_that_was_dropped_is_an_unseen_level():
    design = LQS.from_formula("w ~ as.numeric(interaction(u, b, drop = TRUE))", EDGES).design
    with pytest.raises(InputError, match=r"not seen the level 'mid\.TRUE'"):
        design.new_rows({"u": "mid", "b": True})


def test_numbers_turned_into_text_are_a_factor_in_the_order_of_text():
    data = {"y": [1.0, 2, 4, 3, 7, 5], "k": [4, 10, 6, 4, 10, 6]}
    model = LQS.from_formula("y ~ as.character(k)", data)
    assert model.exog_names[1:] == ["as.character(k)[T.4]", "as.character(k)[T.6]"]
    assert_equal(model.design.new_rows({"k": [6, 10]}).x, [[1, 0, 1], [1, 0, 0]])
