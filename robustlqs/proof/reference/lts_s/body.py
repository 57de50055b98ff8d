"""Reading the proof that no fit has a lower trimmed sum, or a lower biweight scale."""

from collections.abc import Iterator
from fractions import Fraction

from robustlqs.proof.reference.lts_s.boxes import check_boxes
from robustlqs.proof.reference.lts_s.claim import Claim, HintedPiece, Subspace
from robustlqs.proof.reference.lts_s.objectives import K0
from robustlqs.proof.reference.nearby import nearly_orthogonal, orthogonal_nearby
from robustlqs.proof.reference.rational import dot, is_invertible, whole
from robustlqs.proof.reference.reader import (
    CLOSED,
    Reader,
    Record,
    integer,
    integers,
    listed,
    matrix,
    number,
    positions,
    require,
    vector,
)
from robustlqs.proof.reference.statement import Accelerator, Statement, constraint_lines

# The format limits the axes and the subspaces in order to bound the work: a box has 2**p vertices,
# and each subspace takes a pass over all rows.
_MOST_AXES, _MOST_SUBSPACES = 16, 1024
_PIECE = 2**16  # So many boxes are read at a time, which bounds the memory for any file.


def check_body(reader: Reader, statement: Statement, accelerator: Accelerator) -> int:
    """Check the subspaces and then the boxes, and return the number of boxes."""
    boxes = integer(statement.header.get("boxes"), "boxes")
    if not boxes:
        require(not statement.lower_bound, "it has no boxes to support its lower bound")
        return 0
    claim = _read_claim(statement)
    count = integer(statement.header.get("subspaces"), "subspaces", 0, _MOST_SUBSPACES + 1)
    x = whole([line[:-1] for line in claim.lines])[0] if count else []
    subspaces = [_check_subspace(reader.record(), x, claim.n) for _ in range(count)]
    operations = boxes * (claim.n + 5) * (claim.p + 2) * (2**claim.p + 8) / 2
    accelerator(check_boxes, operations)(claim, subspaces, _pieces(reader, claim, boxes, count))
    return boxes


def _read_claim(statement: Statement) -> Claim:
    header, n, p = statement.header, len(statement.rows), len(statement.params)
    require(p <= _MOST_AXES, "its boxes have too many vertices")
    basis = matrix(header.get("basis"), "basis", p, p)
    require(is_invertible(basis), "its axes do not reach all coefficients")
    unit = Fraction(number(header.get("unit"), "unit"))
    require(unit > 0, "its unit is not positive")
    damped = positions(header.get("damped"), "damped", n)
    damping = dict(zip(damped, vector(header.get("damping"), "damping", len(damped)), strict=True))
    require(all(0 < share <= 1 for share in damping.values()), "it damps a row by more than one")
    limits, bound = constraint_lines(statement), Fraction(statement.lower_bound)
    is_biweight = statement.criterion == "S"
    return Claim(
        n=n,
        q=statement.q,
        is_biweight=is_biweight,
        level=((K0 * bound) ** 2 if is_biweight else bound) * unit**2,
        lines=statement.rows + limits,
        factors=[[root, damping.get(i, 1.0)] for i, root in enumerate(statement.roots)]
        + [[1.0, 1.0]] * len(limits),
        unit=unit,
        origin=vector(header.get("origin"), "origin", p),
        basis=basis,
    )


def _check_subspace(record: Record, x: list[list[int]], n: int) -> Subspace:
    """Require that every direction in the span moves some row, and find the lines that move."""
    rows = positions(record.get("rows"), "rows", n)
    require(0 < len(rows) <= len(x[0]), "a subspace has no dimensions, or too many")
    entries = listed(record.get("directions"), "directions", len(rows))
    directions = [integers(entry, "directions", len(x[0])) for entry in entries]
    nearby = [orthogonal_nearby(e, nearly_orthogonal(e, x), range(len(e))) for e in directions]
    if nearby != directions and is_invertible([[dot(x[row], e) for e in nearby] for row in rows]):
        directions = nearby
    moves = [[dot(line, direction) for direction in directions] for line in x]
    require(is_invertible([moves[row] for row in rows]), "a subspace's rows do not determine it")
    return Subspace(len(rows), [line for line, move in enumerate(moves) if any(move)])


def _pieces(reader: Reader, claim: Claim, boxes: int, subspaces: int) -> Iterator[HintedPiece]:
    for start in range(0, boxes, _PIECE):
        ((nodes, cited),) = reader.trees(min(_PIECE, boxes - start), claim.p + 1, subspaces)
        hints = reader.take(nodes.count(CLOSED) * claim.hint_length)
        require(not hints.translate(None, bytes(range(64))), "a hint has a digit beyond 63")
        yield nodes, cited, hints
