"""Reading a proof file. Everything in it is data, and is checked for type and size before use."""

import json
import math
import struct
from collections.abc import Iterator
from typing import Any, BinaryIO

Record = dict[str, Any]
# A piece holds some consecutive nodes of a claim's trees, and the number of the lemma that each
# LEMMA node among them cites.
Piece = tuple[bytes, tuple[int, ...]]

CLOSED, LEMMA, SPLIT = range(3)
_SIGNATURE, _VERSIONS = b"robustlqs proof ", {b"1\n": 1, b"2\n": 2, b"3\n": 3}
# A piece has at most this many nodes times axes, so that its boxes take at most 64 MB.
_PIECE = 2**22


class ProofError(Exception):
    """The proof is malformed, or one of its steps does not hold."""


def require(condition: object, reason: str, kind: type[ProofError] = ProofError) -> None:
    """Refuse the proof unless the condition holds."""
    if not condition:
        raise kind(reason)


class Reader:
    """A proof for data of a known shape, read a piece at a time."""

    def __init__(self, stream: BinaryIO, n: int, p: int) -> None:
        self._stream, self.is_first_format = stream, False
        self._longest_line = 2**22 + 256 * (n + p * p)

    def version(self) -> int:
        """Read the first line."""
        require(self._stream.read(len(_SIGNATURE)) == _SIGNATURE, "this is not a robustlqs proof")
        version = _VERSIONS.get(self._stream.read(2), 0)
        require(version, "its format version is unknown; a newer release of robustlqs may read it")
        self.is_first_format = version == 1
        return version

    def record(self) -> Record:
        """Read a line of JSON."""
        line = self._stream.readline(self._longest_line)
        require(line.endswith(b"\n"), "it is cut short, or has a line that is far too long")
        try:
            record = json.loads(line.decode("ascii"))
        except (ValueError, RecursionError):
            record = None
        require(isinstance(record, dict), "it is damaged: a record is not a JSON object")
        return dict(record)

    def take(self, size: int) -> bytes:
        """Read this many bytes."""
        content = self._stream.read(size)
        require(len(content) == size, "it ends too soon")
        return content

    def numbers(self, count: int, width: int) -> tuple[int, ...]:
        """Read unsigned integers of two or four bytes each."""
        return struct.unpack(f"<{count}{'H' if width == 2 else 'I'}", self.take(count * width))

    def trees(self, size: int, axes: int, lemmas: int) -> Iterator[Piece]:
        """Yield the nodes of a claim that follows this many lemmas, in pieces of bounded size."""
        width, passed = 2 if lemmas < 2**16 else 4, 0
        while size:
            nodes = self.take(min(size, _PIECE // axes))
            size, count = size - len(nodes), nodes.count(LEMMA)
            # The citations follow the last node, so a long tree is read in two places.
            ahead = size + passed if count or not size else 0
            self._move(ahead)
            cited = self.numbers(count, width)
            self._move(-ahead - count * width if size else 0)
            passed += count * width
            require(max(cited, default=-1) < lemmas, "a lemma is cited before it is proved")
            yield nodes, cited

    def finish(self) -> None:
        """Require the end of the file."""
        require(not self._stream.read(1), "it goes on after its end")

    def _move(self, offset: int) -> None:
        if offset:
            require(self._stream.seekable(), "it is too long to check from a pipe: save it first")
            self._stream.seek(offset, 1)


def listed(value: Any, name: str, length: int | None = None) -> list[Any]:
    """Return a list, of this length if one is given."""
    require(isinstance(value, list), f"{name} is not a list")
    require(length in (None, len(value)), f"{name} has the wrong length")
    return list(value)


def integer(value: Any, name: str, start: float = 0, stop: float = 2**40) -> int:
    """Return an integer from `start` to below `stop`."""
    require(type(value) is int, f"{name} is not a whole number")
    require(start <= value < stop, f"{name} is out of range")
    return int(value)


def integers(
    value: Any, name: str, length: int | None, start: float = -math.inf, stop: float = math.inf
) -> list[int]:
    """Return a list of integers, each from `start` to below `stop`."""
    return [integer(entry, name, start, stop) for entry in listed(value, name, length)]


def positions(value: Any, name: str, stop: int, start: int = 0) -> list[int]:
    """Return a list of distinct integers, each from `start` to below `stop`."""
    entries = integers(value, name, None, start, stop)
    require(len(set(entries)) == len(entries), f"{name} repeats an entry")
    return entries


def number(value: Any, name: str) -> float:
    """Return a finite float."""
    whole = type(value) is int and abs(value) <= 2**53
    require(whole or (type(value) is float and math.isfinite(value)), f"{name} is not a number")
    return float(value)


def vector(value: Any, name: str, length: int) -> list[float]:
    """Return a list of finite floats."""
    return [number(entry, name) for entry in listed(value, name, length)]


def matrix(value: Any, name: str, height: int | None, width: int) -> list[list[float]]:
    """Return a matrix of finite floats, by rows."""
    return [vector(row, name, width) for row in listed(value, name, height)]
