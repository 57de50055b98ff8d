"""What the summary says, in text, HTML and LaTeX."""

import re
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

from robustlqs import LQS, ExactFitWarning, InputError, lqs, lts, mass
from robustlqs.report import wording
from tests.support.fits import DATA_A, regression, results_at, stackloss_fit

MARKUP = r"<b>R&D</b> 5% $a_1^2$ \input{x} #~"


def words(summary):
    return " ".join(str(summary).split())


def test_the_stackloss_report():
    summary = stackloss_fit().summary()
    for rendering in (summary.as_text(), summary.as_html(), summary.as_latex()):
        for figure in ("0.702381", "0.981321", "-40.0208", "0.797686", "optimal", "global"):
            assert figure in rendering
    assert "Proved optimal: no coefficients at all" in words(summary)
    assert "unique" not in words(summary)
    assert max(map(len, str(summary).splitlines())) <= 78


@pytest.mark.parametrize(("rule", "alpha"), [("calibrated", 0.05), ("classic", 0.1)])
def test_the_coefficient_table_is_that_of_the_reweighted_fit(rule, alpha):
    res = stackloss_fit()
    fit = res.reweighted(rule)
    line = re.findall(r"^Water.Temp (.*)", str(res.summary(rule, alpha=alpha)), re.MULTILINE)[1]
    columns = np.column_stack([fit.params, fit.bse, fit.tvalues, fit.pvalues, fit.conf_int(alpha)])
    np.testing.assert_allclose(np.array(line.split(), float), columns[2], atol=5e-4)


@pytest.mark.parametrize(
    ("claims", "phrases"),
    [
        ({}, ["Not proved optimal", "heuristic", "anywhere from 0 to 0.15"]),
        ({"status": "time_limit", "lower_bound": 0.12}, ["Not proved", "time limit", "most 20%"]),
        ({"status": "optimal", "lower_bound": 0.149999999}, ["below 0.1499999."]),
        ({"status": "interrupted"}, ["Not proved optimal", "interrupted", "from 0 to"]),
        ({"status": "unresolved", "lower_bound": 0.135}, ["Not proved", "rounding", "most 10%"]),
        ({"status": "optimal", "lower_bound": 0.12}, ["only within the requested gap", "20%"]),
        ({"status": "optimal", "lower_bound": 0.15, "scope": "box"}, ["may lie outside the box"]),
        ({"status": "time_limit", "lower_bound": 0.1, "scope": "box"}, ["inside the box"]),
        ({"status": "optimal", "lower_bound": 0.15, "scope": "constrained"}, ["the constraints"]),
    ],
)
def test_the_verdict_claims_no_more_than_the_certificate(claims, phrases):
    text = words(results_at(LQS.from_formula("y ~ x", DATA_A), [0.05, 1], **claims).summary())
    assert [phrase for phrase in phrases if phrase not in text] == []


def test_a_long_list_of_outliers_is_cut_after_the_worst():
    y, x = regression(0, n=200)
    y[:40] += 100 * np.arange(1, 41)
    labels = [f"row{number}" for number in range(200)]
    res = results_at(LQS(pd.Series(y, labels), x), [1, 1, 1])
    text = str(res.summary())
    assert re.findall(r"row\d+", text) == labels[39:24:-1]
    assert f"and {(res.weights == 0).sum() - 15} more" in text


def test_tied_optima_and_dropped_rows_are_mentioned():
    layout = {"g": np.repeat(list("abcd"), 3), "y": np.repeat(range(4), 3) + [-0.1, 0, 0.1] * 4}
    assert "need not be unique" in words(lqs("y ~ g", layout).summary())
    gappy = DATA_A.assign(y=DATA_A["y"].mask(DATA_A["x"] == 2))
    assert "Dropped as missing: 1 " in words(lqs("y ~ x", gappy).summary())
    assert "Least Trimmed Squares" in words(lts("y ~ x", DATA_A).summary())


def test_a_missing_constant_is_mentioned():
    assert "no constant term" in words(LQS(DATA_A["y"], DATA_A["x"]).fit().summary())
    assert "no constant term" not in words(stackloss_fit().summary())


def test_an_s_estimate_is_said_to_minimise_its_own_objective_only():
    results = mass.lqs("y ~ x", DATA_A, method="S", nsamp=20).results
    assert "best possible objective" in words(results.summary())
    # Release 0.1.0 described an S fit by the objective of LQS, and its files still open.
    assert "minimises the biweight scale" in wording.optimality(results.certificate, False, True)


def test_an_exact_fit_has_no_approximate_standard_errors():
    with pytest.warns(ExactFitWarning):
        res = lqs("y ~ x", DATA_A.assign(y=[1, 2, 3, 4, 5, 6, 7, 30, 40]))
    for stage in (res, res.reweighted(), res.one_step()):
        assert "approximate" not in words(stage.summary())


@pytest.mark.parametrize("stage", [None, "reweighted", "one_step"])
def test_names_and_labels_stay_text(stage):
    data = DATA_A.set_axis([f"<i>{row}_" for row in range(9)])
    exog = pd.DataFrame({"const": 1.0, MARKUP: data["x"]})
    res = LQS(data["y"].rename("<u>y&"), exog).fit()
    summary = (res if stage is None else getattr(res, stage)()).summary()
    page = ElementTree.fromstring(f"<div>{summary._repr_html_()}</div>")
    assert not {"b", "i", "u"} & {element.tag for element in page.iter()}
    assert MARKUP in "".join(page.itertext())
    latex = summary.as_latex()
    assert r"R\&D" in latex
    assert r"\input" not in latex
    assert not re.search(r"(?<!\\)[%$#_^~<>]", latex)


@pytest.mark.parametrize("alpha", [0, 95, "0.05", np.nan])
def test_a_bad_level_is_refused(alpha):
    with pytest.raises(InputError, match="alpha"):
        stackloss_fit().summary(alpha=alpha)


def test_a_summary_imports_no_slow_library(run_python):
    script = (
        "import sys, numpy, robustlqs\n"
        "y = numpy.sin(numpy.arange(20))\n"
        "str(robustlqs.LQS(y, numpy.vander(numpy.arange(20), 2)).fit().summary())\n"
        "print(*{'statsmodels', 'scipy.stats', 'matplotlib'} & set(sys.modules))"
    )
    assert run_python(script).split() == []
