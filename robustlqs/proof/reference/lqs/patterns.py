"""Reading a proof by patterns: rows that share an intercept, and how intercepts are linked."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from robustlqs.proof.reference.lqs.dependence import eliminate, widened
from robustlqs.proof.reference.rational import dot, is_invertible
from robustlqs.proof.reference.reader import (
    Record,
    integer,
    listed,
    matrix,
    positions,
    require,
    vector,
)
from robustlqs.proof.reference.statement import Statement

# A node is one byte, which can name no more axes than this.
_MOST_AXES = 254
# The links are limited because the time to eliminate them grows as the fourth power of their
# number.
_MOST_LINKS = 32


@dataclass(frozen=True)
class Replicates:
    """Rows with the same regressors.

    Row i is covered when its pattern's intercept is ``v t + form @ w`` for a v in `bands[i]`.
    """

    form: list[Fraction]
    bands: dict[int, tuple[Fraction, Fraction]]


@dataclass(frozen=True)
class Pattern:
    """Rows whose intercept is their group's plus ``links @ coefficients``."""

    links: list[float]
    replicates: list[Replicates]


@dataclass(frozen=True)
class PatternClaim:
    """No d slopes and k coefficients of the links let the groups cover q rows.

    With `own_slopes` k is 0, and each group has a coefficient of its own for the one link.
    `twins` gives for each row the position of the first row that is identical to it.
    """

    q: int
    d: int
    k: int
    own_slopes: bool
    groups: list[list[Pattern]]
    twins: list[int]
    boxes: int


def read_patterns(record: Record, statement: Statement) -> PatternClaim:
    """Check that the groups and links can stand for the absorbed columns, and pose the claim."""
    rows, p = statement.rows, len(statement.params)
    absorbed = positions(statement.header.get("absorbed"), "absorbed", p)
    slopes = sorted(set(range(p)) - set(absorbed))
    groups = _read_groups(record.get("groups"), len(rows))
    own_slopes, entries = record.get("own_slopes") is True, listed(record.get("links"), "links")
    d, width = len(slopes), 1 if own_slopes or not entries else len(listed(entries[0], "links"))
    require(d + width < _MOST_AXES and width <= _MOST_LINKS, "its patterns have too many axes")
    unread = iter(matrix(entries, "links", sum(map(len, groups)), width))
    links = [[next(unread) for _ in group] for group in groups]
    level = Fraction(_level(statement, absorbed, groups, links, own_slopes))

    basis = matrix(record.get("basis"), "basis", d, d)
    require(is_invertible(basis), "the basis of its patterns may not be invertible")
    change = [*zip(*basis, strict=True), vector(record.get("origin"), "origin", d)]
    count = len(groups) + (len(groups) if own_slopes else width)
    centres = matrix(record.get("centres"), "centres", count, d + 1)
    posed: list[list[Pattern]] = [[] for _ in groups]
    for number, group in enumerate(groups):
        effects = [centres[len(groups) + number]] if own_slopes else centres[len(groups) :]
        # The product of a row's [u, 1, links] with each of `axes` is an entry of its z. Its product
        # with `origin` is what is taken off its response.
        shifts = zip(centres[number], *effects, strict=True)
        *axes, origin = [
            [*map(Fraction, a), *map(Fraction, b)] for a, b in zip(change, shifts, strict=True)
        ]
        for members, link in zip(group, links[number], strict=True):
            found: dict[tuple[float, ...], Replicates] = {}
            for row in members:
                u, rest = tuple(rows[row][j] for j in slopes), [Fraction(1), *map(Fraction, link)]
                exact = list(map(Fraction, u))
                if u not in found:
                    form = [dot(rest, axis[d:]) - dot(exact, axis) for axis in axes]
                    found[u] = Replicates(form, {})
                middle = Fraction(rows[row][p]) - dot([*exact, *rest], origin)
                half = level / Fraction(statement.roots[row])
                found[u].bands[row] = middle - half, middle + half
            posed[number].append(Pattern(link, list(found.values())))
    firsts: dict[tuple[float, ...], int] = {}
    twins = [firsts.setdefault((*row, statement.roots[i]), i) for i, row in enumerate(rows)]
    boxes = integer(record.get("boxes"), "boxes")
    return PatternClaim(statement.q, d, 0 if own_slopes else width, own_slopes, posed, twins, boxes)


def _read_groups(value: Any, n: int) -> list[list[list[int]]]:
    groups = [
        [positions(pattern, "groups", n) for pattern in listed(group, "groups")]
        for group in listed(value, "groups")
    ]
    patterns = [pattern for group in groups for pattern in group]
    is_partition = sorted(row for pattern in patterns for row in pattern) == list(range(n))
    require(
        is_partition and all(groups) and all(patterns), "its patterns do not share out the rows"
    )
    return groups


def _level(
    statement: Statement,
    absorbed: list[int],
    groups: list[list[list[int]]],
    links: list[list[list[float]]],
    own_slopes: bool,
) -> float:
    """Return the level at which a row counts as covered, widened for inexact dependence.

    The groups and links may explain the absorbed columns only up to small departures. The level is
    raised by the most that those departures can move a residual.
    """
    parts: list[dict[int, list[Fraction]]] = []
    for group, own in zip(groups, links, strict=True):
        values, heaviest = [], []
        for members, link in zip(group, own, strict=True):
            distinct = {tuple(statement.rows[row][j] for j in absorbed) for row in members}
            require(len(distinct) == 1, "the rows of a pattern differ on an absorbed column")
            values.append([*map(Fraction, link), *map(Fraction, distinct.pop())])
            heaviest.append(max(members, key=statement.roots.__getitem__))
        if own_slopes or not parts:
            parts.append({})
        for row, entries in zip(heaviest, values, strict=True):
            parts[-1][row] = [a - b for a, b in zip(entries, values[0], strict=True)]
    kept = len(links[0][0])
    departures = [row for part in parts for row in eliminate(list(part.values()), kept)[0]]
    return widened(statement, departures, [row for part in parts for row in part], absorbed)
