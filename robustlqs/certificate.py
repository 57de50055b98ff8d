"""What is known about how good a fit is."""

import math
import os
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Literal, Protocol

import numpy as np

from robustlqs._compat.pickling import portable

if TYPE_CHECKING:
    import pandas as pd

Status = Literal["optimal", "time_limit", "interrupted", "unresolved", "heuristic"]
Scope = Literal["global", "constrained", "bounded", "box"]
Progress = tuple[tuple[float, float, float], ...]


def relative_gap(lower: float, upper: float) -> float:
    """Return the share of the upper bound that the lower bound leaves open."""
    if upper == math.inf:  # A sum of squares can overflow.
        return 1.0
    return (upper - lower) / upper if upper > 0 else 0.0


def spell_out(
    linear: list[list[float]], l1_columns: list[int], l1_bound: float | None
) -> tuple[str, ...]:
    """Write lines [a, c] and an L1 bound as inequalities over b[0], b[1] and so on, unrounded."""
    texts = [
        f"{' + '.join(f'{a} b[{j}]' for j, a in enumerate(factors) if a) or 0} <= {limit + 0.0}"
        for *factors, limit in linear
    ]
    if l1_bound is not None:
        texts.append(f"{' + '.join(f'|b[{j}]|' for j in l1_columns) or 0} <= {float(l1_bound)}")
    return tuple(texts)


@portable
@dataclass(frozen=True)
class Verification:
    """The outcome of checking a proof. It is truthy only if the proof holds.

    Attributes
    ----------
    valid : bool
        Whether every step of the proof was confirmed.
    message : str
        What was confirmed, or why the proof was refused.
    lower_bound : float
        No fit within `scope` has a smaller objective. Zero unless `valid`.
    upper_bound : float
        The objective of the proof's coefficients, rounded up. Infinite unless `valid`.
    scope : {"global", "constrained", "bounded"}
        The coefficients that the lower bound ranges over.
    q : int
        The number of covered rows that the bounds are about.
    boxes : int
        The number of boxes checked.
    constraints : tuple of str
        The inequalities that the bounds assume, with b[j] for coefficient j, from 0.
    criterion : str
        The estimator whose objective the bounds are about, such as "lqs".
    params : tuple of float
        The proof's coefficients.
    reach : tuple of float
        In the "bounded" scope, how far each coefficient may lie from `params`. Otherwise empty.
    exact_fit : bool
        Whether the lower bound is zero and the checker finds q rows on the fit, up to rounding.
    """

    valid: bool
    message: str
    lower_bound: float = 0.0
    upper_bound: float = float("inf")
    scope: Scope = "global"
    q: int = 0
    boxes: int = 0
    constraints: tuple[str, ...] = ()
    criterion: str = "lqs"
    params: tuple[float, ...] = ()
    reach: tuple[float, ...] = ()
    exact_fit: bool = False

    def __bool__(self) -> bool:
        return self.valid

    def __str__(self) -> str:
        return self.message


class Evidence(Protocol):
    """The proof behind a certificate."""

    unverified: bool

    def claimed_reach(self) -> tuple[float, ...]:
        """Return how far from the fit each coefficient may lie, if the scope is bounded."""

    def verify(self, certificate: "Certificate") -> Verification:
        """Check the proof, and that the certificate follows from it."""

    def verify_if_quick(self, certificate: "Certificate") -> None:
        """Verify a loaded certificate, unless that would keep the caller waiting."""

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the proof to a file."""


@portable
@dataclass(frozen=True, repr=False)
class Certificate:
    """Bounds on the best objective that any fit can reach.

    Attributes
    ----------
    status : {"optimal", "time_limit", "interrupted", "unresolved", "heuristic"}
        "optimal" means that the bounds meet within the requested gap, or that q rows lie on
        the fit up to rounding. "unresolved" means that rounding prevents a proof.
    lower_bound : float
        No fit within `scope` has a smaller objective.
    upper_bound : float
        The exact objective of the returned fit, rounded up.
    gap : float
        ``(upper_bound - lower_bound) / upper_bound``, and zero for an exact fit.
    scope : {"global", "constrained", "bounded", "box"}
        All coefficients, those within the caller's constraints, or a box that the method chose.
        "bounded" is for columns that are dependent up to rounding: all coefficients, within any
        constraints, that lie within `reach` of the fit.
    engine : str
        The method that made the fit, such as "exact" or "fast".
    elapsed : float
        Seconds spent, without the one-off compilation.
    """

    status: Status
    lower_bound: float
    upper_bound: float
    gap: float
    scope: Scope
    engine: str
    elapsed: float
    _progress: Progress = field(repr=False)
    _evidence: Evidence = field(repr=False, compare=False)
    _requested_gap: float | None = field(default=None, repr=False, compare=False)
    _proof_seconds: float | None = field(default=None, repr=False, compare=False)

    def __repr__(self) -> str:
        shown = [f"{each.name}={getattr(self, each.name)!r}" for each in fields(self) if each.repr]
        caveat = " (the file's claim, until verify() confirms it)" if self.unverified else ""
        return f"Certificate({', '.join(shown)}){caveat}"

    @property
    def unverified(self) -> bool:
        """Whether this is the claim of a loaded archive, which `verify` has yet to confirm."""
        return self._evidence.unverified

    @property
    def reach(self) -> tuple[float, ...]:
        """How far from the fit each coefficient may lie in the "bounded" scope; otherwise empty."""
        return self._evidence.claimed_reach() if self.scope == "bounded" else ()

    @property
    def history(self) -> "pd.DataFrame":
        """The bounds over time, as a frame with columns time, lower_bound and upper_bound."""
        import pandas as pd

        values = np.array(self._progress, dtype=float).reshape(-1, 3)
        return pd.DataFrame(values, columns=["time", "lower_bound", "upper_bound"])

    def verify(self) -> Verification:
        """Check the proof with the independent checker, deriving one first if none was recorded.

        Returns
        -------
        Verification
            Truthy only if the proof holds, is about this fit and its problem, and bears out the
            status, scope, gap and both bounds. For a method without a proof it is falsy.
        """
        return self._evidence.verify(self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the proof to a file that `robustlqs.verify` checks against the data.

        Parameters
        ----------
        path : str or path-like
            The file to write.
        """
        self._evidence.save(path)
