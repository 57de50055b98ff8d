"""On one random box of a random claim, both checkers draw the line at the same place."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from robustlqs.proof.compiled.lqs import boxes as compiled
from robustlqs.proof.compiled.lqs.counting import enclose
from robustlqs.proof.compiled.lqs.table import tabulate
from robustlqs.proof.reference.lqs import boxes as reference
from robustlqs.proof.reference.lqs.claims import Cell, Claim, check_applies
from robustlqs.proof.reference.lqs.lines import Lines
from robustlqs.proof.reference.reader import CLOSED, LEMMA, SPLIT, ProofError

N, GROUPS, SLOPES, CONSTRAINTS = 24, 3, 3, 2


def random_lines(rng):
    count = N + CONSTRAINTS
    values = rng.normal(size=(count, SLOPES + 1))
    values[N:, -1] += 2
    divisors = rng.uniform(0.5, 2, count) * rng.choice([-1, 1], count)
    roots = rng.uniform(0.5, 2, count)
    divisors[N:] = roots[N:] = 1
    return Lines(
        n=N,
        q=1,
        level=rng.uniform(0.1, 0.6),
        values=values.tolist(),
        slopes=list(range(SLOPES)),
        divisors=divisors.tolist(),
        roots=roots.tolist(),
        groups=[row % GROUPS for row in range(N)],
        pinned=[True, False, False],
    )


def random_claim(rng, is_main):
    cells = [Cell(group, 0, list(range(group, N, GROUPS))) for group in range(GROUPS)]
    floors, region, d = [0] * GROUPS, None, SLOPES
    if not is_main:
        cells = [
            Cell(cell.group, int(rng.integers(3)), rng.permutation(cell.rows)[:size].tolist())
            for cell in cells
            for size in rng.integers(1, 9, rng.integers(3))
        ]
        floors, d = rng.integers(5, size=GROUPS).tolist(), int(rng.integers(SLOPES + 1))
        region = (rng.uniform(0, 0.3, (2, SLOPES)) * [[-1], [1]]).tolist()
    searched = rng.permutation(SLOPES)[:d].tolist()
    directions = {
        own: [int(rng.choice([-2, 1, 3])) * (j == own or j in searched) for j in range(SLOPES)]
        for own in sorted(set(range(SLOPES)) - set(searched))
    }
    origin, basis = rng.normal(0, 0.1, SLOPES).tolist(), rng.normal(size=(d, d)).tolist()
    centres = rng.normal(0, 0.3, (len(cells), d + 1)).tolist()
    constraints = list(range(N, N + CONSTRAINTS))
    return Claim(
        cells, floors, constraints, region, origin, searched, basis, directions, centres, 1
    )


def only_chart(monkeypatch, rng, d):
    lows = np.append(rng.uniform(-1, 0.7, d), rng.uniform(0.1, 0.7))
    box = [lows.tolist(), (lows + rng.uniform(0, 0.3, d + 1)).tolist()]
    for checker in "reference", "compiled":
        monkeypatch.setattr(f"robustlqs.proof.{checker}.trees.charts", lambda d: [box])
    return box


def accepts(checker, claim, lines, tree, lemmas=(), conflicts=()):
    piece = bytes(tree), (0,) * tree.count(LEMMA)
    try:
        checker.check_boxes(claim, lines, [piece], list(lemmas), list(conflicts))
    except ProofError:
        return False
    return True


def least_q(claim, lines, tree, conflicts=()):
    """Return the least q that the reference accepts, and require the same of its twin."""
    low, high = 0, 2 * N
    while high - low > 1:
        q = (low + high) // 2
        holds = accepts(reference, claim, replace(lines, q=q), tree, (), conflicts)
        low, high = (low, q) if holds else (q, high)
    assert accepts(compiled, claim, replace(lines, q=high), tree, (), conflicts)
    assert low == 0 or not accepts(compiled, claim, replace(lines, q=low), tree, (), conflicts)
    return high


def random_tree(rng, d, depth):
    if not depth:
        return [CLOSED]
    halves = (random_tree(rng, d, depth - 1) for _ in range(2))
    return [SPLIT + int(rng.integers(d + 1)), *next(halves), *next(halves)]


@pytest.mark.parametrize("is_main", [True, False])
def test_boxes_close_at_the_same_q(monkeypatch, is_main):
    found = set()
    for seed in range(60):
        rng = np.random.default_rng(seed)
        lines, claim = random_lines(rng), random_claim(rng, is_main)
        only_chart(monkeypatch, rng, len(claim.searched))
        tree = random_tree(rng, len(claim.searched), 6 if seed % 12 == 0 else seed % 2)
        found.add(least_q(claim, lines, tree))
    assert 1 in found
    assert len(found) > 8


def test_a_conflict_closes_the_same_boxes(monkeypatch):
    gains = []
    for seed in range(80):
        rng = np.random.default_rng(seed)
        lines, claim = random_lines(rng), random_claim(rng, is_main=True)
        only_chart(monkeypatch, rng, SLOPES)
        tree = random_tree(rng, SLOPES, 5 if seed % 16 == 0 else 0)
        conflicts = [rng.permutation(N)[:2].tolist() for _ in range(2)]
        gains.append(least_q(claim, lines, tree) - least_q(claim, lines, tree, conflicts))
    assert set(gains) == {0, 1}


def test_a_lemma_closes_the_same_boxes(monkeypatch):
    verdicts = []
    for seed in range(300):
        rng = np.random.default_rng(seed)
        lines = replace(random_lines(rng), q=0)
        claim = replace(random_claim(rng, is_main=seed % 2), constraints=[])
        lemma = replace(random_claim(rng, is_main=False), constraints=[], region=None)
        only_chart(monkeypatch, rng, len(claim.searched))
        verdicts.append(accepts(reference, claim, lines, [LEMMA], [lemma]))
        assert accepts(compiled, claim, lines, [LEMMA], [lemma]) == verdicts[-1]
    assert 50 < sum(verdicts) < 250


@pytest.mark.parametrize("seed", range(6))
def test_a_region_must_hold_the_slopes_at_every_corner(monkeypatch, seed):
    rng = np.random.default_rng(seed)
    claim = replace(random_claim(rng, is_main=True), basis=np.diag(rng.normal(size=3)).tolist())
    box = np.array(only_chart(monkeypatch, rng, SLOPES))
    moves = [np.array(claim.basis) @ w / t for w in box[:, :-1] for t in box[:, -1]]
    slopes = claim.origin + np.array(moves)[:, np.argsort(claim.searched)]
    region = np.array([slopes.min(axis=0) - 1e-9, slopes.max(axis=0) + 1e-9])
    inner = replace(claim, region=(region + np.array([[1e-9], [-1e-9]])).tolist())
    for citing in claim, inner:
        check_applies(replace(claim, region=region.tolist()), citing, [box.tolist()])
        for end, slope in np.ndindex(region.shape):
            cut = region.copy()
            cut[end, slope] += (2e-9, -2e-9)[end]
            with pytest.raises(ProofError, match="outside"):
                check_applies(replace(claim, region=cut.tolist()), citing, [box.tolist()])


@pytest.mark.parametrize("checker", [reference, compiled])
def test_rounding_never_closes_a_box_in_which_rows_just_meet(monkeypatch, checker):
    """The level is the least float at which the two rows can share an intercept at this point."""
    for seed in range(150):
        rng = np.random.default_rng(seed)
        cell, slope = Cell(0, 0, [0, 1]), float(rng.normal() * 1e3)
        x = rng.normal(size=2)
        y = x * slope + rng.normal(size=2)
        apart = (
            Fraction(y[0]) - Fraction(y[1]) - (Fraction(x[0]) - Fraction(x[1])) * Fraction(slope)
        )
        level = np.nextafter(float(abs(apart) / 2), 9)
        values = np.column_stack([x, y]).tolist()
        lines = Lines(2, 2, level, values, [0], [1.0] * 2, [1.0] * 2, [0, 0], [False])
        claim = Claim([cell], [0], [], None, [0.0], [0], [[slope]], {}, [[0.0, 0.0]], 1)
        for name in "reference", "compiled":
            monkeypatch.setattr(f"robustlqs.proof.{name}.trees.charts", lambda d: [[[1.0] * 2] * 2])
        assert not accepts(checker, claim, lines, [CLOSED])
        assert accepts(checker, claim, replace(lines, level=level - 1e-9), [CLOSED])


def test_the_compiled_intervals_hold_the_exact_ones():
    for seed in range(10):
        rng = np.random.default_rng(seed)
        lines, claim = random_lines(rng), random_claim(rng, is_main=seed % 2)
        d, table = len(claim.searched), tabulate(claim, lines)
        exact = np.array(reference._tabulate(claim, lines)).reshape(-1, 2, d + 1)
        assert (table[d] <= exact[:, 0, d]).all()
        assert (table[d + 1] >= exact[:, 1, d]).all()
        point, spans = rng.uniform(0, 1, d + 1), np.empty((2, table.shape[1]))
        enclose(table, np.array([point, point]), 0, table.shape[1], spans)
        values = exact @ np.array([Fraction(value) for value in point])
        assert (spans[0] <= values[:, 0]).all()
        assert (spans[1] >= values[:, 1]).all()


@pytest.mark.parametrize("seed", [0, 3, 6, 26])
def test_narrowing_at_a_subtree_loses_no_intercept_and_no_row_of_a_conflict(monkeypatch, seed):
    """The seeds are ones at which a narrowing that did either would close too much."""
    rng = np.random.default_rng(seed)
    lines, claim = random_lines(rng), random_claim(rng, is_main=True)
    only_chart(monkeypatch, rng, SLOPES)
    conflicts = [rng.permutation(N)[:2].tolist() for _ in range(4)]
    least_q(claim, lines, random_tree(rng, SLOPES, 5), conflicts)
