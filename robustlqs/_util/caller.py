"""Finding the user's call: formulas may use its variables, and warnings point at its line."""

import sys
import warnings
from collections import ChainMap
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType
from typing import Any

_LIBRARIES = ("robustlqs", "statsmodels", "functools")

Issued = tuple[str, type[Warning]]
_collected: ContextVar[list[Issued] | None] = ContextVar("collected", default=None)


def _user_frame() -> tuple[FrameType, int]:
    frame, depth = sys._getframe(1), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in _LIBRARIES:
        frame, depth = frame.f_back, depth + 1
    return frame, depth


def caller_names() -> Mapping[str, Any]:
    """Return the local and global names at the place where the user called the package."""
    frame, _ = _user_frame()
    scopes, module, code = [dict(frame.f_locals)], frame.f_globals, frame.f_code
    # A nested function or comprehension holds only the outer variables that its own code names.
    while frame.f_back and "<" in code.co_qualname.removeprefix("<module>"):
        frame = frame.f_back
        if any(constant is code for constant in frame.f_code.co_consts):
            scopes.append(dict(frame.f_locals))
            code = frame.f_code
    return ChainMap(*scopes, module)


def warn(message: str, category: type[Warning]) -> None:
    """Issue a warning that points at the user's line, unless warnings are being collected."""
    if (collected := _collected.get()) is None:
        warnings.warn(message, category, stacklevel=_user_frame()[1])
    else:
        collected.append((message, category))


@contextmanager
def collecting_warnings() -> Iterator[list[Issued]]:
    """Put this thread's calls of `warn` in a list. `warnings.catch_warnings` is not thread-safe."""
    issued: list[Issued] = []
    token = _collected.set(issued)
    try:
        yield issued
    finally:
        _collected.reset(token)
