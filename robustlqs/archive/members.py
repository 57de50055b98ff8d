"""Reading the members of a ZIP archive, so that a damaged one costs little time and memory.

Every size that the file states is compared with the bytes that it has before anything is read.
"""

import io
import json
import math
import zipfile
from typing import IO, Any

import numpy as np

from robustlqs.design.design import Arrays

MANIFEST = "manifest.json"

# A ZIP directory of this many bytes lists about 30,000 members. The widest design has far fewer.
_LONGEST_DIRECTORY = 2**21
_BLOCK = 2**20  # This many bytes are read at a time, so an oversized manifest is refused early.
# The manifest grows with the rows only through their labels, so its size is limited in proportion
# to the arrays, where each row has 25 bytes or more. The spare bytes and values are for everything
# else in it. At worst they take a second and 300 MB to parse.
_SPARE_BYTES, _BYTES_PER_ARRAY_BYTE, _SPARE_VALUES = 2**26, 64, 2**22
_MOST_USES = 2  # An array is stored for one place in the manifest, so it is seldom read twice.


class _LimitedReader(io.BufferedReader):
    """A file that refuses long reads. zipfile reads whatever length the directory claims."""

    longest = math.inf

    def read(self, size: int | None = -1) -> bytes:
        if size is not None and size > self.longest:
            raise ValueError("its directory is far too long")
        return super().read(size)


class _CountedArrays(dict[str, np.ndarray]):
    """Arrays whose uses are counted, since a manifest could fill the memory with copies of one."""

    def __init__(self) -> None:
        self._uses: dict[str, int] = {}

    def __getitem__(self, name: str) -> np.ndarray:
        self._uses[name] = self._uses.get(name, 0) + 1
        if self._uses[name] > _MOST_USES:
            raise ValueError(f"it uses the array {name} for many things")
        return super().__getitem__(name)


class Members:
    """The members of an uncompressed archive."""

    def __init__(self, stream: Any) -> None:
        """Open an unbuffered binary stream that can seek."""
        self._size = stream.seek(0, io.SEEK_END)
        reader = _LimitedReader(stream)
        reader.longest = _LONGEST_DIRECTORY
        self._zip = zipfile.ZipFile(reader)
        reader.longest = math.inf
        members = self._zip.infolist()
        if any(m.compress_type or m.compress_size != m.file_size for m in members):
            raise ValueError("it is compressed")
        if sum(member.file_size for member in members) > self._size:
            raise ValueError("its members are larger than the file")
        if len(set(self._zip.namelist())) < len(members):
            raise ValueError("it has two members of one name")
        self._array_bytes = sum(m.file_size for m in members if m.filename.endswith(".npy"))
        self._labels_left = 4 * self._array_bytes

    def manifest(self) -> Any:
        """Return the parsed manifest."""
        most_bytes = _SPARE_BYTES + _BYTES_PER_ARRAY_BYTE * self._array_bytes
        if self._zip.getinfo(MANIFEST).file_size > most_bytes:
            raise ValueError("its manifest is far longer than its data call for")
        blocks, values = [], 0
        with self._zip.open(MANIFEST) as stream:
            while block := stream.read(_BLOCK):
                blocks.append(block)
                values += sum(map(block.count, (b",", b"[", b"{")))
                if values > _SPARE_VALUES + self._array_bytes:
                    raise ValueError("its manifest has far more values than its data call for")
        return json.loads(b"".join(blocks), object_hook=self._limit_ranges)

    def arrays(self, names: list[str]) -> Arrays:
        """Return the arrays of these names."""
        if len(set(names)) < len(names):
            raise ValueError("it lists an array twice")
        arrays = _CountedArrays()
        for name in names:
            member = self._zip.getinfo(f"{name}.npy")
            with self._zip.open(member) as stream:
                _check_array_header(stream, member.file_size)
                stream.seek(0)
                arrays[name] = np.lib.format.read_array(stream, allow_pickle=False)
        return arrays

    def content(self, name: str, beginning: bytes) -> bytes:
        """Return a member that must begin with these bytes."""
        with self._zip.open(name) as stream:
            if stream.read(len(beginning)) != beginning:
                raise ValueError(f"its {name} is of another kind")
        return self._zip.read(name)

    def _limit_ranges(self, record: dict[str, Any]) -> dict[str, Any]:
        """Refuse ranges of row labels that are far longer than the data."""
        if "range" in record:
            self._labels_left -= len(range(*record["range"]))
            if self._labels_left < 0:
                raise ValueError("it has far more labels than rows")
        return record


def _check_array_header(stream: IO[bytes], size: int) -> None:
    if np.lib.format.read_magic(stream) != (1, 0):  # Later versions allow a header of 4 GB.
        raise ValueError("an array has an unknown format")
    shape, _, dtype = np.lib.format.read_array_header_1_0(stream)
    if dtype.kind not in "fiub":
        raise ValueError("an array is not numeric")
    # An empty array can state any length for its other axes, but no design is wider than this.
    if math.prod(shape) * dtype.itemsize != size - stream.tell() or max((0, *shape)) > size + 2**16:
        raise ValueError("an array does not have the size that it states")
