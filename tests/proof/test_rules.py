"""Every `require` of either checker refuses a forgery of its own, so none can go unnoticed."""

import ast
import io
import traceback
from pathlib import Path

import numpy as np
import pytest

import robustlqs.proof
from robustlqs.problem import Problem
from robustlqs.proof.reference import reader, theorem
from robustlqs.proof.reference.reader import ProofError
from tests.support import lts_s_proofs, structured_proofs
from tests.support.proofs import CHECKERS, CLOSED, LEMMA, SPLIT, Parts, sample

NEXT_TO_NOTHING = 1e-3
# Six rows on a parabola, with an intercept and a slope.
PARABOLA = Problem(np.column_stack([np.ones(6), np.arange(6)]), np.arange(6.0) ** 2, 4)


def edited(name, part="header", **fields):
    """Return a sample's problem, and its proof with fields of one record replaced."""
    problem, _, proof = sample(name)
    parts = Parts(proof)
    records = {"header": [parts.header], "conflict": parts.conflicts}
    records |= {"lemma": [c[0] for c in parts.claims], "main": [c[0] for c in parts.claims[-1:]]}
    records[part][0].update(fields)
    return problem, parts


def changed(name, change):
    problem, _, proof = sample(name)
    return problem, change(proof)


def limits(linear=(), l1_columns=(), l1_bound=None):
    return {"linear": list(linear), "l1_columns": list(l1_columns), "l1_bound": l1_bound}


def branching(cited, conflicts, problem=PARABOLA, **header):
    parts = Parts.blank(problem, lower_bound=NEXT_TO_NOTHING, **header)
    parts.conflicts = [{"lines": lines, "multipliers": factors} for lines, factors in conflicts]
    parts.branches = np.array(cited, "<u2").tobytes()
    return problem, parts.recounted()


def bend(first):
    """Return the conflict of three neighbouring rows of a parabola."""
    return [first, first + 1, first + 2], [1, -2, 1]


def claiming(tree, lemma=None, cited=0, problem=PARABOLA, main=None, **header):
    """Return a proof with this main tree, after a lemma that by default says nothing."""
    parts = Parts.blank(problem, lower_bound=NEXT_TO_NOTHING, absorbed=[0], **header)
    axes = {"origin": [0], "searched": [0], "basis": [[1]], "centres": [[0, 0]]}
    if lemma is not None:
        empty = {"cells": [], "floors": [0], "constraints": [], "region": None, "centres": []}
        empty |= {"origin": [0], "searched": [], "basis": [], "directions": [[1]]}
        parts.claims.append([empty | lemma, bytes([CLOSED]), b""])
    citations = np.full(tree.count(LEMMA), cited, "<u2").tobytes()
    parts.claims.append([axes | (main or {}), bytes(tree), citations])
    return problem, parts.recounted()


class Pipe(io.BytesIO):
    def seekable(self):
        return False


def through_a_pipe():
    problem, parts = claiming([SPLIT, LEMMA] * reader._PIECE, {})
    return problem, Pipe(bytes(parts))


# At any slope near 0, the first five rows may share an intercept.
FLAT = Problem(PARABOLA.x, np.array([0, 0, 0, 0, 0, 9.0]), 4)
LONG = Problem(np.column_stack([np.ones(70), np.arange(70)]), np.arange(70.0) ** 2, 40)
WIDE = Problem(np.ones((1, 255)), np.ones(1), 1)
CITING, CEILING = [LEMMA] * 3, limits([[0, 1, 5]])
EVERYWHERE = {"region": [[-1e9], [1e9]]}
ROWS = {"cells": [[0, 0, [0, 1]]], "centres": [[0]]}

