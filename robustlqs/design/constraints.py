"""Turning `constraints`, `bounds` and `l1_bound` into matrices."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from robustlqs._util.checks import is_real
from robustlqs._util.hints import listing, show, suggestion
from robustlqs.design.constraint_parser import Comparison, ConstraintParser, coefficient_positions
from robustlqs.design.design import Design
from robustlqs.errors import InfeasibleError, InputError
from robustlqs.problem import Constraints


def parse_constraints(
    design: Design, constraints: Any = None, bounds: Any = None, l1_bound: Any = None
) -> Constraints | None:
    """Return the restrictions on the coefficients, or None if there are none."""
    if constraints is None and bounds is None and l1_bound is None:
        return None
    p = len(design.names)
    comparisons = _read_constraints(constraints, design) + _read_bounds(bounds, design)
    l1_bound = _read_l1_bound(l1_bound)
    if not comparisons and l1_bound is None:
        return None
    upper = np.array([form for form, equal in comparisons if not equal]).reshape(-1, p + 1)
    fixed = np.array([form for form, equal in comparisons if equal]).reshape(-1, p + 1)
    return Constraints(
        a_ub=upper[:, :p] + 0.0,  # Adding to 0.0 turns -0.0 into 0.0.
        b_ub=0.0 - upper[:, p],
        a_eq=fixed[:, :p] + 0.0,
        b_eq=0.0 - fixed[:, p],
        l1_bound=l1_bound,
        l1_columns=np.arange(p) != design.intercept,
    )


def _read_constraints(constraints: Any, design: Design) -> list[Comparison]:
    if constraints is None:
        return []
    items = [constraints] if isinstance(constraints, str) else constraints
    if isinstance(items, list | tuple | set | np.ndarray | pd.Series):
        items = sorted(items, key=str) if isinstance(items, set) else list(items)
        if all(isinstance(item, str) for item in items):
            return [
                comparison
                for text in items
                for comparison in _without_trivial(
                    ConstraintParser(text, design).comparisons(), repr(text)
                )
            ]
        is_pair = isinstance(constraints, list | tuple) and len(items) == 2
        if is_pair and not any(isinstance(item, str) for item in items):
            return _without_trivial(_read_matrix(items[0], items[1], design), "A @ params <= b")
    raise InputError(
        "constraints must be strings such as 'x1 + x2 <= 3', or a pair (A, b) for "
        f"A @ params <= b, not {show(constraints)}."
    )


def _without_trivial(comparisons: list[Comparison], source: str) -> list[Comparison]:
    """Drop the comparisons that always hold, and refuse any that can never hold."""
    for form, equal in comparisons:
        if form[-1] == np.inf or (not form[:-1].any() and (form[-1] if equal else form[-1] > 0)):
            raise InfeasibleError(f"The constraint {source} is infeasible: it can never hold.")
    return [(form, equal) for form, equal in comparisons if form[:-1].any() and form[-1] > -np.inf]


def _read_matrix(matrix: Any, limits: Any, design: Design) -> list[Comparison]:
    p = len(design.names)
    if isinstance(matrix, pd.Series):
        matrix = matrix.to_frame().T
    try:
        a = np.array(matrix.toarray() if hasattr(matrix, "toarray") else matrix, float, ndmin=2)
        b = np.array(limits, dtype=float).reshape(-1)
    except (TypeError, ValueError):
        raise InputError("In constraints=(A, b), A and b must be arrays of numbers.") from None
    if isinstance(matrix, pd.DataFrame) and not pd.api.types.is_integer_dtype(matrix.columns):
        a = a @ np.eye(p)[[_position(name, design, "constraints") for name in matrix.columns]]
    if a.shape != (len(b), p):
        raise InputError(
            f"In constraints=(A, b), A needs a row for each of the {len(b)} values of b and a "
            f"column for each of the {p} coefficients ({listing(design.names)}), but its shape "
            f"is {a.shape}."
        )
    if not np.isfinite(a).all() or np.isnan(b).any():
        raise InputError("In constraints=(A, b), A must be finite and b must not hold NaN.")
    return [(form, False) for form in np.column_stack([a, -b])]


def _read_bounds(bounds: Any, design: Design) -> list[Comparison]:
    if bounds is None:
        return []
    if not isinstance(bounds, Mapping):
        raise InputError(
            "bounds must map coefficient names to (lower, upper), as in "
            f"{{{design.names[-1]!r}: (0, None)}}, not {show(bounds)}."
        )
    comparisons = []
    for name, pair in bounds.items():
        unit = np.zeros(len(design.names))
        unit[_position(name, design, "bounds")] = 1.0
        lower, upper = _read_interval(name, pair)
        if lower == upper:
            comparisons.append((np.append(unit, -upper), True))
        else:
            comparisons += [(np.append(-unit, lower), False), (np.append(unit, -upper), False)]
    return _without_trivial(comparisons, "in bounds")


def _read_interval(name: str, pair: Any) -> tuple[float, float]:
    ends = list(pair) if isinstance(pair, list | tuple | np.ndarray | pd.Series) else []
    if len(ends) != 2 or not all(end is None or is_real(end) for end in ends):
        raise InputError(
            f"The bounds of {name!r} must be a pair (lower, upper) of numbers, with None for an "
            f"open end, not {show(pair)}."
        )
    lower = -np.inf if ends[0] is None else float(ends[0])
    upper = np.inf if ends[1] is None else float(ends[1])
    if lower > upper or lower == np.inf or upper == -np.inf:
        raise InfeasibleError(
            f"The bounds of {name!r} are infeasible: no number lies from {lower:g} up to {upper:g}."
        )
    return lower, upper


def _read_l1_bound(l1_bound: Any) -> float | None:
    if l1_bound is None:
        return None
    if not is_real(l1_bound):
        raise InputError(f"l1_bound must be a non-negative number, not {show(l1_bound)}.")
    if l1_bound < 0:
        raise InfeasibleError(f"l1_bound = {l1_bound} is infeasible: it must not be negative.")
    return None if l1_bound == np.inf else float(l1_bound)


def _position(name: Any, design: Design, option: str) -> int:
    positions = coefficient_positions(design)
    if name not in positions:
        design.refuse_aliased(str(name))
        raise InputError(
            f"{option} names {show(name)}, which is not a coefficient. "
            + suggestion(str(name), design.names)
        )
    return positions[name]
