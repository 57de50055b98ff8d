"""Writing a proof in the format of docs/proofs.md."""

import json
from typing import Any, NamedTuple

import numpy as np

from robustlqs._util.arrays import EPSILON, Floats, Ints
from robustlqs.problem import Problem
from robustlqs.solvers.exact.lqs.context import Context
from robustlqs.solvers.exact.lqs.kernels.state import CITATION, LEMMA, SPLIT
from robustlqs.solvers.exact.lqs.lemmas import Subproblem
from robustlqs.solvers.exact.lqs.subset_branching import SubsetProof

_SIGNATURE = b"robustlqs proof 1\n"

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
    header: dict[str, Any] = {
        "n": problem.n,
        "p": problem.p,
        "q": problem.q,
        "params": params.tolist(),
        "lower_bound": 0.0 if proved is None else proved.cutoff,
        "upper_bound": _upper_bound(problem, params),
        "constraints": _constraints(problem),
        "absorbed": [],
        "cuts": [],
        "conflicts": 0,
        "branches": 0,
        "claims": 0,
    }
    conflicts, pieces = [], []
    if isinstance(proved, SubsetProof):
        conflicts, pieces = proved.conflicts, [proved.citations]
        header.update(cuts=proved.data.cuts.tolist(), branches=len(proved.citations) // 2)
    elif proved is not None:
        data, known = proved.context.data, proved.context.conflicts
        conflicts = [conflict for conflict in known if conflict.value > proved.cutoff]
        claims = _claims([*proved.context.lemmas, proved.main])
        pieces = [piece for claim in claims for piece in claim]
        header.update(absorbed=data.absorption.columns, cuts=data.cuts.tolist(), claims=len(claims))
    header["conflicts"] = len(conflicts)
    records = [{"lines": each.lines, "multipliers": each.multipliers} for each in conflicts]
    return b"".join([_SIGNATURE, _line(header), *map(_line, records), *pieces])


def _claims(subproblems: list[Subproblem]) -> list[tuple[bytes, bytes, bytes]]:
    """Return the record, tree and citations of the last subproblem, after those of its lemmas."""
    parts, claims = _needed(subproblems), []
    numbers = np.array(list(parts))
    for position, (number, (tree, cited)) in enumerate(parts.items()):
        subproblem = subproblems[number]
        statement = {} if subproblem is subproblems[-1] else _statement(subproblem)
        citations = np.searchsorted(numbers, cited).astype("<u2" if position < 2**16 else "<u4")
        record = statement | _coordinates(subproblem) | {"boxes": len(tree)}
        claims.append((_line(record), tree, citations.tobytes()))
    return claims


def _line(record: dict[str, Any]) -> bytes:
    return json.dumps(record, separators=(",", ":"), allow_nan=False).encode() + b"\n"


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


def _constraints(problem: Problem) -> dict[str, Any]:
    limits = problem.constraints
    if limits is None:
        return {"linear": [], "l1_columns": [], "l1_bound": None}
    return {
        "linear": np.column_stack(limits.inequalities()).tolist(),
        "l1_columns": np.flatnonzero(limits.l1_columns).tolist(),
        "l1_bound": None if limits.l1_bound is None else float(limits.l1_bound),
    }


def _upper_bound(problem: Problem, params: Floats) -> float:
    """Return the objective, raised by as much as rounding can have lowered it."""
    # A residual sums p + 1 terms, so it errs by under (p + 1) EPSILON times their sizes.
    with np.errstate(over="ignore", invalid="ignore"):
        sizes = np.abs(problem.y) + np.abs(problem.x) @ np.abs(params)
        bounds = np.abs(problem.residuals(params)) + (problem.p + 3) * EPSILON * sizes
    return float(np.partition(bounds, problem.q - 1)[problem.q - 1]) + 1e-320
