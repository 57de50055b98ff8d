"""The best constant under a quantile or trimmed criterion, for many sorted samples at once."""

import numpy as np

from robustlqs._util.arrays import Floats
from robustlqs.problem import Criterion


def best_locations(ordered: Floats, q: int, criterion: Criterion) -> tuple[Floats, Floats]:
    """Return the best constant for each ascending line of `ordered`, and its objective.

    It is the centre of one window of q neighbours. Of equal windows the lowest wins.
    """
    n = ordered.shape[1]
    if criterion == "lqs":
        values = (ordered[:, q - 1 :] - ordered[:, : n - q + 1]) / 2
        centres = ordered[:, : n - q + 1] + values
    else:
        groups = [_windows_holding(ordered, q, anchor) for anchor in range(q - 1, n, q)]
        centres, values = (np.hstack(parts) for parts in zip(*groups, strict=True))
    values[np.isnan(values)] = np.inf
    best = np.arange(len(ordered)), values.argmin(axis=1)
    return centres[best], values[best]


def _windows_holding(ordered: Floats, q: int, anchor: int) -> tuple[Floats, Floats]:
    """Return the means, and the sums of squares about them, of the windows that hold `anchor`.

    Sums run outward from the anchor, so a huge value outside a window costs it no precision.
    """
    middle = ordered[:, anchor, None]
    offsets = ordered[:, anchor - q + 1 : anchor + q] - middle
    with np.errstate(over="ignore", invalid="ignore"):
        sums, squares = _outward_sums(offsets, q), _outward_sums(offsets * offsets, q)
        shifts = sums / q
        return middle + shifts, np.maximum(squares - sums * shifts, 0.0)


def _outward_sums(values: Floats, q: int) -> Floats:
    """Sum each window of q columns. All of them hold column q - 1, which is zero."""
    rightward = values[:, q - 1 :].cumsum(axis=1)
    leftward = values[:, q - 1 :: -1].cumsum(axis=1)[:, ::-1]
    return leftward[:, : rightward.shape[1]] + rightward
