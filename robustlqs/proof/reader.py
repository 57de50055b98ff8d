"""Reading a proof file. Everything in it is data, and is checked for type and size before use."""

import json
import math
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np

from robustlqs._util.arrays import Bytes, Floats, Ints

_SIGNATURE, _VERSION = b"robustlqs proof ", b"1\n"
DEEPEST = 2**15  # Room for 30 axes, each halved as often as a float64 can be.
_CHUNK = 2**20
_LARGEST_COUNT = 2**31


class ProofError(Exception):
    """The proof is malformed, or one of its steps does not hold."""


def require(condition: object, reason: str) -> None:
    """Refuse the proof unless the condition holds."""
    if not condition:
        raise ProofError(reason)


@dataclass(frozen=True, eq=False)
class Header:
    """What a proof asserts, and how many conflicts, branches and claims follow."""

    q: int
    params: Floats
    lower_bound: float
    upper_bound: float
    linear: Floats
    l1_columns: Ints
    l1_bound: float | None
    absorbed: Ints
    cuts: Ints
    conflicts: int
    branches: int
    claims: int


class Reader:
    """A proof for data of a known shape, read a piece at a time."""

    def __init__(self, stream: BinaryIO, n: int, p: int) -> None:
        self._stream, self._n, self._p = stream, n, p
        self._longest_line = 2**22 + 256 * (n + p * p)

    def header(self) -> Header:
        """Read the signature and the header."""
        require(self._stream.read(len(_SIGNATURE)) == _SIGNATURE, "this is not a robustlqs proof")
        require(
            self._stream.read(len(_VERSION)) == _VERSION,
            "its format version is unknown; if it is from a newer release, upgrade robustlqs",
        )
        record, n, p = self.record(), self._n, self._p
        shape = tuple(integers([record.get("n"), record.get("p")], "n and p").tolist())
        require(shape == (n, p), f"it is about a design of shape {shape}, and exog is {(n, p)}")
        limits = record.get("constraints")
        limits = limits if isinstance(limits, dict) else {}
        l1_bound, cuts = limits.get("l1_bound"), listed(record.get("cuts"), "cuts")
        signs = [integers(cut, "cuts", -1, 2, length=p) for cut in cuts]
        return Header(
            q=integer(record.get("q"), "q", 1, n + 1),
            params=vector(record.get("params"), "params", p),
            lower_bound=number(record.get("lower_bound"), "lower_bound"),
            upper_bound=number(record.get("upper_bound"), "upper_bound"),
            linear=matrix(limits.get("linear"), "linear", None, p + 1),
            l1_columns=integers(limits.get("l1_columns"), "l1_columns", 0, p, distinct=True),
            l1_bound=None if l1_bound is None else number(l1_bound, "l1_bound"),
            absorbed=integers(record.get("absorbed"), "absorbed", 0, p, distinct=True),
            cuts=np.array(signs, np.int64).reshape(len(cuts), p),
            conflicts=integer(record.get("conflicts"), "conflicts", 0, 2**16 + 1),
            branches=integer(record.get("branches"), "branches"),
            claims=integer(record.get("claims"), "claims"),
        )

    def record(self) -> dict[str, Any]:
        """Read a line of JSON."""
        line = self._stream.readline(self._longest_line)
        require(line.endswith(b"\n"), "it is cut short, or has a line that is far too long")
        try:
            record = json.loads(line.decode("ascii"))
        except (ValueError, RecursionError):
            record = None
        require(isinstance(record, dict), "it is damaged: a record is not a JSON object")
        return dict(record)

    def tree(self, size: int, charts: int, axes: int) -> Bytes:
        """Read the codes of exactly this many binary trees in preorder."""
        codes, unfinished = bytearray(), charts
        while len(codes) < size:
            chunk = np.frombuffer(self.take(min(_CHUNK, size - len(codes))), np.uint8)
            require(chunk.max() < 2 + axes, "a box is split along an axis that does not exist")
            counts = unfinished + np.cumsum((chunk >= 2).view(np.int8) * 2 - 1, dtype=np.int32)
            require(unfinished and counts[:-1].all(), "a tree goes on after its last chart")
            require(counts.max() < charts + DEEPEST, "a tree is too deep")
            codes += chunk.data
            unfinished = int(counts[-1])
        require(unfinished == 0, "its boxes do not cover all of space")
        return np.frombuffer(codes, np.uint8)

    def take(self, size: int) -> bytes:
        """Read this many bytes."""
        content = self._stream.read(size)
        require(len(content) == size, "it is cut short")
        return content

    def finish(self) -> None:
        """Require the end of the file."""
        require(not self._stream.read(1), "it goes on after its last claim")


def listed(value: Any, name: str, length: int | None = None) -> list[Any]:
    """Return a list, of this length if one is given."""
    require(isinstance(value, list) and length in (None, len(value)), f"{name} is malformed")
    return list(value)


def integer(value: Any, name: str, start: int = 0, stop: int = 2**62) -> int:
    """Return an integer from `start` to below `stop`."""
    require(type(value) is int and start <= value < stop, f"{name} is malformed or out of range")
    return int(value)


def integers(
    value: Any,
    name: str,
    start: int = 0,
    stop: int = _LARGEST_COUNT,
    *,
    length: int | None = None,
    distinct: bool = False,
) -> Ints:
    """Return an array of such integers."""
    entries = [integer(entry, name, start, stop) for entry in listed(value, name, length)]
    require(not distinct or len(set(entries)) == len(entries), f"{name} repeats an entry")
    return np.array(entries, np.int64)


def number(value: Any, name: str) -> float:
    """Return a finite float."""
    whole = type(value) is int and abs(value) <= 2**53
    require(whole or (type(value) is float and math.isfinite(value)), f"{name} is malformed")
    return float(value)


def vector(value: Any, name: str, length: int) -> Floats:
    """Return an array of finite floats."""
    return np.array([number(entry, name) for entry in listed(value, name, length)], np.float64)


def matrix(value: Any, name: str, height: int | None, width: int) -> Floats:
    """Return a matrix of finite floats."""
    lines = [vector(line, name, width) for line in listed(value, name, height)]
    return np.array(lines, np.float64).reshape(len(lines), width)
