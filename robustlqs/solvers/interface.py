"""What every solver is given, and what it gives back."""

from dataclasses import dataclass
from typing import Any

from robustlqs._util.arrays import Floats, Ints
from robustlqs.certificate import Scope, Status

OUT_OF_REACH_SECONDS = 86_400.0  # A proof that would take over a day counts as out of reach.


@dataclass(frozen=True, eq=False)
class Settings:
    """The validated fit options that all methods share.

    ``start`` satisfies the problem's constraints, and a constrained problem always has one.
    A proof that `may_be_bounded` can be limited to the bounded scope, which has this ``reach`` if
    a certificate has already stated one. ``first_fit`` is the fit that the exact method begins
    with, if it has been made ahead.
    """

    seed: int = 0
    gap: float = 1e-6
    start: Floats | None = None
    n_jobs: int = 1
    executor: Any = None
    proof: bool = False
    may_be_bounded: bool = True
    reach: Floats | None = None
    first_fit: Floats | None = None


@dataclass(frozen=True)
class ElementalPlan:
    """MASS's search: `draws` random subsets of `size` rows, or with ``draws`` None every subset.

    `adjust` gives each trial fit its best intercept.
    """

    size: int
    draws: int | None
    adjust: bool


@dataclass(frozen=True, eq=False)
class Trials:
    """An elemental search's winning rows, and how many subsets were tried and found singular."""

    rows: Ints
    tried: int
    singular: int


@dataclass(frozen=True, eq=False)
class Solution:
    """A fit that satisfies the constraints, and what the solver proved about it.

    ``scope`` is None for all that the problem allows, and ``proof`` holds a proof file's bytes.
    ``proof_seconds`` forecasts the proof that ran out of time. It is None if the fit stopped too
    early to tell, infinite if the samples support no figure, and only a lower limit if it is above
    `OUT_OF_REACH_SECONDS`.
    """

    params: Floats
    engine: str
    status: Status = "heuristic"
    lower_bound: float = 0.0
    scope: Scope | None = None
    proof: bytes | None = None
    trials: Trials | None = None
    proof_seconds: float | None = None
