"""Collecting the outcomes of many fits in a few arrays, and their warnings by kind."""

import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from robustlqs._util.arrays import Floats, Ints
from robustlqs._util.caller import Issued, warn
from robustlqs._util.hints import listing, show
from robustlqs.design.main_effects import main_effects
from robustlqs.errors import RobustLQSWarning
from robustlqs.many.inputs import key_at
from robustlqs.many.jobs import NUMBERS, Outcome, Remainder, shared_if_same
from robustlqs.many.plan import Plan, Posed

_QUOTED_OR_NUMERIC = re.compile(r"'[^']*'|[\d.,]+")
# The first this many words of a message tell its kind, whatever names and numbers follow.
_OPENING_WORDS = 4
# A warning names the keys of at most this many fits. The table names them all.
_KEYS_NAMED = 5


@dataclass(eq=False)
class _Kind:
    """The fits that had one kind of warning, and its text for the first of them."""

    category: type[Warning]
    first: int
    message: str
    fits: list[int] = field(default_factory=list)


class Record:
    """What is known of each fit of a plan. A fit that is not finished has NaN and None.

    ``posed`` has each batch that was built, or None where that failed. ``coefficients`` has those
    of a batch's fits, in the order of its columns and laid out as in `Outcome`.
    """

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self.count, self.finished = len(plan.groups) * plan.width, 0
        self.numbers = np.full((self.count, len(NUMBERS)), np.nan)
        self.remainders = np.full(self.count, None, dtype=object)
        self.errors: dict[int, str] = {}
        self.posed: dict[int, Posed | None] = {}
        self.coefficients: dict[int, Floats] = {}
        self._last: Remainder = ()
        self._kinds: dict[object, _Kind] = {}

    def fits_of(self, batch: int) -> Ints:
        """Return the numbers of a batch's fits."""
        group, columns = self._plan.batches[batch]
        return group * self._plan.width + columns

    def add_model(self, batch: int, posed: Posed, issued: list[Issued]) -> None:
        """Note a batch's model, and the warnings about it, which hold for all of its fits."""
        self.posed[batch] = posed
        for warning in issued:
            self._add_warning(warning, self.fits_of(batch).tolist())

    def add_failure(self, batch: int, message: str) -> None:
        """Note why a batch has no model."""
        fits = self.fits_of(batch).tolist()
        self.posed[batch] = None
        self.errors |= dict.fromkeys(fits, message)
        self.finished += len(fits)

    def add(self, batch: int, start: int, outcome: Outcome | None) -> None:
        """Note the outcome of a batch's fits from `start` on."""
        if outcome is None:
            return
        group, columns = self._plan.batches[batch]
        count = len(outcome.remainders)
        fits = (group * self._plan.width + columns[start : start + count]).tolist()
        if batch not in self.coefficients:
            shape = (len(columns), *outcome.coefficients.shape[1:])
            self.coefficients[batch] = np.full(shape, np.nan)
        self.coefficients[batch][start : start + count] = outcome.coefficients[:count]
        self.numbers[fits] = outcome.numbers[:count]
        for fit, remainder in zip(fits, outcome.remainders, strict=True):
            if remainder is not None:
                self.remainders[fit] = self._last = shared_if_same(remainder, self._last)
        self.errors |= {fits[place]: message for place, message in outcome.errors.items()}
        for place, issued in outcome.warnings.items():
            for warning in issued:
                self._add_warning(warning, [fits[place]])
        self.finished += count

    def categories(self) -> np.ndarray:
        """Return the names of the classes of each fit's warnings, as one text, or None."""
        texts = np.full(self.count, None, dtype=object)
        fits_by_name: dict[str, set[int]] = {}
        for kind in self._kinds.values():
            fits_by_name.setdefault(kind.category.__name__, set()).update(kind.fits)
        for name, fits in sorted(fits_by_name.items()):
            for fit in fits:
                texts[fit] = name if texts[fit] is None else f"{texts[fit]}, {name}"
        return texts

    def warn_once(self, keys: pd.Index) -> None:
        """Issue one warning for each kind, with the number of fits that had it."""
        for kind in sorted(self._kinds.values(), key=lambda kind: (kind.first, kind.message)):
            warn(
                f"{self._share(kind.fits, keys, 'had this warning')} "
                f"For {show(key_at(keys, kind.first))}: {kind.message}",
                kind.category,
            )
        if self.errors:
            first = min(self.errors)
            warn(
                f"{self._share(list(self.errors), keys, 'failed')} The table has each error. "
                f"For {show(key_at(keys, first))}: {self.errors[first]}",
                RobustLQSWarning,
            )
        if name := self._factor_with_other_levels():
            warn(
                f"The factor {name!r} lacks a level in some of the fits, and their other levels "
                "are coded differently, so a column of params need not mean the same in every "
                "row. Compare such fits by their predictions.",
                RobustLQSWarning,
            )
        if self.finished < self.count:
            warn(
                f"The fits were interrupted after {self.finished:,} of {self.count:,}. Those are "
                "kept, and the others have the status 'interrupted' in the table.",
                RobustLQSWarning,
            )

    def _add_warning(self, warning: Issued, fits: list[int]) -> None:
        message, category = warning
        # The base class is used for many kinds of warning, which the opening words tell apart.
        # Every other class stands for one kind.
        words = _QUOTED_OR_NUMERIC.sub("", message).split()[:_OPENING_WORDS]
        key = tuple(words) if category is RobustLQSWarning else category
        kind = self._kinds.setdefault(key, _Kind(category, fits[0], message))
        if fits[0] < kind.first:  # Workers finish in any order.
            kind.first, kind.message = fits[0], message
        kind.fits += fits

    def _share(self, fits: list[int], keys: pd.Index, predicate: str) -> str:
        named = listing(keys[np.unique(fits)], _KEYS_NAMED)
        return f"{len(set(fits)):,} of the {self.count:,} fits {predicate}: {named}."

    def _factor_with_other_levels(self) -> str:
        """Name a factor whose coefficients are not all measured alike, if there is one."""
        designs = (posed.model.design for posed in self.posed.values() if posed is not None)
        distinct = {design.names: design for design in designs}
        codings: dict[str, set[tuple[object, ...]]] = {}
        for design in distinct.values():
            for effect in main_effects(design):
                # Dummies keep their meaning with the same baseline, and other contrasts never do.
                is_dummy = np.isin(effect.coding, (0, 1)).all()
                baseline = [effect.levels[k] for k in np.flatnonzero(~effect.coding.any(axis=1))]
                coding = tuple(baseline if is_dummy else effect.levels)
                codings.setdefault(effect.term.name, set()).add(coding)
        return next((name for name, found in codings.items() if len(found) > 1), "")
