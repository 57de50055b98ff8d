"""Checking a proof file against the data."""

import os
from typing import Any, BinaryIO

import numpy as np

from robustlqs._util.arrays import Floats, Ints
from robustlqs.certificate import Scope, Verification, relative_gap, spell_out
from robustlqs.errors import InputError
from robustlqs.proof.check_claims import Claim, Lines, make_lines, read_claim
from robustlqs.proof.check_conflicts import check_branches, check_conflict, mark
from robustlqs.proof.check_tree import LEMMA, check_tree
from robustlqs.proof.citations import check_citations
from robustlqs.proof.rational import is_feasible, objective, tabulate
from robustlqs.proof.reader import Header, ProofError, Reader, integer, require


def verify(path: str | os.PathLike[str], endog: Any, exog: Any) -> Verification:
    """Check a saved proof against the data, without trusting the search that made it.

    The file holds data only: no formula is evaluated and nothing is unpickled.

    Parameters
    ----------
    path : str or path-like
        A file written by ``results.certificate.save``.
    endog : array_like
        The response in the rows that were fitted, less any offset.
    exog : array_like
        The design matrix, with its constant column and in the order of the coefficients.

    Returns
    -------
    Verification
        Truthy only if the proof holds. It gives the bounds, the q and the constraints that were
        checked, or the reason for the refusal. A damaged file is refused in the same way.
    """
    y, x = _as_floats(endog, "endog"), _as_floats(exog, "exog")
    y = y[:, 0] if y.shape[1:] == (1,) else y
    x = x[:, None] if x.ndim == 1 else x
    if y.ndim != 1 or x.ndim != 2 or len(x) != len(y):
        raise InputError(
            f"endog has shape {y.shape} and exog {x.shape}. Pass the response and the design "
            "matrix with one row for each observation, as in model.endog and model.exog."
        )
    with open(os.path.expanduser(path), "rb") as stream:
        return check(stream, y, x)


def check(stream: BinaryIO, y: Floats, x: Floats) -> Verification:
    """Check a proof against a finite response and design."""
    try:
        with np.errstate(all="ignore"):
            reader = Reader(stream, *x.shape)
            header = reader.header()
            upper = objective(header, y, x)
            require(
                upper <= header.upper_bound,
                f"its coefficients reach {upper:.9g} on these data, not {header.upper_bound:.9g}",
            )
            require(is_feasible(header), "its coefficients break its constraints")
            boxes = _check_lower_bound(reader, header, y, x)
            reader.finish()
            require(
                header.lower_bound <= upper * (1 + 1e-9),
                "its bounds cross, so its coefficients do not quite meet its constraints",
            )
    except ProofError as error:
        return Verification(False, f"The proof is refused: {error}.")
    except OverflowError:
        return Verification(False, "The proof is refused: its numbers are too large to check.")
    return _accept(header, len(y), upper, boxes)


def _accept(header: Header, n: int, upper: float, boxes: int) -> Verification:
    """Report what a proof that holds has shown."""
    lower, limits = header.lower_bound, spell_out(header.linear, header.l1_columns, header.l1_bound)
    scope: Scope = "constrained" if limits else "global"
    caveat = "" if lower else ", but only for the trivial lower bound"
    rivals = "no coefficients within its constraints" if limits else "no coefficients"
    message = (
        f"The proof holds{caveat}. With q = {header.q} of {n} rows, {rivals} have an objective "
        f"below {lower}. The proof's coefficients reach {upper}, a gap of "
        f"{100 * relative_gap(lower, upper):.3g}%. Boxes: {boxes:,}."
    )
    if limits:
        message += f" Constraints: {'; '.join(limits)}"
    return Verification(True, message, lower, upper, scope, header.q, boxes, limits)


def _check_lower_bound(reader: Reader, header: Header, y: Floats, x: Floats) -> int:
    """Check the conflicts and then the branches or the claims, and return the number of nodes."""
    level, lines = header.lower_bound, make_lines(header, y, x)
    require(level >= 0, "its lower bound is negative")
    conflicts = [check_conflict(reader.record(), lines, level) for _ in range(header.conflicts)]
    if header.branches:
        check_branches(reader, header.branches, conflicts, len(y) - header.q)
        return header.branches
    require(header.claims or level == 0, "it has no claim to support its lower bound")
    return _check_claims(reader, header, lines, mark(conflicts, lines))


def _check_claims(reader: Reader, header: Header, lines: Lines, marks: Ints) -> int:
    """Check the lemmas and then the main claim, and return the number of boxes."""
    boxes = 0
    proved: list[Claim] = []
    for position in range(header.claims):
        record = reader.record()
        is_main = position == header.claims - 1
        claim = read_claim(record, lines, is_main)
        d = len(claim.searched)
        tree = reader.tree(integer(record.get("boxes"), "boxes"), 2 * d + 1, d + 1)
        kind = np.dtype("<u2" if position < 2**16 else "<u4")
        cited = np.frombuffer(reader.take(kind.itemsize * int(np.sum(tree == LEMMA))), kind)
        require((cited < position).all(), "a lemma is cited before it is proved")

        table = tabulate(claim, lines, header.lower_bound)
        left = check_tree(claim, lines, table, marks * is_main, header.q, tree)
        reached = ~np.isnan(left[:, 0, 0])
        for number in np.unique(cited[reached]):
            check_citations(claim, lines, table, left[reached & (cited == number)], proved[number])
        proved.append(claim)
        boxes += len(tree)
    return boxes


def _as_floats(values: Any, name: str) -> Floats:
    try:
        array = np.asarray(values)
        numeric = array.dtype.kind in "biufO" and not np.ma.is_masked(values)
        array = array.astype(np.float64) if numeric else np.array(np.nan)
    except (TypeError, ValueError, OverflowError):
        array = np.array(np.nan)
    if not np.isfinite(array).all():
        raise InputError(
            f"{name} must hold finite numbers only. Pass the rows and the design matrix that were "
            "fitted, as in model.endog and model.exog."
        )
    return array
