"""The numeric problem that every solver takes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import wraps
from typing import Any, TypeVar

import numpy as np

from robustlqs._compat.pickling import portable
from robustlqs._util.arrays import EPSILON, Bools, Floats, Ints
from robustlqs._util.caching import cached_property
from robustlqs._util.compensated import residuals_of
from robustlqs._util.jit import lean_kernel
from robustlqs.estimators import ESTIMATORS, Criterion, Estimator
from robustlqs.estimators.exact_fit import ExactFitRule, rounding_share

Value = TypeVar("Value")

# A constraint may be missed by this share of its terms. Floats cannot meet every equality exactly,
# and solvers of linear programs reach about this accuracy.
FEASIBILITY_TOLERANCE = 1e-9
# A limit above this size counts as a large offset. Below it, the tolerance on the limit is a few
# millionths at most.
_LARGE_OFFSET = 1e3
# For a proof, each limit is eased by this share of the constraint's terms, which is more than a
# solver's solution misses it by.
_EASING = 64 * EPSILON


@portable
@dataclass(frozen=True, eq=False)
class Constraints:
    """Linear restrictions on the coefficients b.

    ``a_ub @ b <= b_ub``, ``a_eq @ b == b_eq`` and ``sum(abs(b[l1_columns])) <= l1_bound``.
    Absent parts have no rows, and an absent ``l1_bound`` is None.
    """

    a_ub: Floats
    b_ub: Floats
    a_eq: Floats
    b_eq: Floats
    l1_bound: float | None
    l1_columns: Bools

    def inequalities(self) -> tuple[Floats, Floats]:
        """Return (A, c) with ``A @ b <= c``: each equality twice, without the L1 bound."""
        return (
            np.vstack([self.a_ub, self.a_eq, -self.a_eq]),
            np.concatenate([self.b_ub, self.b_eq, -self.b_eq]),
        )

    def admit(self, params: Floats, *, leniently: bool = False) -> bool:
        """Tell whether the coefficients satisfy all the constraints, up to a relative tolerance.

        Where a term and its limit share a large offset, the tolerance on that offset is only its
        rounding error. Otherwise an intercept of 1.7e9 could pass its limit by 3. Archives of
        format version 1 were written without that rule, so they are judged `leniently`.
        """
        matrix, limits = self.inequalities()
        terms = np.abs(matrix * params)
        size = terms.sum(axis=1) + np.abs(limits)
        tolerance = FEASIBILITY_TOLERANCE * size
        if not leniently and np.abs(limits).max(initial=0) > _LARGE_OFFSET:
            offset = np.minimum(terms.max(axis=1), np.abs(limits)) - _LARGE_OFFSET
            strict = FEASIBILITY_TOLERANCE * (size - 2 * offset) + 2 * EPSILON * size
            tolerance = np.where(offset > 0, strict * ~_is_bound(matrix), tolerance)
        if np.any(matrix @ params - limits > tolerance):
            return False
        if self.l1_bound is None:
            return True
        total = np.abs(params[self.l1_columns]).sum()
        return bool(total <= self.l1_bound * (1 + FEASIBILITY_TOLERANCE))

    def eased(self, params: Floats) -> "Constraints":
        """Return slightly looser inequalities, which these admitted coefficients meet exactly.

        `admit` allows a tolerance, so the fit may lie just outside the stated limits. A lower bound
        for the stated limits would then be about other coefficients than the upper bound, or about
        none at all. The bound is therefore proved for the eased limits. A bound on a single
        coefficient is met exactly, and gets no margin.
        """
        matrix, limits = self.inequalities()
        share = _EASING + len(params) * EPSILON
        margins = np.where(_is_bound(matrix), 0.0, share * (np.abs(matrix) @ np.abs(params)))
        limits, l1_bound = np.maximum(limits, matrix @ params) + margins, self.l1_bound
        if l1_bound is not None:
            l1_bound = max(l1_bound, float(np.abs(params[self.l1_columns]).sum())) * (1 + share)
        return Constraints(matrix, limits, matrix[:0], limits[:0], l1_bound, self.l1_columns)


def _is_bound(matrix: Floats) -> Bools:
    """Flag the inequalities that are plain bounds, with one coefficient times 1 or -1."""
    return np.asarray((np.count_nonzero(matrix, axis=1) == 1) & (np.abs(matrix).sum(axis=1) == 1))


def _remembering_last(
    method: Callable[["Problem", Floats], Value],
) -> Callable[["Problem", Floats], Value]:
    """Remember the number that a method of `Problem` gave for the latest coefficients.

    The solver, the certificate, the warnings and the scales all ask about the same fit in turn.
    """
    name = f"_last_{method.__name__}"

    @wraps(method)
    def remembered(problem: "Problem", params: Floats) -> Value:
        params, known = np.asarray(params, np.float64), vars(problem)
        key, last = params.tobytes(), known.get(name)
        if last is None or last[0] != key:
            last = known[name] = key, method(problem, params)
        return last[1]

    return remembered


@portable
@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise an estimator's objective over the coefficients.

    ``x`` (n by p, full column rank) and ``y`` are finite, C-contiguous, writable float64 arrays
    that nobody writes to, and p < q <= n. ``intercept`` is the position of a constant, non-zero
    column, if there is one. With positive ``weights``, the objective judges each residual times
    the float64 square root of its weight.
    """

    x: Floats
    y: Floats
    q: int
    intercept: int | None = None
    constraints: Constraints | None = None
    criterion: Criterion = "lqs"
    weights: Floats | None = None

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name in self.__match_args__}

    def with_response(self, y: Floats) -> "Problem":
        """Return the problem of another response, which shares all work done `once_per_design`."""
        other = object.__new__(Problem)
        vars(other).update(self._without_response, y=y)
        return other

    @cached_property
    def _without_response(self) -> dict[str, object]:
        """The fields and the cached attributes that do not depend on the response."""
        names = *self.__match_args__, "n", "p", "estimator", "root_weights", "_shared"
        return {name: getattr(self, name) for name in names if name != "y"}

    @cached_property
    def _shared(self) -> dict[Any, Any]:
        return {}

    @cached_property
    def n(self) -> int:
        """The number of rows."""
        return self.x.shape[0]

    @cached_property
    def p(self) -> int:
        """The number of coefficients."""
        return self.x.shape[1]

    @cached_property
    def estimator(self) -> Estimator:
        """What is minimised."""
        return ESTIMATORS[self.criterion]

    @cached_property
    def root_weights(self) -> Floats:
        """What each row's residual is multiplied by."""
        return np.ones(self.n) if self.weights is None else np.sqrt(self.weights)

    @property
    def scaled(self) -> "Problem":
        """The problem with each row multiplied by the root of its weight, and no weights.

        The products are rounded, so a search may use it but no lower bound may be proved on it.
        """
        return self if self.weights is None else self._scaled

    @cached_property
    def _scaled(self) -> "Problem":
        roots = self.root_weights
        intercept = self.intercept if np.ptp(roots) == 0 else None
        x, y = self.x * roots[:, None], self.y * roots
        return replace(self, x=x, y=y, intercept=intercept, weights=None)

    def residuals(self, params: Floats) -> Floats:
        """Return ``y - x @ params``, times `root_weights`: exact, but rounded away from zero."""
        factors = None if self.weights is None else self.root_weights
        return residuals_of(self.x, self.y, params, factors)

    @_remembering_last
    def objective(self, params: Floats) -> float:
        """Return the estimator's exact objective at these coefficients, rounded up.

        The S-estimator's objective can jump to zero when q residuals are zero. It is taken as zero
        if q residuals are zero up to rounding.
        """
        if self.estimator.jumps_at_exact_fit(self.n, self.p) and self.is_exact_fit(params):
            return 0.0
        return self.estimator.objective(np.abs(self.residuals(params)), self.q, self.p)

    def covered_rows(self, params: Floats) -> Ints:
        """Return the positions, ascending, of the q rows closest to the fit; ties go by order."""
        distance = np.abs(self.residuals(params))
        level = np.partition(distance, self.q - 1)[self.q - 1]
        covered = distance < level
        covered[np.flatnonzero(distance == level)[: self.q - np.count_nonzero(covered)]] = True
        return np.flatnonzero(covered)

    def rows_on_fit(self, params: Floats) -> Bools:
        """Flag the rows whose residual is no more than rounding can explain."""
        flags = np.empty(self.n, dtype=bool)
        if self._flag_near_fit(params, flags):
            rows = np.flatnonzero(flags)
            distances = np.abs(residuals_of(self.x[rows], self.y[rows], params))
            flags[rows] = distances <= self._exact_fit_rule.tolerances(params, rows)
        return flags

    def all_on_fit(self, params: Floats, rows: Bools) -> bool:
        """Tell whether all the flagged rows lie on the fit, up to rounding."""
        if self._count_near_fit(params) < np.count_nonzero(rows):
            return False
        return bool(self.rows_on_fit(params)[rows].all())

    def is_exact_fit(self, params: Floats) -> bool:
        """Tell whether q rows lie on the fit, up to rounding."""
        if self._count_near_fit(params) < self.q:
            return False
        return bool(np.count_nonzero(self.rows_on_fit(params)) >= self.q)

    def resolution(self, params: Floats) -> float:
        """Return the most that rounding each coefficient to a float can move a residual by."""
        return EPSILON / 2 * float(self._largest[:-1] @ np.abs(params))

    @_remembering_last
    def _count_near_fit(self, params: Floats) -> int:
        return self._flag_near_fit(params, np.empty(self.n, dtype=bool))

    def _flag_near_fit(self, params: Floats, flags: Bools) -> int:
        """Flag and count the rows that could lie on the fit. This quick test may flag too many.

        The tolerance is doubled to cover the rounding of the plain residuals that are used here.
        """
        params = np.array(params, np.float64)
        if params.shape != (self.p,):
            raise ValueError(f"Coefficients of shape {params.shape} do not suit {self.p} columns.")
        share = 2 * rounding_share(self.p)
        return _flag_small_residuals(self.x, self.y, params, self._largest, share, flags)

    @cached_property
    def largest_response(self) -> float:
        """The largest size in y."""
        sizes = np.abs(self.y)
        return float(sizes[sizes.argmax()])

    @cached_property
    def _exact_fit_rule(self) -> ExactFitRule:
        return ExactFitRule.of(self.x, self.y)

    @cached_property
    def _largest(self) -> Floats:
        """The largest size in each column of x, and then in y."""
        return np.array([*_largest_in_columns(self), self.largest_response])


