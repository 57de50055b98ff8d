"""The best constant under a quantile or trimmed criterion, for many sorted samples at once."""

import numpy as np

from robustlqs.arrays import Floats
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
        centres, values = np.concatenate(groups, axis=2)
    values[np.isnan(values)] = np.inf
    best = np.arange(len(ordered)), values.argmin(axis=1)
    return centres[best], values[best]


def _windows_holding(ordered: Floats, q: int, anchor: int) -> Floats:
    """Return the means, and the sums of squares about them, of the windows that hold `anchor`.

    Sums run outward from the anchor, so a huge value outside a window costs it no precision.
    """
    middle = ordered[:, anchor, None]
    offsets = ordered[:, anchor - q + 1 : anchor + q] - middle
    with np.errstate(over="ignore", invalid="ignore"):
        powers = np.stack([offsets, offsets**2])
        leftward = np.cumsum(powers[..., q - 1 :: -1], axis=2)[..., ::-1]
        rightward = np.cumsum(powers[..., q - 1 :], axis=2)
        sums, squares = leftward[..., : rightward.shape[2]] + rightward
        return np.stack([middle + sums / q, np.maximum(squares - sums**2 / q, 0.0)])
