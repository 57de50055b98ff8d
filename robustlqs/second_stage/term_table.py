"""The Type II table of a second stage's terms."""

import numpy as np
import pandas as pd

from robustlqs._util.caller import warn
from robustlqs._util.hints import listing
from robustlqs.design.design import Design
from robustlqs.design.terms import full_terms, indicator_spans
from robustlqs.errors import RobustLQSWarning
from robustlqs.inference.estimate import Estimate
from robustlqs.inference.wald import FTest, TooFewClustersError, wald_test_of_term


def type_two_table(design: Design, estimate: Estimate) -> pd.DataFrame:
    """Test each term but the intercept, after all the terms that do not contain it."""
    terms = list(zip(full_terms(design), indicator_spans(design), strict=True))
    tested = [(term, span) for term, span in terms if term.variables]
    tests, untested, nothing = [], [], np.zeros((len(design.names), 0))
    for term, span in tested:
        others = [columns for other, columns in terms if not term.variables <= other.variables]
        try:
            tests.append(wald_test_of_term(estimate, np.hstack([nothing, *others]), span))
        except TooFewClustersError:
            tests.append(FTest(np.nan, np.nan, np.nan, np.nan))
            untested.append(term.name)
    if untested:
        warn(
            f"This covariance gives no valid test of {listing(untested)}, so the table has NaN "
            "there. Either single clusters determine such a term, as they do their own intercepts, "
            "or it has too many coefficients for so few clusters or rows. "
            "To test it, use another cov_type.",
            RobustLQSWarning,
        )
    names = pd.Index([term.name for term, _ in tested], name="term")
    return pd.DataFrame(tests, names, list(FTest._fields), dtype=float)
