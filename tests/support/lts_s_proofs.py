"""Small problems for LTS and S, their optima, and proofs to take apart or forge."""

import io
import json
from dataclasses import replace

import numpy as np

from robustlqs.problem import Problem
from tests.support.enumeration import searched_scale, trimmed_optimum
from tests.support.nasty import nasty_problem, with_constraints
from tests.support.proofs import CLOSED, LEMMA, SPLIT

CRITERIA = ["lts", "S"]


def small_problem(criterion, seed, constrained=False, weighted=False):
    """Return a nasty problem, and the least objective that brute force finds for it."""
    problem, a, b = nasty_problem(seed, *((9, 3) if constrained else (11, 4))), None, None
    q = (problem.n + problem.p + 1) // 2 if criterion == "S" else problem.q
    problem = replace(problem, criterion=criterion, q=q)
    if constrained:
        problem, a, b = with_constraints(problem, seed)
    if weighted:
        weights = np.random.default_rng(seed).choice([0.3, 1.0, 2.0, 50.0], problem.n)
        problem = replace(problem, weights=weights)
    x, y = problem.scaled.x, problem.scaled.y
    if criterion == "S":
        return problem, searched_scale(x, y, a, b, steps=8)
    return problem, trimmed_optimum(x, y, q, a, b)


class Parts:
    """A proof of one piece, taken apart as docs/proofs-lts.md describes it."""

    def __init__(self, proof):
        stream = io.BytesIO(proof)
        self.signature, self.header = stream.readline(), json.loads(stream.readline())
        self.subspaces = [json.loads(stream.readline()) for _ in range(self.header["subspaces"])]
        self.tree = stream.read(self.header["boxes"])
        self.cited, self.hints = stream.read(2 * self.tree.count(LEMMA)), stream.read()

    def __bytes__(self):
        header = self.header | {"boxes": len(self.tree), "subspaces": len(self.subspaces)}
        records = [json.dumps(record).encode() + b"\n" for record in (header, *self.subspaces)]
        return b"".join([self.signature, *records, self.tree, self.cited, self.hints])


def digits(value, count):
    """Return the leading bits of a float after its sign, six to a digit."""
    bits = int(np.float64(value).view(np.int64)) >> (63 - 6 * count)
    return bytes((bits >> 6 * place) & 63 for place in reversed(range(count)))


def made_up(problem, tree, hint=b"", subspaces=(), **fields):
    """Return a proof in the data's own coordinates, with this hint for every closed leaf."""
    n, p = problem.n, problem.p
    header = {"criterion": problem.criterion, "n": n, "p": p, "q": problem.q, "params": [0] * p}
    header |= {"lower_bound": 0.1, "upper_bound": 1e300, "boxes": 0, "subspaces": 0, "cuts": []}
    header["constraints"] = {"linear": [], "l1_columns": [], "l1_bound": None}
    header |= {"origin": [0] * p, "basis": np.eye(p).tolist(), "unit": 1}
    header |= {"damped": [], "damping": []}
    parts = Parts(b"robustlqs proof 2\n" + json.dumps(header | fields).encode() + b"\n")
    parts.tree, parts.subspaces = bytes(tree), list(subspaces)
    parts.cited, parts.hints = bytes(2 * parts.tree.count(LEMMA)), hint * parts.tree.count(CLOSED)
    return problem, parts


# Four of these five values are equal, so no bound above zero is true.
_TIED = Problem(np.ones((5, 1)), np.array([0, 0, 0, 0, 9.0]), 3, 0, None, "lts")
_WIDE = Problem(np.eye(18)[:, :17].copy(), np.ones(18), 18, None, None, "lts")
_CHARTS, _CENTRE = [CLOSED] * 3, bytes([32, 32])
_HINT = _CENTRE + digits(1.0, 3)
_CEILING = {"linear": [[1, 5]], "l1_columns": [], "l1_bound": None}
_ALL_MOVE = {"directions": [[1]], "rows": [0]}

FORGERIES = {
    "no boxes to support": lambda: made_up(_TIED, []),
    "not that of the S-estimator": lambda: made_up(replace(_TIED, criterion="S", q=4), []),
    "too many vertices": lambda: made_up(_WIDE, [CLOSED]),
    "do not reach all coefficients": lambda: made_up(_TIED, _CHARTS, _HINT, basis=[[0]]),
    "unit is not positive": lambda: made_up(_TIED, _CHARTS, _HINT, unit=0),
    "by more than one": lambda: made_up(_TIED, _CHARTS, _HINT, damped=[0], damping=[2]),
    "no dimensions": lambda: made_up(_TIED, _CHARTS, _HINT, [{"directions": [], "rows": []}]),
    "do not determine it": lambda: made_up(
        _TIED, [LEMMA] * 3, subspaces=[{"directions": [[0]], "rows": [0]}]
    ),
    "digit beyond 63": lambda: made_up(_TIED, _CHARTS, bytes([64]) + _HINT[1:]),
    "number out of range": lambda: made_up(_TIED, _CHARTS, _CENTRE + digits(np.inf, 3)),
    "names no constraint": lambda: made_up(
        _TIED, _CHARTS, _HINT + bytes([0, 0, 1]) + digits(0.0, 7), constraints=_CEILING
    ),
    "may hold a better fit": lambda: made_up(_TIED, _CHARTS, _HINT),
    "not free along its subspace": lambda: made_up(_TIED, [LEMMA] * 3, subspaces=[_ALL_MOVE]),
}
# Both side charts are halved towards t = 0 until a half-width underflows.
_SLIVERS = [LEMMA] + 2 * ([SPLIT + 1] * 1074 + [LEMMA] * 1075)
COMPILED_ONLY = {
    "numbers are too large": lambda: made_up(_TIED, _CHARTS, _HINT, unit=1e100),
    "a box is too small": lambda: made_up(
        replace(_TIED, y=_TIED.y + 100),
        _SLIVERS,
        subspaces=[_ALL_MOVE],
        basis=[[16 * 5e-324]],
        unit=2.0**190,
    ),
}
