"""Forged proofs by blocks and by patterns, each of which breaks one rule."""

import json

import numpy as np

from robustlqs.problem import Problem
from tests.support.proofs import CLOSED, LEMMA, SPLIT, Parts

# Two rows, 1 apart, in each cell of a two-by-two table. At a level of 0.25 a fit covers four.
_FIRST, _SECOND = np.repeat([[0, 0, 1, 1], [0, 1, 0, 1]], 2, axis=1)
TABLE = Problem(np.column_stack([np.ones(8), _FIRST, _SECOND]), np.arange(8.0) % 2, 5)
_NEIGHBOURS = {"lines": [0, 1], "multipliers": [-1, 1]}
_HALVES = [{"rows": rows, "columns": [0, 2], "q": 5} for rows in ([0, 1, 2, 3], [4, 5, 6, 7])]


def _line(record):
    return json.dumps(record).encode() + b"\n"


def _header(problem, **fields):
    signature, header = (blank := Parts.blank(problem)).signature, blank.header
    return signature + _line(header | {"lower_bound": 0.25} | fields)


def by_patterns(tree=(CLOSED,), problem=TABLE, header=None, **fields):
    """Return the table and its proof by patterns, with any of the fields replaced."""
    record = {"groups": [[[0, 1], [2, 3]], [[4, 5], [6, 7]]], "links": [[0], [1], [0], [1]]}
    record |= {"origin": [], "basis": [], "centres": [[0]] * 3, "boxes": len(tree)}
    top = {"body": "patterns", "absorbed": [0, 1, 2], "conflicts": 1} | (header or {})
    parts = _header(problem, **top), _line(_NEIGHBOURS), _line(record | fields), bytes(tree)
    return problem, b"".join(parts) + bytes(2 * list(tree).count(LEMMA))


def by_blocks(*records, problem=TABLE, **header):
    head = _header(problem, body="blocks", blocks=len(records), **header)
    return problem, head + b"".join(map(_line, records))


_ZERO = Problem(TABLE.x * [1, 1, 0], TABLE.y, 5)
_ONE_SLOPE = {"header": {"absorbed": [0, 2]}, "origin": [0], "centres": [[0, 0]] * 3}

FORGERIES = {
    "a column of zeros": lambda: by_blocks(problem=_ZERO, bounded=True),
    "for dependent that are not": lambda: by_blocks(_HALVES[0] | {"columns": [0], "q": 3}),
    "shares a row": lambda: by_blocks(_HALVES[0], _HALVES[0]),
    "blocks together may cover": lambda: by_blocks(*_HALVES),
    "patterns have too many axes": lambda: by_patterns(links=[[0] * 33] * 4),
    "basis of its patterns": lambda: by_patterns(basis=[[0]], **_ONE_SLOPE),
    "do not share out the rows": lambda: by_patterns(groups=[[[0, 1], [2, 3]], [[4, 5], [6]]]),
    "rows of a pattern differ": lambda: by_patterns(groups=[[[0, 2], [1, 3]], [[4, 5], [6, 7]]]),
    "patterns' tree goes on": lambda: by_patterns([CLOSED] * 2),
    "drops too many rows": lambda: by_patterns([LEMMA] * 13),
    "no such axis": lambda: by_patterns([SPLIT + 2, CLOSED, CLOSED]),
    "patterns' tree is too deep": lambda: by_patterns([SPLIT + 1] * 600),
    "patterns' boxes do not cover": lambda: by_patterns([SPLIT + 1, CLOSED]),
    "patterns that it calls closed": lambda: by_patterns(header={"q": 4}),
}
