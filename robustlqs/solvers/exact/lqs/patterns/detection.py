"""Choosing the patterns, groups and links of a design."""

from dataclasses import dataclass

import numpy as np

from robustlqs._util.arrays import Floats, Ints
from robustlqs.solvers.exact.lqs.factors import (
    Factors,
    crossed,
    independent_columns,
    members,
    numbered,
    sums_by,
)

# A numeric column with few values joins the patterns while they stay this few and this large.
_MOST_PATTERNS, _FEWEST_ROWS = 48, 16


@dataclass(frozen=True, eq=False)
class Patterns:
    """Each row's pattern on the absorbed `columns`, and each pattern's group and links.

    Patterns are numbered by group.
    """

    columns: list[int]
    patterns: Ints
    groups: Ints
    links: Floats
    own_slopes: bool


def linked_patterns(x: Floats, factors: Factors) -> Patterns | None:
    """Absorb all factors, and numeric columns with few values. Return None if there are none."""
    if not factors.partitions:
        return None
    n, p = x.shape
    patterns, columns = np.zeros(n, np.int64), list(factors.columns)
    for j in columns:
        patterns = crossed(patterns, factors.levels[j])
    for j in sorted(set(range(p)) - set(columns), key=lambda j: (factors.levels[j].max(), j)):
        finer = crossed(patterns, factors.levels[j])
        counts = np.bincount(factors.levels[j])
        # Without lemmas, a slope on which most rows agree could never be bounded.
        is_tied = 2 * counts.max() > n and len(counts) <= _FEWEST_ROWS
        if is_tied or finer.max() < max(patterns.max() + 1, min(_MOST_PATTERNS, n / _FEWEST_ROWS)):
            patterns, columns = finer, [*columns, j]

    sizes, main = np.bincount(patterns), factors.partitions[0]
    firsts = np.unique(patterns, return_index=True)[1]
    order = np.lexsort((-sizes, main[firsts]))
    firsts, sizes, groups = firsts[order], sizes[order], main[firsts[order]]
    indicators = [
        factors.levels[j][firsts] == level
        for j in factors.columns
        for level in range(factors.levels[j].max() + 1)
    ]
    # The rarest come first, so that each factor is measured from its commonest level.
    indicators.sort(key=lambda indicator: indicator @ sizes)
    candidates = np.column_stack([*indicators, x[firsts][:, columns]])
    differences = candidates - candidates[np.searchsorted(groups, groups)]
    chosen = independent_columns(differences)
    links = candidates[:, chosen] / _power_of_two(np.abs(differences[:, chosen]).max(axis=0))
    return Patterns(sorted(columns), np.argsort(order)[patterns], groups, links, False)


def sloped_patterns(x: Floats, factors: Factors) -> Patterns | None:
    """Absorb a factor that has one slope for each level, with those slopes; or return None."""
    best = None
    for groups in (partition for partition in factors.partitions if partition.any()):
        centred = x - (sums_by(groups, x) / np.bincount(groups)[:, None])[groups]
        parts, links, own = members(groups), np.zeros(len(x)), []
        varies = np.array([np.ptp(x[rows], axis=0) > 0 for rows in parts])
        centred *= varies[groups]
        spanned = np.column_stack([factors.spans(groups, column) for column in centred.T])
        for rows, candidates in zip(parts, map(np.flatnonzero, varies & spanned), strict=True):
            own.append(len(independent_columns(centred[rows][:, candidates])))
            if own[-1]:
                links[rows] = x[rows, _plainest(x[rows], candidates)]
        if max(own) == 1:
            columns = np.flatnonzero((spanned | ~varies).all(axis=0)).tolist()
            is_all = len(columns) == len(parts) + sum(own)
            if is_all and (best is None or len(columns) > len(best.columns)):
                patterns = crossed(groups, numbered(links))
                firsts = np.unique(patterns, return_index=True)[1]
                best = Patterns(columns, patterns, groups[firsts], links[firsts, None], True)
    return best


def _plainest(x: Floats, candidates: Ints) -> int:
    """Return the column with most distinct values, which rounding has merged least."""
    return int(max(candidates, key=lambda j: numbered(x[:, j]).max()))


def _power_of_two(values: Floats) -> Floats:
    return np.ldexp(1.0, np.frexp(values)[1] - 1)
