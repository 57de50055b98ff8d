"""Writing a proof in the format of docs/proofs.md."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from robustlqs._util.arrays import Floats, Ints
from robustlqs.problem import Problem
from robustlqs.solvers.exact.attempt import Proof
from robustlqs.solvers.exact.lqs.citations import split_citations
from robustlqs.solvers.exact.lqs.conflicts import Conflict
from robustlqs.solvers.exact.lqs.context import Context
from robustlqs.solvers.exact.lqs.lemmas import Subproblem
from robustlqs.solvers.exact.lqs.regions import Region
from robustlqs.solvers.exact.proof_header import scope_fields, write_header, write_record

EMPTY_BODY: dict[str, Any] = {
    "conflicts": 0,
    "absorbed": [],
    "cuts": [],
    "branches": 0,
    "claims": 0,
}


class Proved(Proof, Protocol):
    """A proof that no coefficients cover q rows, by any of the methods."""

    def body(self) -> tuple[dict[str, Any], bytes]:
        """Return the header's fields that describe it, and what follows the header."""


class BoxProof(NamedTuple):
    """The main claim with its tree, and the lemmas and conflicts that it may rest on."""

    cutoff: float
    region: Region | None
    context: Context
    main: Subproblem

    def body(self) -> tuple[dict[str, Any], bytes]:
        """Return the header's fields, and then the conflicts and the claims that are needed."""
        data, claims = self.context.data, _claims([*self.context.lemmas, self.main])
        conflicts = [each for each in self.context.conflicts if each.limit >= self.cutoff]
        fields = {"absorbed": data.absorption.columns, "cuts": data.cuts.tolist()}
        counts = {"conflicts": len(conflicts), "claims": len(claims)}
        pieces = (piece for claim in claims for piece in claim)
        return EMPTY_BODY | fields | counts, b"".join([write_conflicts(conflicts), *pieces])


def write_proof(problem: Problem, params: Floats, proved: Proved | None) -> bytes:
    """Return the file of a proof. If nothing was proved, its lower bound is zero."""
    if proved is None:
        return write_header(problem, params, 0.0, **EMPTY_BODY)
    fields, content = proved.body()
    if (region := proved.region) is not None:
        fields = fields | scope_fields(params, region.low, region.high)
    return write_header(problem, params, proved.cutoff, **fields) + content


def write_conflicts(conflicts: list[Conflict]) -> bytes:
    """Return a record for each conflict."""
    records = ({"lines": each.lines, "multipliers": each.multipliers} for each in conflicts)
    return b"".join(map(write_record, records))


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
            parts[number] = split_citations(subproblems[number].tree)
            wanted.update(parts[number][1].tolist())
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
