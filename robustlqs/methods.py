"""Options for the methods of Bertsimas and Mazumder (2014). Pass one as ``method=``."""

from dataclasses import dataclass
from typing import Literal

from robustlqs._util.checks import check_choice, check_count, check_flag, check_number

__all__ = ["MIO", "Hybrid", "SequentialLP", "Subgradient"]


@dataclass(frozen=True, kw_only=True)
class _Multistart:
    """The starting fits that Algorithms 1-3 share."""

    init: Literal["lad", "chebyshev"] = "lad"
    runs: int = 100
    eta: float = 2.0
    subsamples: int = 40
    scaled: bool = True

    def __post_init__(self) -> None:
        check_choice("init", self.init, ("lad", "chebyshev"))
        check_count("runs", self.runs)
        check_number("eta", self.eta)
        check_count("subsamples", self.subsamples)
        check_flag("scaled", self.scaled)


@dataclass(frozen=True, kw_only=True)
class SequentialLP(_Multistart):
    """Algorithm 1: descend to a local minimum by a sequence of linear programs.

    Parameters
    ----------
    init : {"lad", "chebyshev"}
        Start each run at random near the least absolute deviations fit, or from the best of
        `subsamples` minimax fits to p + 1 random rows.
    runs : int
        The number of starts. ``start_params``, if given, is the first.
    eta : float
        The width of the neighbourhood of the "lad" fit.
    subsamples : int
        The number of subsamples behind each "chebyshev" start.
    scaled : bool
        Measure that neighbourhood against the spread of the data. False gives the paper's, which
        depends on the units.
    tol : float
        A run ends when a step improves the objective by no more than this share.
    """

    tol: float = 1e-4

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("tol", self.tol, at_most=1.0)


@dataclass(frozen=True, kw_only=True)
class Subgradient(_Multistart):
    """Algorithm 2: step along a subgradient of the q-th absolute residual.

    Parameters
    ----------
    init, runs, eta, subsamples
        The starts, as in `SequentialLP`.
    scaled : bool
        Measure the steps and the neighbourhood of the "lad" fit against the spread of the data.
        False gives the paper's fixed step and neighbourhood, which depend on the units.
    max_iter : int
        The number of steps in each run.
    """

    max_iter: int = 500

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("max_iter", self.max_iter)


@dataclass(frozen=True, kw_only=True)
class Hybrid(_Multistart):
    """Algorithm 3: the subgradient method, then sequential linear programs from where it ends.

    Parameters
    ----------
    init, runs, eta, subsamples, tol
        As in `SequentialLP`.
    scaled, max_iter
        As in `Subgradient`.
    large_scale : bool, optional
        Solve linear programs only from the best subgradient run, not from each. By default this
        is done above 2,000 rows, as in the paper's experiments.
    """

    max_iter: int = Subgradient.max_iter
    tol: float = SequentialLP.tol
    large_scale: bool | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("max_iter", self.max_iter)
        check_number("tol", self.tol, at_most=1.0)
        if self.large_scale is not None:
            check_flag("large_scale", self.large_scale)


@dataclass(frozen=True, kw_only=True)
class MIO:
    """The mixed-integer model with SOS-1 constraints, on an external solver.

    Parameters
    ----------
    solver : {"gurobi", "scip"}, optional
        By default Gurobi if it is installed and licensed for the model, and otherwise SCIP.
    warm_start : bool or Hybrid
        Start the solver from the fit of ``Hybrid()``, or of the `Hybrid` given. False starts it
        from ``start_params``, or failing that from least squares.
    box : float, optional
        Keep each coefficient within ``box * max(abs(start))`` of the starting fit. Bounds may
        rise sooner, but hold only inside that box, and the certificate's scope is "box".
    """

    solver: Literal["gurobi", "scip"] | None = None
    warm_start: bool | Hybrid = True
    box: float | None = None

    def __post_init__(self) -> None:
        check_choice("solver", self.solver, ("gurobi", "scip", None))
        if not isinstance(self.warm_start, Hybrid):
            check_flag("warm_start, unless it is a methods.Hybrid,", self.warm_start)
        if self.box is not None:
            check_number("box", self.box, positive=True)
