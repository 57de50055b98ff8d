"""What a problem remembers must never outlive the coefficients or the response that it is about."""

import numpy as np

from robustlqs.problem import Problem

X = np.column_stack([np.ones(5), np.arange(5.0)])
LINE = Problem(X, np.array([0.0, 1, 2, 3, 40]), 4, 0)


def test_coefficients_that_were_changed_in_place_are_judged_anew():
    params = np.array([0.0, 1.0])
    assert (LINE.objective(params), LINE.is_exact_fit(params)) == (0, True)
    params[0] = 0.5
    assert (LINE.objective(params), LINE.is_exact_fit(params)) == (0.5, False)


def test_another_response_is_judged_anew():
    params = np.array([0.0, 1.0])
    assert (LINE.objective(params), LINE.largest_response) == (0, 40)
    other = LINE.with_response(LINE.y + 2)
    assert (other.objective(params), other.largest_response) == (2, 42)
    assert not other.is_exact_fit(params)
