"""Small proofs by hand, each true or false by the width of one rule."""

import numpy as np
import pytest

from robustlqs.problem import Problem
from robustlqs.proof.reference.trees import charts
from tests.support.proofs import CHECKERS, CLOSED, LEMMA, SPLIT, Parts, checked, sample

pytestmark = pytest.mark.parametrize("checker", CHECKERS)

POINT = {"origin": [], "searched": [], "basis": [], "centres": [[0]]}


def holds(problem, checker, record, tree=(CLOSED,), **header):
    parts = Parts.blank(problem, **header)
    parts.claims = [[record, bytes(tree), b""]]
    report = checked(problem, parts.recounted(), checker)
    assert report or "calls closed" in report.message
    return bool(report)


@pytest.mark.parametrize(("bound", "is_true"), [(0.999, True), (1, False)])
def test_rows_that_just_touch_are_covered(checker, bound, is_true):
    """Each pair of rows is at best 1 from a fit."""
    level = Problem(np.ones((2, 1)), np.array([-1.0, 1.0]), 2)
    assert holds(level, checker, POINT, absorbed=[0], lower_bound=bound) == is_true
    pinned = Problem(np.zeros((2, 1)), level.y, 2)
    assert holds(pinned, checker, POINT, absorbed=[0], lower_bound=bound) == is_true
    sloping = Problem(np.array([[1.0], [-2.0]]), np.array([0.0, -3.0]), 2)
    assert holds(sloping, checker, POINT, absorbed=[0], lower_bound=bound) == is_true


@pytest.mark.parametrize("limit", [0.0, 1.0])
def test_a_constraint_that_always_holds_closes_nothing(checker, limit):
    problem = Problem(np.ones((2, 1)), np.zeros(2), 2)
    limits = {"linear": [[0, limit]], "l1_columns": [], "l1_bound": None}
    header = {"absorbed": [0], "lower_bound": 1, "constraints": limits}
    assert not holds(problem, checker, POINT, **header)


def test_the_main_claim_comes_from_the_data(checker):
    problem = Problem(np.ones((2, 1)), np.zeros(2), 2)
    record = POINT | {"cells": [[0, 0, [0]]], "floors": [0], "constraints": [], "region": None}
    assert not holds(problem, checker, record, absorbed=[0], lower_bound=1)


def test_a_conflict_closes_no_box_of_a_lemma(checker):
    """Rows 0 and 1 are a conflict and each fills a cell, yet rows 0 and 2 score q without it."""
    problem = Problem(np.ones((3, 1)), np.array([0.0, 9.0, 0.0]), 2)
    lemma = {"cells": [[0, 0, [0]], [0, 0, [1]], [0, 0, [0, 1, 2]]], "centres": [[0]] * 3}
    lemma |= {"floors": [0], "constraints": [], "region": None}
    parts = Parts.blank(problem, absorbed=[0], lower_bound=1)
    parts.conflicts = [{"lines": [0, 1], "multipliers": [-1, 1]}]
    parts.claims = [[POINT | lemma, bytes([CLOSED]), b""], [POINT, bytes([LEMMA]), bytes(2)]]
    assert "calls closed" in checked(problem, parts.recounted(), checker).message


@pytest.mark.parametrize("slope", [-1e6, -3, 0.5, 3, 1e6])
def test_the_charts_reach_every_slope(checker, slope):
    """Both rows lie on the line of this slope, so no tree may close."""
    tree = [CLOSED]
    for depth in range(4):
        tree = [SPLIT + depth % 2, *tree, *tree]
    record = {"origin": [0], "searched": [0], "basis": [[1]], "centres": [[0, 0]]}
    problem = Problem(np.array([[1.0], [2.0]]), np.array([slope, 2 * slope]), 2)
    assert not holds(problem, checker, record, tree * 3, lower_bound=1e-3)
    ray = np.array([slope, 1]) / max(abs(slope), 1)
    assert any((lows <= ray).all() and (ray <= highs).all() for lows, highs in np.array(charts(1)))


@pytest.mark.parametrize(("excess", "is_met"), [(3e-9, True), (5e-9, False)])
@pytest.mark.parametrize("kind", ["linear", "l1_bound"])
def test_a_limit_is_eased_by_rounding_only(checker, kind, excess, is_met):
    problem = Problem(np.ones((1, 1)), np.zeros(1), 1)
    limits = {"linear": [], "l1_columns": [0], "l1_bound": None}
    limits[kind] = [[-1, 1]] if kind == "linear" else 1
    parts = Parts.blank(problem, params=[-1 - excess], constraints=limits)
    assert bool(checked(problem, parts, checker)) == is_met


def test_a_false_box_is_found_whichever_thread_has_it(checker, monkeypatch):
    monkeypatch.setattr("robustlqs.proof.compiled.lqs.boxes._WORK_PER_THREAD", 1)
    monkeypatch.setattr("robustlqs.proof.compiled.lqs.boxes.usable_cores", lambda: 2)
    problem, _, proof = sample("stackloss")
    assert checked(problem, proof, checker)
    parts = Parts(proof)
    tree = parts.claims[-1][1]
    last = max(tree.rfind(SPLIT + axis) for axis in range(4))
    parts.claims[-1][1] = tree[:last] + tree[last + 2 :]
    assert "calls closed" in checked(problem, parts, checker).message


@pytest.mark.parametrize("kind", ["linear", "l1_bound"])
@pytest.mark.parametrize(("response", "is_true"), [(3.0, True), (1 + 2**-40, False)])
def test_format_1_keeps_its_limits_if_a_point_within_them_is_as_good(
    checker, kind, response, is_true
):
    """The bound holds for b <= 1, but not for the file's b, which is a little more."""
    problem = Problem(np.ones((1, 1)), np.array([response]), 1)
    limits = {"linear": [], "l1_columns": [0], "l1_bound": None}
    limits[kind] = [[1, 1]] if kind == "linear" else 1
    header = {"params": [1 + 2**-41], "lower_bound": response - 1 - 2**-42, "constraints": limits}
    parts = Parts.blank(problem, cuts=[] if kind == "linear" else [[1]], **header)
    parts.conflicts, parts.branches = [{"lines": [0, 1], "multipliers": [1, -1]}], bytes(2)
    assert not checked(problem, parts.recounted(), checker)
    parts.signature = b"robustlqs proof 1\n"
    assert checked(problem, parts, checker).upper_bound == (2.0 if is_true else np.inf)


def test_a_lemma_is_assured_its_largest_bonus_and_no_more(checker):
    problem = Problem(np.ones((3, 1)), np.zeros(3), 3)
    lemma = {"cells": [[0, 1, [row]] for row in range(3)], "centres": [[0]] * 3}
    lemma |= {"floors": [1], "constraints": [], "region": None}
    parts = Parts.blank(problem, absorbed=[0], lower_bound=1)
    parts.claims = [[POINT | lemma, bytes([CLOSED]), b""], [POINT, bytes([LEMMA]), bytes(2)]]
    assert "may exceed" in checked(problem, parts.recounted(), checker).message
