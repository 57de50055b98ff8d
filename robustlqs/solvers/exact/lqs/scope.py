"""The bounded scope, for columns that depend on each other only up to rounding.

Coefficients near 1e16 might fit such rounding errors, so nothing can be proved about all of them.
Within the scope those errors move a residual by next to nothing, and the rows are widened by that.
"""

import numpy as np

from robustlqs._util.arrays import Floats
from robustlqs.solvers.exact.incumbent import Incumbent
from robustlqs.solvers.exact.lqs.regions import Region
from robustlqs.solvers.exact.reach import full_reach

# The slack is how far the columns' departures from exact dependence can move a residual within the
# scope. It may be at most this share of the objective, which admits rounding errors of up to 2,000
# EPSILON. A larger departure is real, and halving the boxes resolves it.
MOST_SLACK = 1e-5
# Multiplying by this factor rounds up a sum of a few thousand positive products, whose relative
# error is below 1e-12.
ROUNDING = 1 + 1e-12
# A proof covers this many times the required reach, so that it still holds after the fit has moved.
_ROOM = 2.0


def scope_of(incumbent: Incumbent, room: float = _ROOM, reach: Floats | None = None) -> Region:
    """Return a region that contains the bounded scope of the best fit.

    The region extends `room` times the reach from that fit, so it also contains the scopes of
    nearby fits. A certificate that is being proved again brings its own `reach`.
    """
    if reach is None:
        reach = full_reach(incumbent.problem, incumbent.params)
    with np.errstate(over="ignore"):
        return Region.around(incumbent.params, room * ROUNDING * reach)


def leaves_a_surplus(sizes: list[int], q: int) -> bool:
    """Tell whether more than q rows remain when the smallest level of a factor is left out.

    `sizes` has the number of rows in each level. As one level's slope goes to infinity, a fit can
    still cover the rows of all the other levels. If those are more than q, the boxes out there keep
    a surplus. For two levels the answer is always False, because the search by boxes quickly finds
    this out for itself.
    """
    return len(sizes) > 2 and sum(sizes) - min(sizes) > q


def slack_of(departures: Floats, roots: Floats, largest: Floats) -> float:
    """Return the most that the departures from exact dependence can move a weighted residual.

    `departures` has a size for each row and coefficient, and `largest` bounds the size of each
    coefficient. `roots` has the square roots of the rows' weights.
    """
    if not departures.any():
        return 0.0
    # A departure of zero moves nothing, even if its coefficient is unbounded.
    moves = np.zeros(departures.shape)
    with np.errstate(over="ignore"):
        np.multiply(departures, largest, out=moves, where=departures > 0)
        return float((moves.sum(axis=1) * roots).max()) * ROUNDING + 1e-300
