"""The twin of `reference.lqs.pattern_boxes.are_closed`."""

from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import islice

import numpy as np

from robustlqs._util.cores import usable_cores
from robustlqs.proof.compiled.lqs.pattern_counts import Layout, leaves_are_closed
from robustlqs.proof.reference.lqs.pattern_boxes import MOST_DROPPED, Leaf
from robustlqs.proof.reference.lqs.patterns import PatternClaim

_LARGEST = 1e302  # Two numbers of this size can be added and padded without overflow.
# One call checks this many leaves times rows, which takes a fraction of a second.
_ROWS_AT_ONCE = 2**20


def are_closed(claim: PatternClaim, leaves: Iterable[Leaf]) -> bool:
    """Tell whether the groups' scores add up to less than q in every leaf."""
    check, unread = partial(leaves_are_closed, _lay_out(claim), claim.q), iter(leaves)
    threads, size = usable_cores(), 1 + _ROWS_AT_ONCE // len(claim.twins)
    with ThreadPoolExecutor(threads) as pool:
        while batches := [batch for _ in range(threads) if (batch := list(islice(unread, size)))]:
            boxes = [np.array([leaf[:2] for leaf in batch]) for batch in batches]
            dropped = [np.array([*map(_padded, batch)], np.int64) for batch in batches]
            if not all(pool.map(check, boxes, dropped)):
                return False
    return True


def _padded(leaf: Leaf) -> tuple[int, ...]:
    return leaf.dropped + (-1,) * (MOST_DROPPED - len(leaf.dropped))


def _lay_out(claim: PatternClaim) -> Layout:
    """Round the claim's forms to nearest, and its bands outward."""
    patterns = [pattern for group in claim.groups for pattern in group]
    sets = [replicates for pattern in patterns for replicates in pattern.replicates]
    forms = np.array([each.form for each in sets], float).reshape(len(sets), claim.d)
    bands = np.array([band for each in sets for band in each.bands.values()], float)
    links = np.array([pattern.links for pattern in patterns], float).reshape(len(patterns), -1)
    with np.errstate(over="ignore"):
        if not all(np.abs(table).sum(axis=1).max() < _LARGEST for table in (forms, bands, links)):
            raise OverflowError
    return Layout(
        forms=forms,
        bands=np.nextafter(bands, [-np.inf, np.inf]),
        twins=np.array([claim.twins[row] for each in sets for row in each.bands], np.int64),
        sets=np.cumsum([0, *(len(each.bands) for each in sets)], dtype=np.int64),
        patterns=np.cumsum([0, *(len(each.replicates) for each in patterns)], dtype=np.int64),
        groups=np.cumsum([0, *map(len, claim.groups)], dtype=np.int64),
        links=links,
        own_slopes=claim.own_slopes,
    )
