"""Checking a proof file against the data, with compiled help where exact arithmetic is slow."""

import os
import sys
from fractions import Fraction
from importlib import import_module
from typing import BinaryIO

import numpy as np
from numpy.typing import ArrayLike

from robustlqs._util.arrays import Floats
from robustlqs.certificate import Scope, Verification, relative_gap, spell_out
from robustlqs.errors import InputError
from robustlqs.proof.reference import theorem
from robustlqs.proof.reference.rational import round_up
from robustlqs.proof.reference.reader import ProofError
from robustlqs.proof.reference.statement import Accelerator, Constraints, Statement, Step

# Exact arithmetic does about this many products in three seconds. The compiled checker takes one
# second to load, and ten to compile at its first use.
_EXACT_OPERATIONS = 2e7


def verify(
    path: str | os.PathLike[str],
    endog: ArrayLike,
    exog: ArrayLike,
    weights: ArrayLike | None = None,
) -> Verification:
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
    weights : array_like, optional
        The precision weights of a weighted fit. Rows of weight zero are left out.

    Returns
    -------
    Verification
        Truthy only if the proof holds. It gives the criterion, bounds, q and constraints that
        were checked, or the reason for the refusal. A damaged file is refused in the same way.
    """
    y, x = _as_floats(endog, "endog"), _as_floats(exog, "exog")
    y = y[:, 0] if y.shape[1:] == (1,) else y
    x = x[:, None] if x.ndim == 1 else x
    if y.ndim != 1 or x.ndim != 2 or len(x) != len(y) or not x.size:
        raise InputError(
            f"endog has shape {y.shape} and exog {x.shape}. Pass the response and the design "
            "matrix with one row for each observation, as in model.endog and model.exog."
        )
    w = None if weights is None else _as_floats(weights, "weights")
    if w is not None:
        if w.shape != y.shape or w.min() < 0 or not w.any():
            raise InputError(
                f"weights must have a value for each of the {len(y)} rows, none negative and "
                "not all zero, as in model.weights."
            )
        y, x, w = y[w > 0], x[w > 0], w[w > 0]
    with open(os.path.expanduser(path), "rb") as stream:
        return check(stream, y, x, w)


def check(
    stream: BinaryIO,
    y: Floats,
    x: Floats,
    weights: Floats | None = None,
    accelerator: Accelerator | None = None,
) -> Verification:
    """Check a proof against a finite response and design, and positive weights."""
    rows, listed = np.column_stack([x, y]).tolist(), None if weights is None else weights.tolist()
    try:
        return _report(theorem.check(stream, rows, listed, accelerator or _WhenWorthIt()))
    except ProofError as error:
        reason = str(error)
    except OverflowError:
        reason = "its numbers are too large to check"
    except MemoryError:
        reason = "there is not enough memory to check it"
    return Verification(False, f"The proof is refused: {reason}.")


def compiled(step: Step, operations: float) -> Step:
    """Return a step's twin, which has the same name in the same module of `compiled`."""
    twin: Step = getattr(import_module(_home_of_twin(step)), step.__name__)
    return twin


def _home_of_twin(step: Step) -> str:
    return step.__module__.replace(".reference.", ".compiled.")


class _WhenWorthIt:
    """An accelerator that keeps to exact arithmetic until the compiled checker would be quicker."""

    def __init__(self) -> None:
        self._operations = 0.0

    def __call__(self, step: Step, operations: float) -> Step:
        self._operations += operations
        is_small = self._operations <= _EXACT_OPERATIONS and _home_of_twin(step) not in sys.modules
        return step if is_small else compiled(step, operations)


def _report(proved: theorem.Theorem) -> Verification:
    """Say what a proof that holds has shown."""
    statement, upper, boxes, is_exact = proved
    lower, stated, q = statement.lower_bound, statement.stated, statement.q
    limits = spell_out(stated.linear, stated.l1_columns, stated.l1_bound)
    caveat = "" if lower or is_exact else ", but only for the trivial lower bound"
    rivals = "no coefficients within its constraints" if limits else "no coefficients"
    scope: Scope = "constrained" if limits else "global"
    if reach := _reach(statement):
        scope, rivals = "bounded", f"{rivals} in its bounded scope"
    message = (
        f"The proof holds{caveat}. With q = {q} of {len(statement.rows)} rows, {rivals} have an "
        f"{statement.criterion.upper()} objective below {lower}. The proof's coefficients reach "
        f"{upper}, a gap of {100 * relative_gap(lower, upper):.3g}%. Boxes: {boxes:,}."
    )
    if is_exact:
        message += " It is an exact fit: q rows lie on it up to rounding."
    if reach:
        message += (
            " The scope lets each typical term change by at least 1e7 times the q-th smallest "
            f"residual, and the coefficients by {', '.join(f'{each:.2g}' for each in reach)}."
        )
    if statement.eased != stated:
        easing = np.max(_limits(statement.eased) - _limits(stated))
        message += f" Both bounds are for limits eased by up to {easing:.2g}, which those meet."
    if limits:
        message += f" Constraints: {'; '.join(limits)}"
    return Verification(
        valid=True,
        message=message,
        lower_bound=lower,
        upper_bound=upper,
        scope=scope,
        q=q,
        boxes=boxes,
        constraints=limits,
        criterion=statement.criterion,
        params=tuple(statement.params),
        reach=reach,
        exact_fit=is_exact,
    )


def _reach(statement: Statement) -> tuple[float, ...]:
    """Return the distance from each coefficient to the nearer end of its scope, rounded down."""
    if statement.scope is None:
        return ()
    ends = zip(*(map(Fraction, row) for row in (statement.params, *statement.scope)), strict=True)
    return tuple(-round_up(max(low - value, value - high)) for value, low, high in ends)


def _limits(constraints: Constraints) -> Floats:
    return np.array([*(line[-1] for line in constraints.linear), constraints.l1_bound or 0.0])


def _as_floats(values: ArrayLike, name: str) -> Floats:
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
