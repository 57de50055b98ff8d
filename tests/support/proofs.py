"""Proofs to take apart, alter and check."""

import io
import json
from functools import cache

import numpy as np

from robustlqs.problem import Problem
from robustlqs.proof.checker import check, compiled
from robustlqs.proof.reference.theorem import unaided
from tests.support import DATA
from tests.support.cases import CASES
from tests.support.enumeration import subset_optimum
from tests.support.nasty import nasty_problem, prove, with_constraints

SAVED = DATA / "saved"
CLOSED, LEMMA, SPLIT = range(3)
CHECKERS = {"reference": unaided, "compiled": compiled}


def wide_problem():
    rng = np.random.default_rng(0)
    return Problem(rng.integers(-9, 10, (13, 9)) / 4, rng.integers(-9, 10, 13) / 4, 11)


@cache
def solved(name):
    """Return a problem and its optimum."""
    if name == "wide":
        problem = wide_problem()
        optimum = subset_optimum(problem.x, problem.y, problem.q)
    elif name == "constrained":
        problem, a, b = with_constraints(nasty_problem(10, 9), 7)
        optimum = subset_optimum(problem.x, problem.y, problem.q, a, b)
    else:
        problem, optimum = CASES[name].problem, CASES[name].objective
    return problem, optimum


@cache
def example(name):
    """Return a problem, its optimum and a new proof."""
    return *solved(name), prove(solved(name)[0])[0].proof


def sample(name):
    """Return a problem, its optimum and its proof in format 1, which never changes."""
    return *solved(name), (SAVED / f"format1-{name}.proof").read_bytes()


EXAMPLES = ["stackloss", "hbk_q45", "warpbreaks", "iris", "wide", "constrained"]


class Parts:
    """A proof taken apart as docs/proofs.md describes it."""

    def __init__(self, proof):
        stream = io.BytesIO(proof)
        self.signature, self.header = stream.readline(), json.loads(stream.readline())
        self.conflicts = [json.loads(stream.readline()) for _ in range(self.header["conflicts"])]
        self.branches, self.claims = stream.read(2 * self.header["branches"]), []
        for _ in range(self.header["claims"]):
            record = json.loads(stream.readline())
            tree = stream.read(record["boxes"])
            self.claims.append([record, tree, stream.read(2 * tree.count(LEMMA))])
        assert stream.read() == b""

    @classmethod
    def blank(cls, problem, **fields):
        """Return a proof of the bound 0, with any of its header's fields replaced."""
        header = {"criterion": "lqs", "n": problem.n, "p": problem.p, "q": problem.q}
        header |= {"params": [0] * problem.p, "lower_bound": 0, "upper_bound": 1e300}
        header["constraints"] = {"linear": [], "l1_columns": [], "l1_bound": None}
        header |= {"absorbed": [], "cuts": [], "conflicts": 0, "branches": 0, "claims": 0}
        return cls(b"robustlqs proof 2\n" + json.dumps(header | fields).encode() + b"\n")

    def recounted(self):
        """Make the header count the parts as they now are."""
        self.header.update(conflicts=len(self.conflicts), claims=len(self.claims))
        self.header["branches"] = len(self.branches) // 2
        return self

    def __bytes__(self):
        records = [json.dumps(each).encode() + b"\n" for each in (self.header, *self.conflicts)]
        for record, tree, citations in self.claims:
            records += [json.dumps(record | {"boxes": len(tree)}).encode(), b"\n", tree, citations]
        return b"".join([self.signature, *records, self.branches])


def checked(problem, proof, checker=None):
    return check(
        io.BytesIO(bytes(proof)), problem.y, problem.x, problem.weights, CHECKERS.get(checker)
    )


def subtree_end(tree, position):
    unfinished = 1
    while unfinished:
        unfinished += 1 if tree[position] > LEMMA else -1
        position += 1
    return position


def damaged(proof, rng):
    data, place = bytearray(proof), rng.integers(len(proof))
    match rng.integers(5):
        case 0:
            del data[place:]
        case 1:
            data[place] = rng.integers(256)
        case 2:
            del data[place : place + rng.integers(1, 30)]
        case 3:
            data[place:place] = rng.choice([b"9", b"e400", b"-", b"[", b"0" * 5000, b"\n", b"\2"])
        case _:
            digits = np.flatnonzero(np.char.isdigit(np.frombuffer(proof, "S1")))
            data[rng.choice(digits)] = rng.choice(list(b"0123456789"))
    return bytes(data)


def mistyped(value, rng):
    """Replace one entry somewhere in a record."""
    if isinstance(value, list | dict) and value and rng.random() < 0.85:
        key = rng.choice(list(value)) if isinstance(value, dict) else rng.integers(len(value))
        value[key] = mistyped(value[key], rng)
        return value
    odd = [None, True, "1", [], [[]], {}, -1, 0, 1, 7, 2**31, 10**400, 1e308, 5e-324, np.nan, 0.5]
    return odd[rng.integers(len(odd))]
