"""Least quantile of squares: the objective, and a proof that no fit covers q rows."""

from dataclasses import replace
from fractions import Fraction
from functools import partial

from robustlqs.proof.reference.lqs.blocks import UNCONSTRAINED, check_blocks
from robustlqs.proof.reference.lqs.boxes import check_boxes
from robustlqs.proof.reference.lqs.claims import Claim, DriftError, read_claim, without_drift
from robustlqs.proof.reference.lqs.conflicts import check_branches, check_conflict
from robustlqs.proof.reference.lqs.lines import Lines, make_lines
from robustlqs.proof.reference.lqs.pattern_boxes import are_closed, pattern_leaves
from robustlqs.proof.reference.lqs.patterns import read_patterns
from robustlqs.proof.reference.reader import Reader, integer, require
from robustlqs.proof.reference.statement import Accelerator, Statement

# These are the most conflicts in a proof by claims and in one by branches. For claims, the compiled
# checker keeps a bit for each in a float64's mantissa. Branches cite them in 16 bits.
_MOST_BESIDE_CLAIMS, _MOST_BESIDE_BRANCHES = 50, 2**16


def objective(statement: Statement) -> Fraction:
    """Return the q-th smallest size of a residual."""
    distances, unit = statement.distances()
    return Fraction(distances[statement.q - 1], unit)


def check_body(reader: Reader, statement: Statement, accelerator: Accelerator) -> int:
    """Check the proof of the lower bound, and return the number of its nodes."""
    if statement.header.get("body") == "blocks":
        return check_blocks(reader, statement, partial(_check_block, reader, accelerator))
    return _check_block(reader, accelerator, statement)


def _check_block(reader: Reader, accelerator: Accelerator, statement: Statement) -> int:
    """Check the conflicts, and then the patterns, the branches or the claims."""
    if statement.header.get("body") == "patterns":
        return _check_patterns(reader, statement, accelerator)
    lines = make_lines(statement)
    count, branches, claims = (
        integer(statement.header.get(name), name) for name in ("conflicts", "branches", "claims")
    )
    require(branches or claims or not lines.level, "it has no claim to support its lower bound")
    most = _MOST_BESIDE_BRANCHES if branches else _MOST_BESIDE_CLAIMS
    require(count <= most, "it has too many conflicts")
    conflicts = [check_conflict(reader.record(), lines) for _ in range(count)]
    if branches:
        check_branches(reader, branches, conflicts, lines.n - lines.q)
        return branches
    return _check_claims(reader, claims, lines, conflicts, accelerator)


def _check_patterns(reader: Reader, statement: Statement, accelerator: Accelerator) -> int:
    """Check a tree of patterns, which makes no use of any constraints."""
    lines = make_lines(replace(statement, eased=UNCONSTRAINED, header={"absorbed": [], "cuts": []}))
    count = integer(statement.header.get("conflicts"), "conflicts", 0, _MOST_BESIDE_BRANCHES)
    conflicts = [check_conflict(reader.record(), lines) for _ in range(count)]
    claim = read_patterns(reader.record(), statement)
    pieces = reader.trees(claim.boxes, claim.d + claim.k + 1, count)
    # This estimates the products that exact arithmetic would take. Each pattern or row is tried as
    # the first of its group, and an operation on fractions costs as much as twenty products.
    tries = sum(len(group) ** 2 for group in claim.groups) / sum(map(len, claim.groups))
    if claim.own_slopes:
        sizes = (sum(len(r.bands) for each in g for r in each.replicates) for g in claim.groups)
        tries = sum(size * size for size in sizes) / lines.n
    check = accelerator(are_closed, 20 * claim.boxes * lines.n * (claim.d + 5 + 3 * tries))
    holds = check(claim, pattern_leaves(claim, pieces, conflicts))
    require(holds, "a box of patterns that it calls closed may hold a fit that covers q rows")
    return claim.boxes


def _check_claims(
    reader: Reader, count: int, lines: Lines, conflicts: list[list[int]], accelerator: Accelerator
) -> int:
    """Check the lemmas and then the main claim, and return the number of boxes."""
    proved: list[Claim] = []
    for position in range(count):
        is_main = position == count - 1
        claim = read_claim(reader.record(), lines, is_main)
        pieces = reader.trees(claim.boxes, len(claim.searched) + 1, position)
        check = accelerator(check_boxes, _operations(claim, lines))
        try:
            check(claim, lines, pieces, proved, conflicts if is_main else [])
        except DriftError:  # Only a lemma raises this, and before any of its boxes is read.
            claim = without_drift(claim, lines)
            check(claim, lines, pieces, proved, [])
        proved.append(claim)
    return sum(claim.boxes for claim in proved)


def _operations(claim: Claim, lines: Lines) -> float:
    """Estimate the products that exact arithmetic takes. Each distinct divisor lengthens them."""
    divisors = len({(lines.divisors[line], lines.roots[line]) for line in claim.lines})
    divisors += sum(entry.bit_length() for e in claim.directions.values() for entry in e) // 53
    boxes = claim.boxes + 20 * (len(lines.slopes) + 1)  # The table's fractions cost this much.
    return boxes * (len(claim.lines) + 5) * (len(claim.searched) + 5) * (1 + divisors / 20)