FORGERIES = {
    "not a robustlqs proof": lambda: changed("wide", lambda proof: b"R" + proof[1:]),
    "version is unknown": lambda: changed("wide", lambda proof: proof.replace(b" 1\n", b" 9\n")),
    "cut short": lambda: changed("wide", lambda proof: proof[:50]),
    "not a JSON object": lambda: changed("wide", lambda proof: proof[:18] + b"[]\n"),
    "ends too soon": lambda: changed("stackloss", lambda proof: proof[:-1]),
    "after its end": lambda: changed("stackloss", lambda proof: proof + b"\0"),
    "from a pipe": through_a_pipe,
    "params is not a list": lambda: edited("stackloss", params={}),
    "params has the wrong length": lambda: edited("stackloss", params=[1.0]),
    "q is not a whole number": lambda: edited("stackloss", q=13.0),
    "q is out of range": lambda: edited("stackloss", q=22),
    "absorbed repeats": lambda: edited("stackloss", absorbed=[0, 0]),
    "lower_bound is not a number": lambda: edited("stackloss", lower_bound=np.nan),
    "design of shape": lambda: edited("stackloss", n=20),
    "pass the weights": lambda: edited("stackloss", weighted=True),
    "lower bound is negative": lambda: edited("stackloss", lower_bound=-1),
    "does not state its constraints": lambda: edited("stackloss", constraints=None),
    "break its constraints": lambda: edited("stackloss", constraints=limits([[0, 1, 0, 0, 0.7]])),
    "criterion is unknown": lambda: (PARABOLA, Parts.blank(PARABOLA, criterion="l1")),
    "coefficients reach": lambda: edited("stackloss", upper_bound=0.7023809),
    "no claim to support": lambda: (PARABOLA, Parts.blank(PARABOLA, lower_bound=1)),
    "too many conflicts": lambda: edited("stackloss", conflicts=51),
    "mentions an absorbed": lambda: edited("stackloss", constraints=limits([[1, 0, 0, 0, 0]])),
    "too many cuts": lambda: edited("stackloss", cuts=[0] * (2**15 + 1)),
    "no L1 bound": lambda: edited("stackloss", cuts=[[0, 0, 0, 0]]),
    "leaves the L1 bound's columns": lambda: edited(
        "stackloss", cuts=[[0, 1, 1, 0]], constraints=limits([], [1], 9)
    ),
    "no lines, or too many": lambda: branching([0], [([0, 1, 2, 3], [1, -1, -1, 1])]),
    "turns a constraint round": lambda: branching(
        [0], [([0, 1, 6], [1, -1, 1])], constraints=CEILING
    ),
    "may not cancel": lambda: branching([0], [([5], [1])]),
    "may all be covered": lambda: branching([0], [bend(0)], FLAT),
    "too many rows": lambda: branching([0], map(bend, range(63)), LONG),
    "does not have": lambda: branching([1], [bend(0)]),
    "after the last one": lambda: branching(
        [0, 0], [bend(0)], Problem(PARABOLA.x, PARABOLA.y, q=6)
    ),
    "has lost a row": lambda: branching([0, 0], [bend(0)]),
    "every choice of rows": lambda: branching([0], [bend(0)]),
    "too many cells": lambda: claiming(CITING, {"cells": [[0, 0, [0]]] * 65}),
    "another group's row": lambda: edited("warpbreaks", "lemma", cells=[[0, 0, [0, 53]]]),
    "too many axes": lambda: claiming([], problem=WIDE, main={"searched": list(range(254))}),
    "may not be invertible": lambda: claiming([CLOSED] * 3, main={"basis": [[0]]}),
    "may not reach all slopes": lambda: claiming(CITING, {"directions": [[0]]}),
    "leaves out a direction": lambda: claiming(CITING, ROWS),
    "cited before it is proved": lambda: claiming(CITING, {}, cited=1),
    "assumes a constraint": lambda: claiming_under_a_lemma_without_constraints(),
    "outside its region": lambda: claiming(CITING, {"region": [[-1], [0.99]]}, problem=FLAT),
    "for unbounded slopes": lambda: claiming([CLOSED, LEMMA, LEMMA], EVERYWHERE),
    "may exceed its own": lambda: claiming(CITING, {"floors": [3]}, problem=FLAT),
    "calls closed": lambda: claiming([CLOSED] * 3, problem=FLAT),
    "axis that does not exist": lambda: claiming([SPLIT + 2] + [CLOSED] * 4),
    "after its last chart": lambda: edited_tree(lambda tree: tree + bytes([CLOSED])),
    "too deep": lambda: claiming([SPLIT] * 2**15),
    "do not cover all of space": lambda: edited_tree(lambda tree: tree[:-1]),
}
COMPILED_ONLY = {"too large to check": lambda: claiming([CLOSED] * 3, main={"basis": [[1e302]]})}
FORGERIES |= lts_s_proofs.FORGERIES | structured_proofs.FORGERIES
COMPILED_ONLY |= lts_s_proofs.COMPILED_ONLY


def edited_tree(change):
    problem, parts = edited("stackloss")
    parts.claims[-1][1] = change(parts.claims[-1][1])
    return problem, parts


def claiming_under_a_lemma_without_constraints():
    problem, parts = claiming(CITING, {"constraints": [6]}, constraints=CEILING)
    second = parts.claims[0][0] | {"constraints": [], "floors": [4]}
    parts.claims[0][0].update(EVERYWHERE)
    parts.claims.insert(1, [second, bytes([LEMMA]), bytes(2)])
    return problem, parts.recounted()


def refusal(forgery, checker):
    """Return the reason for refusing a forgery, and the file and line that gave it."""
    problem, proof = forgery()
    stream = proof if isinstance(proof, io.IOBase) else io.BytesIO(bytes(proof))
    rows = np.column_stack([problem.x, problem.y]).tolist()
    with pytest.raises(ProofError) as caught:
        theorem.check(stream, rows, None, CHECKERS[checker])
    frame = traceback.extract_tb(caught.tb)[-2]
    return str(caught.value), (Path(frame.filename), frame.lineno)


@pytest.mark.parametrize("checker", CHECKERS)
@pytest.mark.parametrize("reason", FORGERIES)
def test_a_forgery_is_refused_for_its_own_reason(reason, checker):
    assert reason in refusal(FORGERIES[reason], checker)[0]


def test_every_requirement_refuses_some_forgery():
    requirements = {
        (path, node.lineno)
        for path in Path(robustlqs.proof.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "require"
    }
    used = {refusal(forgery, checker)[1] for forgery in FORGERIES.values() for checker in CHECKERS}
    used |= {refusal(forgery, "compiled")[1] for forgery in COMPILED_ONLY.values()}
    assert requirements == used
