"""The bounded scope, for columns that depend on each other only up to rounding.

Coefficients near 1e16 might fit such rounding errors, so nothing can be proved about all of them.
Within the scope those errors move a residual by next to nothing, and the rows are widened by that.
"""

import numpy as np

from robustlqs._util.arrays import Floats
from robustlqs.solvers.exact.incumbent import Incumbent
from robustlqs.solvers.exact.lqs.regions import Region
from robustlqs.solvers.exact.reach import full_reach

# Of the objective: the most that rounding, of up to 2,000 EPSILON, moves a residual in the scope.
# A larger departure from dependence is real, and halving resolves it.
MOST_SLACK = 1e-5
ROUNDING = 1 + 1e-12  # A sum of a few thousand positive products errs by less.
_ROOM = 2.0  # Times the scope, so that a proof still holds after the fit has moved.


def scope_of(incumbent: Incumbent, room: float = _ROOM, reach: Floats | None = None) -> Region:
    """Return a region that holds the scope of the best fit, and with `room` of those near it.

    A certificate that is being proved again brings its own `reach`.
    """
    if reach is None:
        reach = full_reach(incumbent.problem, incumbent.params)
    with np.errstate(over="ignore"):
        return Region.around(incumbent.params, room * ROUNDING * reach)


def leaves_a_surplus(sizes: list[int], q: int) -> bool:
    """Tell whether over q rows stay possible as one level's slope goes to infinity.

    With two levels the boxes are quick to find that out for themselves.
    """
    return len(sizes) > 2 and sum(sizes) - min(sizes) > q


def slack_of(departures: Floats, roots: Floats, largest: Floats) -> float:
    """Return the most that coefficients of these sizes make of the rows' departures."""
    if not departures.any():
        return 0.0
    moves = np.zeros(departures.shape)  # Even an unbounded coefficient makes nothing of a zero.
    with np.errstate(over="ignore"):
        np.multiply(departures, largest, out=moves, where=departures > 0)
        return float((moves.sum(axis=1) * roots).max()) * ROUNDING + 1e-300