@lean_kernel
def _flag_small_residuals(
    x: Floats, y: Floats, params: Floats, largest: Floats, share: float, flags: Bools
) -> int:
    """Flag and count the residuals within a share of the largest size that their terms can have."""
    size = largest[len(params)]
    for j in range(len(params)):
        size += largest[j] * abs(params[j])
    count = 0
    for i in range(len(y)):
        fitted = 0.0
        for j in range(len(params)):
            fitted += x[i, j] * params[j]
        flags[i] = abs(y[i] - fitted) <= share * size
        count += flags[i]
    return count


def once_per_design(function: Callable[..., Value]) -> Callable[..., Value]:
    """Remember ``function(problem, *arguments)`` for all problems that differ in `y` alone.

    The function must not read the response, its other arguments must be hashable, and nobody may
    change its result. Many responses on one design then pay for it once.
    """

    @wraps(function)
    def remembered(problem: Problem, *arguments: Any) -> Value:
        shared, key = problem._shared, (function, *arguments)
        if key not in shared:
            shared[key] = function(problem, *arguments)
        return shared[key]

    return remembered


@once_per_design
def _largest_in_columns(problem: Problem) -> list[float]:
    return list(np.maximum(problem.x.max(axis=0), -problem.x.min(axis=0)).tolist())
