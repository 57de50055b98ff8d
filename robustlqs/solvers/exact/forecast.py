"""What samples say about the work that a proof still needs.

Each sample estimates the cost of the whole proof without bias. But most samples fall short of it
and a few overshoot by far, so their mean is the best guess and their least is a cautious one.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from robustlqs.solvers.exact.portfolio import Portfolio
from robustlqs.solvers.exact.tree_size import Sampler

_JUDGING = 3  # At least this many samples decide whether to give a proof up.
# An optional proof is judged by Wald's sequential test of the samples' mean. A sample counts for at
# most this many times the limit, so that one wild sample cannot end a proof.
_HIGHEST_RATIO = 4.0
# The test adds up each sample's excess over the limit, as a share of the limit, until the sum
# leaves this range. Near the limit an excess has a standard deviation of about one, so a proof that
# fits with a fifth of the time to spare is seldom given up.
_FITTING_SUM, _EXCEEDING_SUM = -5.0, 8.0
# The test gets a sample for each _WORK_PER_SAMPLE operations of the proof so far, which is more
# than a sample takes. Samples run on one core, so with many workers it gets only one for each
# _SECONDS_PER_SAMPLE of the proof's time. If the samples run out, the sum must exceed a threshold
# that falls from _EXCEEDING_SUM to zero as their number rises to the most.
_WORK_PER_SAMPLE, _SECONDS_PER_SAMPLE, _MOST_SAMPLES = 5e7, 0.02, 40
# Once the work left in the limit is below this many times the work so far, the test is not made.
# Giving up would save little by then, and the samples might take the time that the proof needs.
_LATE = 2.0
# A forecast of the whole proof rests on this many samples, whose largest may be at most this many
# times their smallest.
_SUPPORTING, _WIDEST_SPREAD = 5, 20.0
# Nor may it exceed this many times the work so far. Samples see nothing of the lemmas that tied
# rows call for, and too little of a larger tree has been searched to tell whether it needs them.
_FARTHEST_FORECAST = 1000.0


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

    def surely_exceeds(self, limit: float) -> bool:
        """Tell whether all the samples show more than this many further operations."""
        most = self._proof.cost + limit
        return limit < math.inf and all(self._sample(k, most).total > most for k in range(_JUDGING))

    def exceeds_sequentially(
        self, limit: float, seconds: float, should_stop: Callable[[], bool]
    ) -> bool:
        """Tell whether the mean exceeds this many further operations, by as many samples as needed.

        A proof that is far from the limit takes a few samples, and one that is near it takes many.
        The proof has had these `seconds` so far.
        """
        if not _LATE * self._proof.cost < limit < math.inf:
            return self.surely_exceeds(limit)
        most, excess = self._proof.cost + limit, 0.0
        earned = min(self._proof.cost / _WORK_PER_SAMPLE, seconds / _SECONDS_PER_SAMPLE)
        count = min(_JUDGING + int(earned), _MOST_SAMPLES)
        for number in range(count):
            total = self._sample(number, _HIGHEST_RATIO * most).total
            excess += min(total / most, _HIGHEST_RATIO) - 1
            if not _FITTING_SUM < excess < _EXCEEDING_SUM or should_stop():
                break
        return excess > _EXCEEDING_SUM * (1 - count / _MOST_SAMPLES)

    def likely_exceeds(self, limit: float) -> bool:
        """Tell whether the mean of the samples shows more than this many further operations."""
        return self._mean(_JUDGING, self._proof.cost + limit) > self._proof.cost + limit

    def total_cost(self, out_of_reach: float) -> float | None:
        """Return the likely cost of the whole proof, or None if the samples support no figure.

        A cost above `out_of_reach` is only a lower limit.
        """
        if (mean := self._mean(_SUPPORTING, out_of_reach)) > out_of_reach:
            return mean
        totals, is_complete, _ = zip(*self._samples.values(), strict=True)
        agree = max(totals) <= _WIDEST_SPREAD * min(totals)
        is_near = mean <= _FARTHEST_FORECAST * self._proof.cost
        return mean if all(is_complete) and agree and is_near and not self._is_outlived else None

    def _mean(self, count: int, enough: float) -> float:
        """Return the mean of so many samples, or a lower limit of it that is above `enough`."""
        mean = 0.0
        for number in range(count):
            mean += self._sample(number, count * enough).total / count
            if mean > enough:
                break
        return mean

    def _sample(self, number: int, enough: float) -> _Sample:
        """Return the sample with this number, which need not go on beyond `enough` operations."""
        spent, samples = self._proof.cost, self._samples
        if spent > 2 * self._sampled_at:
            # A proof that has cost twice what an earlier sample foresaw has work that samples miss.
            complete = (each for each in samples.values() if each.is_complete)
            self._is_outlived = any(2 * each.total < spent for each in complete)
            samples.clear()
            self._sampled_at = spent
        known = samples.get(number)
        if known is None or (not known.is_complete and known.enough < known.total <= enough):
            self._seeds += 1
            sampler = Sampler(self._seeds, enough - spent)
            total = spent + self._proof.remaining_cost(sampler)
            samples[number] = _Sample(total, sampler.is_complete, enough)
        return samples[number]
