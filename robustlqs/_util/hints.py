"""Pieces of error messages."""

import difflib
from collections.abc import Iterable
from typing import Any, NoReturn

import numpy as np

_MOST_LISTED = 12  # A message stays within a line or two.


def show(value: Any) -> str:
    """Quote a value as the user would type it."""
    text = repr(value.item() if isinstance(value, np.generic) else value)
    return text if len(text) <= 80 else text[:77] + "..."


def listing(values: Iterable[Any], most: int = _MOST_LISTED) -> str:
    """Quote the first few values."""
    items = list(values)
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(show(item) for item in items[:most]) + more


def refusal(message: str) -> Any:
    """Return a property that stands in for an attribute, and says what to use instead."""

    def refuse(_: object) -> NoReturn:
        raise AttributeError(message)

    return property(refuse, doc=message)


def suggestion(name: str, known: Iterable[str], most: int = _MOST_LISTED) -> str:
    """Return a sentence that offers the nearest known name, or failing that lists them."""
    folded = {candidate.casefold(): candidate for candidate in known}
    nearest = difflib.get_close_matches(name.casefold(), folded, n=1, cutoff=0.5)
    if nearest:
        return f"Did you mean {folded[nearest[0]]!r}?"
    return f"Choose from {listing(folded.values(), most)}." if folded else ""
