"""Writing a proof in the format of docs/proofs.md."""

from typing import Any, NamedTuple

import numpy as np

from robustlqs._util.arrays import Floats, Ints
from robustlqs.problem import Problem
from robustlqs.solvers.exact.lqs.context import Context
from robustlqs.solvers.exact.lqs.kernels.state import CITATION, LEMMA, SPLIT
from robustlqs.solvers.exact.lqs.lemmas import Subproblem
from robustlqs.solvers.exact.lqs.subset_branching import SubsetProof
from robustlqs.solvers.exact.proof_header import write_header, write_record

# While a tree grows, a citation's digits are the codes from 128 to 254, which no split uses.
_ZERO_DIGIT, _BASE, _DIGITS = 128, 127, CITATION - 1
MOST_AXES = _ZERO_DIGIT - SPLIT - 1


class BoxProof(NamedTuple):
    """The main claim with its tree, and the lemmas and conflicts that it may rest on."""

    cutoff: float
    context: Context
    main: Subproblem


Proved = BoxProof | SubsetProof


def cite(number: int) -> bytes:
    """Return the codes that close a box by this lemma."""
    return bytes([LEMMA, *(_ZERO_DIGIT + number // _BASE**k % _BASE for k in range(_DIGITS))])


def write_proof(problem: Problem, params: Floats, proved: Proved | None) -> bytes:
    """Return the proof, with the lemmas that it needs; with nothing proved, of a bound of zero."""
    body: dict[str, Any] = {"absorbed": [], "cuts": [], "branches": 0, "claims": 0}
    conflicts, pieces = [], []
    if isinstance(proved, SubsetProof):
        conflicts, pieces = proved.conflicts, [proved.citations]
        body.update(cuts=proved.data.cuts.tolist(), branches=len(proved.citations) // 2)
    elif proved is not None:
        data, known = proved.context.data, proved.context.conflicts
        conflicts = [conflict for conflict in known if conflict.value > proved.cutoff]
        claims = _claims([*proved.context.lemmas, proved.main])
        pieces = [piece for claim in claims for piece in claim]
        body.update(absorbed=data.absorption.columns, cuts=data.cuts.tolist(), claims=len(claims))
    lower = 0.0 if proved is None else proved.cutoff
    header = write_header(problem, params, lower, conflicts=len(conflicts), **body)
    records = [{"lines": each.lines, "multipliers": each.multipliers} for each in conflicts]
    return b"".join([header, *map(write_record, records), *pieces])


def _claims(subproblems: list[Subproblem]) -> list[tuple[bytes, bytes, bytes]]:
    """Return the record, tree and citations of the last subproblem, after those of its lemmas."""
    parts, claims = _needed(subproblems), []
    numbers = np.array(list(parts))
    for position, (number, (tree, cited)) in enumerate(parts.items()):
        subproblem = subproblems[number]
        statement = {} if subproblem is subproblems[-1] else _statement(subproblem)
        citations = np.searchsorted(numbers, cited).astype("<u2" if position < 2**16 else "<u4")
        record = statement | _coordinates(subproblem) | {"boxes": len(tree)}
        claims.append((write_record(record), tree, citations.tobytes()))
    return claims


def _needed(subproblems: list[Subproblem]) -> dict[int, tuple[bytes, Ints]]:
    """Return the tree and the citations of the last subproblem and of all that it rests on."""
    parts, wanted = {}, {len(subproblems) - 1}
    for number in reversed(range(len(subproblems))):
        if number in wanted:
            tree, cited = subproblems[number].tree, np.zeros(0, np.int64)
            if LEMMA in tree:
                codes = np.frombuffer(tree, np.uint8)
                digits = codes[codes >= _ZERO_DIGIT].reshape(-1, _DIGITS) - _ZERO_DIGIT
                tree = codes[codes < _ZERO_DIGIT].tobytes()
                cited = digits @ _BASE ** np.arange(_DIGITS)
            parts[number] = tree, cited
            wanted.update(cited.tolist())
    return dict(reversed(parts.items()))


def _coordinates(subproblem: Subproblem) -> dict[str, Any]:
    transformed = subproblem.transformed
    return {
        "origin": transformed.origin.tolist(),
        "searched": transformed.searched,
        "basis": transformed.basis.tolist(),
        "centres": transformed.centres.tolist(),
    }


def _statement(subproblem: Subproblem) -> dict[str, Any]:
    claim, region = subproblem.transformed.claim, subproblem.region
    return {
        "cells": [[cell.group, cell.bonus, cell.rows.tolist()] for cell in claim.cells],
        "floors": claim.floors.tolist(),
        "constraints": claim.constraints.tolist(),
        "region": None if region is None else [region.low.tolist(), region.high.tolist()],
        "directions": subproblem.vectors,
    }
