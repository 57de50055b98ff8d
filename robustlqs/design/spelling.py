"""Matching names that look the same but are encoded differently.

Unicode can write an accented letter as one character or as a letter and a combining accent. A
keyboard gives the first form, and files from macOS often hold the second.
"""

import unicodedata
from collections.abc import Collection
from typing import Any


def composed(text: str) -> str:
    """Return text with each accent and its letter as one character, where Unicode has one."""
    return unicodedata.normalize("NFC", text)


def other_forms(name: str) -> list[str]:
    """Return the composed and the decomposed form of a name, where they differ from it."""
    if name.isascii():
        return []
    forms = (composed(name), unicodedata.normalize("NFD", name))
    return [form for form in forms if form != name]


def as_spelt_in(known: Collection[Any], name: Any) -> Any:
    """Return the one known name that looks the same as `name`, or else `name` itself."""
    if not isinstance(name, str) or name in known:
        return name
    wanted = composed(name)
    matches = {each for each in known if isinstance(each, str) and composed(each) == wanted}
    return matches.pop() if len(matches) == 1 else name
