"""Proofs by blocks and by patterns, each true or false by the width of one rule."""

import io
import json
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from robustlqs.problem import Problem
from robustlqs.proof.compiled.lqs import pattern_boxes as compiled
from robustlqs.proof.reference.lqs import blocks, pattern_boxes
from robustlqs.proof.reference.lqs.patterns import read_patterns
from robustlqs.proof.reference.reader import Reader
from robustlqs.proof.reference.scope import bounded_scope
from robustlqs.proof.reference.statement import read_statement
from tests.support.proofs import CHECKERS, CLOSED, LEMMA, checked
from tests.support.structured_proofs import TABLE, by_blocks, by_patterns

# In each of two blocks, one coefficient is to meet the responses 0 and 2.
PAIRS = Problem(np.repeat(np.eye(2), 2, axis=0), np.array([0.0, 2, 0, 2]), 3)


def by_pairs(problem, count, bound, **header):
    """Check a proof that each of the first blocks covers only one of its two rows."""
    proof = by_blocks(*[{}] * count, problem=problem, lower_bound=bound, params=[9, 9], **header)[1]
    proof = proof.replace(b"{}\n", b"")
    for k in range(count):
        block = {"rows": [2 * k, 2 * k + 1], "columns": [k], "q": 2, "absorbed": [], "cuts": []}
        block |= {"conflicts": 1, "branches": 1, "claims": 0}
        for record in block, {"lines": [0, 1], "multipliers": [-1, 1]}:
            proof += json.dumps(record).encode() + b"\n"
        proof += bytes(2)
    return checked(problem, proof).message


def opened(problem, proof):
    reader = Reader(io.BytesIO(proof), problem.n, problem.p)
    return reader, read_statement(reader, np.column_stack([problem.x, problem.y]).tolist(), None)


@pytest.mark.parametrize(("count", "least_q"), [(2, 3), (1, 4)])
def test_the_blocks_and_the_rows_outside_them_must_fall_short(count, least_q):
    assert "holds" in by_pairs(replace(PAIRS, q=least_q), count, 0.9)
    assert "together may cover" in by_pairs(replace(PAIRS, q=least_q - 1), count, 0.9)


@pytest.mark.parametrize("root", [1, 0.5])
def test_each_block_is_checked_with_its_weights(root):
    problem = replace(PAIRS, weights=np.full(4, root**2.0))
    assert "holds" in by_pairs(problem, 2, 0.99 * root)
    assert "may all be covered" in by_pairs(problem, 2, root)


@pytest.mark.parametrize("root", [1, 2])
def test_a_departure_raises_the_level_by_all_that_it_can_move_a_row(root):
    """The objective is 18, so the second coefficient is below 1.8e8 and moves a row by 0.67."""
    x = np.array([[1, 1], [1, 1 + 2.0**-28]])
    problem = Problem(x, np.array([0.0, 2]), 2, weights=np.full(2, root**2.0))
    assert "holds" in by_pairs(problem, 1, 0.32 * root, bounded=True)
    assert "may all be covered" in by_pairs(problem, 1, 0.34 * root, bounded=True)


def test_the_scope_reaches_as_far_as_it_says_in_the_model_and_in_a_block():
    problem = Problem(np.array([[1.0, 2], [2, 4]]), np.zeros(2), 2)
    statement = opened(*by_blocks(problem=problem, params=[1, -1]))[1]
    scope = bounded_scope(statement, Fraction(2))
    assert scope == [[1 - 2e7, -1 - 1e7], [1 + 2e7, -1 + 1e7]]  # The lower medians are 1, 2.
    block = blocks._of_block(replace(statement, scope=scope), {"columns": [0]}, [0, 1], 2)
    assert block.scope == [[-4e7 - 3], [4e7 + 3]]


@pytest.mark.parametrize("checker", CHECKERS)
def test_patterns_are_checked_with_their_weights(checker):
    problem = replace(TABLE, weights=np.where(np.arange(8) < 2, 1, 1 / 16))
    assert "calls closed" in checked(*by_patterns(problem=problem), checker).message


def test_groups_share_their_links_unless_they_have_slopes_of_their_own():
    crossed = replace(TABLE, x=np.column_stack([TABLE.x[:, :2], TABLE.x[:, 1] * TABLE.x[:, 2]]))
    assert "dependent that are not" in checked(*by_patterns(problem=crossed)).message
    assert checked(*by_patterns(problem=crossed, own_slopes=True, centres=[[0]] * 4))


@pytest.mark.parametrize("checker", [pattern_boxes, compiled])
def test_each_child_of_a_conflict_drops_its_own_row_and_no_other(checker):
    reader, statement = opened(*by_patterns())
    reader.record()
    claim = replace(read_patterns(reader.record(), statement), q=4)
    piece = bytes([LEMMA, CLOSED, CLOSED]), (0,)
    first, second = pattern_boxes.pattern_leaves(claim, [piece], [[0, 1]])
    assert (first.dropped, second.dropped) == ((0,), (1,))
    both = first._replace(dropped=(0, 1))
    assert checker.are_closed(claim, [both])
    assert not checker.are_closed(claim, [both, first])
