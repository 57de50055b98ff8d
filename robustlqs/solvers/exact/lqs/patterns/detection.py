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

# A numeric column with few values is treated as discrete, as long as that makes at most this many
# patterns, with at least this many rows on average.
_MOST_PATTERNS, _FEWEST_ROWS = 48, 16


@dataclass(frozen=True, eq=False)
class Patterns:
    """The absorbed `columns`, each row's pattern on them, and each pattern's group and links.

    The patterns of one group have consecutive numbers.
    """

    columns: list[int]
    patterns: Ints
    groups: Ints
    links: Floats
    own_slopes: bool


def discrete_patterns(factors: Factors, *, with_ties: bool = False) -> tuple[list[int], Ints]:
    """Return the factors' columns and the numeric ones with few values, and each row's pattern.

    `with_ties` adds the numeric columns in which most rows have one value. The pattern search has
    no lemmas, so it could never bound the slope of such a column on an ordinary axis.
    """
    levels, columns, n = factors.levels, list(factors.columns), len(factors.levels[0])
    patterns, most = np.zeros(n, np.int64), min(_MOST_PATTERNS, n / _FEWEST_ROWS)
    for j in columns:
        patterns = crossed(patterns, levels[j])
    for j in sorted(set(range(len(levels))) - set(columns), key=lambda j: (levels[j].max(), j)):
        finer = crossed(patterns, levels[j])
        is_cheap = levels[j].max() < most and finer.max() < max(patterns.max() + 1, most)
        is_tied = 2 * np.bincount(levels[j]).max() > n and levels[j].max() < _FEWEST_ROWS
        if is_cheap or (with_ties and is_tied):
            patterns, columns = finer, [*columns, j]
    return sorted(columns), patterns


def finest_patterns(factors: Factors, most: float) -> tuple[list[int], Ints]:
    """Choose columns whose values combine into fewer than `most` patterns.

    Columns are added greedily, starting with those that have the fewest distinct values. Returns
    the columns, and the number of each row's pattern.
    """
    levels = factors.levels
    columns: list[int] = []
    patterns = np.zeros(len(levels[0]), np.int64)
    for j in sorted(range(len(levels)), key=lambda j: (levels[j].max(), j)):
        if (finer := crossed(patterns, levels[j])).max() + 1 < most:
            patterns, columns = finer, [*columns, j]
    return sorted(columns), patterns


def linked_patterns(x: Floats, factors: Factors) -> Patterns | None:
    """Group the discrete patterns by the largest factor, or return None if there is no factor."""
    if not factors.partitions:
        return None
    columns, patterns = discrete_patterns(factors, with_ties=True)
    if len(factors.columns) <= factors.partitions[0].max() + 1:
        # With only one factor, the plain boxes handle numeric columns more quickly than links do.
        columns, patterns = factors.columns, factors.partitions[0]
    sizes, main = np.bincount(patterns), factors.partitions[0]
    firsts = np.unique(patterns, return_index=True)[1]
    order = np.lexsort((-sizes, main[firsts]))
    firsts, sizes, groups = firsts[order], sizes[order], main[firsts[order]]
    indicators = [
        factors.levels[j][firsts] == level
        for j in factors.columns
        for level in range(factors.levels[j].max() + 1)
    ]
    # The links are the first independent indicators. With the rarest levels first, each factor's
    # commonest level is the one left out, and serves as its baseline.
    indicators.sort(key=lambda indicator: indicator @ sizes)
    candidates = np.column_stack([*indicators, x[firsts][:, columns]])
    differences = candidates - candidates[np.searchsorted(groups, groups)]
    chosen = independent_columns(differences)
    links = candidates[:, chosen] / _power_of_two(np.abs(differences[:, chosen]).max(axis=0))
    return Patterns(columns, np.argsort(order)[patterns], groups, links, False)


def sloped_patterns(x: Floats, factors: Factors) -> Patterns | None:
    """Absorb a factor that has one slope for each level, with those slopes, or return None.

    A level's slope shows in the columns that vary within the level and that the design still spans
    when they are set to zero outside it.
    """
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
    """Round down to a power of two, by which dividing is exact."""
    return np.ldexp(1.0, np.frexp(values)[1] - 1)
