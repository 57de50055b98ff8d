"""Exact elimination and the choice of absorbed columns, against their definitions."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from robustlqs.problem import Constraints, Problem
from robustlqs.solvers.exact.elimination import as_integers, null_space
from robustlqs.solvers.exact.lqs.absorption import absorb
from tests.support.structured import CONTRASTS, coded


@pytest.mark.parametrize("axis", [0, 1, None])
def test_floats_become_integers_in_exact_proportion(axis):
    values = np.array([[0.1, -5e-324, 3.0], [1e300, 0.0, 0.7]])
    ratios = np.ma.masked_equal(values, 0).astype(object)
    for place, whole in np.ndenumerate(as_integers(values, axis)):
        if values[place]:
            ratios[place] = whole / Fraction(values[place])
        else:
            assert whole == 0
    for part in [ratios] if axis is None else ratios if axis else ratios.T:
        assert len(set(part.compressed())) == 1


@pytest.mark.parametrize("seed", range(20))
def test_the_null_space_has_one_direction_for_each_free_column(seed):
    rng = np.random.default_rng(seed)
    small = rng.integers(-2, 3, (9, rank := seed % 6)) @ rng.integers(-2, 3, (rank, 5))
    lines = small.astype(object) * 3**50
    last = None if seed % 2 else lambda entries, columns: int(np.flatnonzero(entries)[-1])
    directions, free, pivots = null_space(lines, last)
    assert len(pivots) == 5 - len(free) == np.linalg.matrix_rank(small)
    assert not pivots or np.linalg.matrix_rank(small[pivots]) == len(pivots)
    assert not (lines @ directions.T).any()
    np.testing.assert_array_equal(np.sign(directions[:, free].astype(float)), np.eye(len(free)))


def crossed_design(contrasts):
    first, second = coded(np.arange(60) % 3, contrasts), coded(np.arange(60) // 15, contrasts)
    both = (first[:, :, None] * second[:, None]).reshape(60, -1)
    x = np.hstack([np.ones((60, 1)), np.sqrt(np.arange(60.0))[:, None], first, second, both])
    return Problem(x, np.zeros(60), 40, 0)


@pytest.mark.parametrize("contrasts", CONTRASTS)
def test_an_interaction_is_absorbed_whole_under_any_contrasts(contrasts):
    absorption = absorb(crossed_design(contrasts), np.zeros(13))
    assert absorption.columns == [0, *range(2, 13)]
    assert len(absorption.pinned) == 12


def test_dummies_are_absorbed_when_the_intercept_is_constrained():
    limit = Constraints(
        -np.eye(13)[:1], np.zeros(1), np.zeros((0, 13)), np.zeros(0), None, [False] * 13
    )
    absorption = absorb(replace(crossed_design("treatment"), constraints=limit), np.zeros(13))
    assert absorption.columns == list(range(2, 13))
    assert absorption.pinned.tolist() == [True] + [False] * 11
