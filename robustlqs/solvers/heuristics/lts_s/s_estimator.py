"""The descent of the S-estimator with Tukey's biweight (Rousseeuw and Yohai 1984).

It minimises the rejection point c at which ``sum(1 - (1 - min(1, (r / c)**2))**3) = (n - p) / 2``.
The M-scale is c / k0, so the tuning constant k0 has no effect on the coefficients.
"""

import math

import numpy as np

from robustlqs._util.arrays import Floats
from robustlqs._util.jit import kernel, subkernel
from robustlqs.numerics.linalg import RANK_FLOOR, gather, orthogonalise
from robustlqs.numerics.whitening import Coordinates
from robustlqs.solvers.heuristics.lts_s.population import Descent
from robustlqs.solvers.heuristics.sampling import Sample
from robustlqs.solvers.heuristics.selection import PROGRESS, distances_from, kth_smallest

_EXACT_FIT = 1e-13  # Some hundred EPSILON, on data of unit size.


@subkernel
def _rejection_point(distances: Floats, p: int) -> float:
    """Solve for c, by Newton's method in 1 / c², where the equation is concave.

    The data are of unit size. Where half of the distances all but vanish, so does the result.
    """
    n = len(distances)
    median = kth_smallest(distances, (n + p + 1) // 2)
    if not _EXACT_FIT < median < math.inf:
        return median
    inverse = 0.2
    for _ in range(200):
        excess, slope = (n + p) / 2, 0.0
        factor = math.sqrt(inverse) / median
        for i in range(n):
            share = min((distances[i] * factor) ** 2, 1.0)
            excess -= (1 - share) ** 3
            slope += 3 * share * (1 - share) ** 2
        change = excess / slope if slope > 0 else 1.0
        inverse *= max(1 - change, 0.25)
        if abs(change) < 1e-8:
            break
    return median / math.sqrt(inverse)


@kernel
def _reweight(x: Floats, y: Floats, fits: Floats, steps: int) -> Floats:
    """Improve each fit in place by weighted least squares, and return their rejection points.

    Every step lowers the scale (Salibian-Barrera and Yohai 2006).
    """
    n, p = x.shape
    values, rows, trial = np.empty(len(fits)), np.empty(n, np.int64), np.empty(p)
    for k in range(len(fits)):
        for j in range(p):
            trial[j] = fits[k, j]
        values[k] = math.inf
        for step in range(steps + 1):
            distances = distances_from(x, y, trial)
            value = _rejection_point(distances, p)
            if not value < values[k] * PROGRESS:
                break
            values[k] = value
            for j in range(p):
                fits[k, j] = trial[j]
            if step == steps or value <= _EXACT_FIT:
                break
            count = p - p
            for i in range(n):
                rows[count], distances[count] = i, distances[i]
                count += distances[i] < value
            block = gather(x, y, rows[:count], trial, p - p)
            for j in range(p + 1):
                for i in range(count):
                    block[j, i] *= 1 - (distances[i] / value) ** 2
            orthogonalise(block, count, RANK_FLOOR)
            for j in range(p):
                trial[j] -= block[p, count + j]
    return values


def _run(space: Coordinates, sample: Sample, fits: Floats, steps: int) -> Floats:
    return _reweight(sample.of(space.z), sample.of(space.r), fits, steps)


REWEIGHTING = Descent(_run, starts=600, finalists=20, perturbations=12)  # Dearer than LTS's steps.
