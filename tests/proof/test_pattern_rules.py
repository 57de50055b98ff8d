"""The rules for patterns, blocks and the bounded scope, on claims that no search has made."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from robustlqs.problem import Problem
from robustlqs.proof.compiled.lqs import pattern_boxes as compiled
from robustlqs.proof.reference.lqs import pattern_boxes as reference
from robustlqs.proof.reference.lqs.dependence import eliminate
from robustlqs.proof.reference.lqs.pattern_boxes import Leaf
from robustlqs.proof.reference.lqs.patterns import Pattern, PatternClaim, Replicates
from robustlqs.solvers.exact.elimination import departures
from tests.support.nasty import prove
from tests.support.proofs import CHECKERS, CLOSED, LEMMA, Parts, checked
from tests.support.structured_proofs import TABLE, by_patterns

D, K = 2, 2


def random_claim(rng, own_slopes):
    rows = iter(range(1000))

    def replicates():
        middles = rng.normal(size=rng.integers(1, 4))
        bands = {next(rows): (Fraction(m - 0.3), Fraction(m + 0.3)) for m in middles}
        return Replicates([*map(Fraction, rng.normal(size=D))], bands)

    def pattern():
        links = rng.integers(-1, 3, 1 if own_slopes else K).astype(float).tolist()
        return Pattern(links, [replicates() for _ in range(rng.integers(1, 4))])

    groups = [[pattern() for _ in range(rng.integers(1, 5))] for _ in range(2)]
    return PatternClaim(1, D, 0 if own_slopes else K, own_slopes, groups, [*range(next(rows))], 1)


def random_leaf(rng, claim):
    lows = np.concatenate([rng.uniform(-1, 0.7, D), [0.6], rng.normal(size=claim.k)])
    highs = lows + rng.uniform(0, 0.3, len(lows)) * rng.choice([0.01, 1])
    lows[D + 1 :][rng.random(claim.k) < 0.2] = -math.inf
    highs[D + 1 :][rng.random(claim.k) < 0.2] = math.inf
    return Leaf(
        lows.tolist(), highs.tolist(), tuple(rng.integers(5, size=rng.integers(3)).tolist())
    )


def most_covered(rng, claim, leaf):
    """Count the rows that some fits in the leaf cover, each through the ends of random bands."""
    point = rng.uniform(np.maximum(leaf.lows, -9), np.minimum(leaf.highs, 9))
    total = 0
    for group in claim.groups:
        rows = [
            [
                *pattern.links,
                *(float(v) * point[D] + np.array(each.form, float) @ point[:D] for v in band),
            ]
            for pattern in group
            for each in pattern.replicates
            for row, band in each.bands.items()
            if row not in leaf.dropped
        ]
        links, lows, highs = np.hsplit(np.reshape(rows, (-1, len(group[0].links) + 2)), [-2, -1])
        effects = rng.normal(size=(1, 200)) if claim.own_slopes else point[D + 1 :, None]
        lows, highs = lows - links @ effects, highs - links @ effects
        total += ((lows[:, None] <= lows) & (lows <= highs[:, None])).sum(axis=0).max(initial=0)
    return total


@pytest.mark.parametrize("own_slopes", [False, True])
def test_both_checkers_bound_what_fits_cover_alike(own_slopes):
    slack = []
    for seed in range(50):
        rng = np.random.default_rng(seed)
        claim = random_claim(rng, own_slopes)
        leaf = random_leaf(rng, claim)
        q = next(q for q in range(99) if compiled.are_closed(replace(claim, q=q), [leaf]))
        assert reference.are_closed(replace(claim, q=q), [leaf]), seed
        assert not reference.are_closed(replace(claim, q=q - 1), [leaf]), seed
        slack.append(q - 1 - max(most_covered(rng, claim, leaf) for _ in range(10)))
    assert min(slack) == 0
    assert np.median(slack) <= 1


@pytest.mark.parametrize("checker", CHECKERS)
def test_a_conflict_does_not_close_a_box_unless_each_child_is_closed(checker):
    assert checked(*by_patterns(), checker)
    assert checked(*by_patterns([LEMMA, CLOSED, CLOSED]), checker)
    forged = by_patterns([LEMMA, CLOSED, CLOSED], replace(TABLE, q=4))
    assert "calls closed" in checked(*forged, checker).message


def test_the_search_and_the_checker_find_the_same_departures():
    rng = np.random.default_rng(0)
    kept = rng.normal(size=(9, 3)).round(1)
    columns = np.hstack([kept[:, :1], kept[:, :1], kept, kept @ rng.normal(size=(3, 2))])
    for own, exact in zip(departures(columns, 5), eliminate(columns.tolist(), 5), strict=True):
        assert (own >= exact).all()
        assert own == pytest.approx(np.array(exact, float), rel=1e-14, abs=0)
    assert 0 < departures(columns, 5)[0].max() < 1e-14


@pytest.mark.parametrize("checker", CHECKERS)
def test_a_bounded_proof_holds_for_no_wider_scope(checker):
    x = np.arange(12) / 10
    y = np.array([1, 1.18, 1.12, 1.34, 1.57, 1.89, 2.1, 2.4, 2.89, 3.04, 3.35, 3.8])
    problem = Problem(np.column_stack([np.ones(12), x, np.maximum(x - 0.3, 0)]), y, 8, 0)
    proof = prove(problem)[0].proof
    assert checked(problem, proof, checker).scope == "bounded"
    everywhere, narrower = Parts(proof), Parts(proof)
    del everywhere.header["bounded"]
    for record, *_ in narrower.claims[:-1]:
        record["region"] = record["region"] and (0.45 * np.array(record["region"])).tolist()
    for forged in everywhere, narrower:
        assert "for unbounded slopes" in checked(problem, forged, checker).message
