"""What samples say about the work that a proof still needs."""

import math
import statistics
from typing import NamedTuple

from robustlqs.solvers.exact.portfolio import Portfolio
from robustlqs.solvers.exact.tree_size import Sampler

# A proof is given up only if this many samples all say so, since giving up wrongly costs most.
_AGREEING = 3
# A forecast of the whole proof rests on this many samples, whose largest may be at most this many
# times their smallest.
_SUPPORTING, _WIDEST_SPREAD = 5, 20.0


class _Sample(NamedTuple):
    """The estimated cost of the whole proof.

    Unless the sample `is_complete`, that is only a lower limit. It was allowed to stop at `enough`.
    """

    total: float
    is_complete: bool
    enough: float


class Forecast:
    """Samples of one proof. They are taken when needed, and afresh once its work has doubled."""

    def __init__(self, proof: Portfolio) -> None:
        self._proof, self._seeds = proof, 0
        self._samples: dict[int, _Sample] = {}
        self._sampled_at = 0.0
        self._is_outlived = False

    def exceeds(self, limit: float) -> bool:
        """Tell whether the proof looks to need more than this many further operations."""
        most = self._proof.cost + limit
        return limit < math.inf and all(
            self._sample(k, most).total > most for k in range(_AGREEING)
        )

    def total_cost(self, out_of_reach: float) -> float | None:
        """Return the likely cost of the whole proof, or None if the samples support no figure.

        A cost above `out_of_reach` is only a lower limit.
        """
        if self.exceeds(out_of_reach):
            return min(self._samples[k].total for k in range(_AGREEING))
        samples = [self._sample(k, out_of_reach) for k in range(_SUPPORTING)]
        totals = [sample.total for sample in samples]
        is_complete = all(each.is_complete or each.total > out_of_reach for each in samples)
        if self._is_outlived or not is_complete or max(totals) > _WIDEST_SPREAD * min(totals):
            return None
        return statistics.fmean(totals)

    def _sample(self, number: int, enough: float) -> _Sample:
        """Return the sample with this number, which need not go on beyond `enough` operations."""
        spent, samples = self._proof.cost, self._samples
        if spent > 2 * self._sampled_at:
            # Where many rows tie, a sample sees nothing of the lemmas that they will call for.
            complete = (each for each in samples.values() if each.is_complete)
            self._is_outlived = any(2 * each.total < spent for each in complete)
            samples.clear()
            self._sampled_at = spent
        known = samples.get(number)
        if known is None or (not known.is_complete and known.enough < known.total <= enough):
            self._seeds += 1
            sampler = Sampler(spent, self._seeds, enough - spent)
            total = spent + self._proof.remaining_cost(sampler)
            samples[number] = _Sample(total, sampler.is_complete, enough)
        return samples[number]
