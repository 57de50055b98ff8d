"""A point that meets the constraints exactly, for proofs in version 1 of the format.

Such a proof eases no limit, so some of its boxes may be closed for the stated limits only.
Both bounds then speak of the stated set, and the upper one needs a point in it.
"""

from contextlib import suppress
from fractions import Fraction

from robustlqs._util.exact_simplex import UndecidedError, exact_solution
from robustlqs.proof.reference.rational import dot
from robustlqs.proof.reference.statement import Constraints

_MOST_ENTRIES = 10**5  # A larger system would take seconds to write down in fractions.


def exactly_feasible(stated: Constraints, params: list[float]) -> list[Fraction] | None:
    """Return a point within the constraints, sought from `params`, or None.

    The simplex method is not trusted: its answer is checked here.
    """
    p, bounded = len(params), [] if stated.l1_bound is None else stated.l1_columns
    width = p + len(bounded)
    if (len(stated.linear) + 2 * len(bounded)) * width > _MOST_ENTRIES:
        return None
    lines = [[*factors, *[0.0] * len(bounded), limit] for *factors, limit in stated.linear]
    if stated.l1_bound is not None:  # A further variable caps each absolute value.
        lines.append([*[0.0] * p, *[1.0] * len(bounded), stated.l1_bound])
    for cap, column in enumerate(bounded, p):
        for sign in 1.0, -1.0:
            lines.append([sign * (j == column) - (j == cap) for j in range(width + 1)])
    exact = [list(map(Fraction, line)) for line in lines]
    start = list(map(Fraction, [*params, *(abs(params[column]) for column in bounded)]))
    with suppress(UndecidedError):
        move = exact_solution([[*a, c - dot(a, start)] for *a, c in exact], width)
        point = [value + change for value, change in zip(start, move or [], strict=False)]
        if point and all(dot(a, point) <= c for *a, c in exact):
            return point[:p]
    return None
