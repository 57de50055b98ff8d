"""The modules that have moved. Old pickles, and some programs, import their former paths."""

import sys
from collections.abc import Callable
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

from robustlqs._compat.pickling import HOMES, find

MOVED = {
    "arrays": "_util.arrays",
    "checks": "_util.checks",
    "cores": "_util.cores",
    "design.caller": "_util.caller",
    "design.formula.contrasts": "design.formula.r.contrasts",
    "design.formula.functions.patsy_code": "design.formula.patsy.factor_code",
    "design.formula.layout": "design.formula.products",
    "design.formula.patsy_reading": "design.formula.patsy.model_matrix",
    "design.formula.r_reading": "design.formula.r.model_matrix",
    "design.formula.syntax": "design.formula.r.parser",
    "design.formula.table": "design.formula.model_frame",
    "design.formula.terms": "design.formula.r.terms",
    "design.linear": "design.constraint_parser",
    "design.plain": "design.json_values",
    "dispatch": "fitting.dispatch",
    "evidence": "fitting.evidence",
    "files": "_util.files",
    "hints": "_util.hints",
    "inference.bickel": "inference.one_step",
    "jit": "_util.jit",
    "notices": "fitting.warn",
    "options": "fitting.options",
    "proof.claims": "proof.reference.lqs.claims",
    "proof.citations": "proof.compiled.lqs.citations",
    "proof.conflicts": "proof.reference.lqs.conflicts",
    "proof.counting": "proof.compiled.lqs.counting",
    "proof.exact": "proof.compiled.lqs.table",
    "proof.reader": "proof.reference.reader",
    "proof.walk": "proof.compiled.lqs.walk",
    "solvers.basis": "numerics.basis",
    "solvers.coordinates": "numerics.whitening",
    "solvers.exact.axes": "solvers.exact.preconditioning",
    "solvers.exact.claims": "solvers.exact.lqs.claims",
    "solvers.exact.columns": "solvers.exact.lqs.absorption",
    "solvers.exact.conflicts": "solvers.exact.lqs.conflicts",
    "solvers.exact.context": "solvers.exact.lqs.context",
    "solvers.exact.dependence": "solvers.exact.lqs.dependence",
    "solvers.exact.driver": "solvers.exact.scheduler",
    "solvers.exact.engine": "solvers.exact.lqs.engine",
    "solvers.exact.frames": "solvers.exact.lqs.transform",
    "solvers.exact.kernels": "solvers.exact.lqs.kernels",
    "solvers.exact.kernels.branching": "solvers.exact.lqs.kernels.branching",
    "solvers.exact.kernels.examine": "solvers.exact.lqs.kernels.bound",
    "solvers.exact.kernels.explore": "solvers.exact.lqs.kernels.dfs",
    "solvers.exact.kernels.intervals": "solvers.exact.lqs.kernels.intervals",
    "solvers.exact.kernels.layout": "solvers.exact.lqs.kernels.state",
    "solvers.exact.kernels.panels": "solvers.exact.lqs.kernels.histograms",
    "solvers.exact.kernels.simd": "solvers.exact.simd",
    "solvers.exact.kernels.sprint": "solvers.exact.lqs.kernels.dive",
    "solvers.exact.kernels.stabbing": "solvers.exact.lqs.kernels.stabbing",
    "solvers.exact.kernels.table": "solvers.exact.lqs.kernels.row_table",
    "solvers.exact.kernels.ties": "solvers.exact.lqs.kernels.ties",
    "solvers.exact.precompile": "solvers.exact.lqs.precompile",
    "solvers.exact.ladder": "solvers.exact.bound_schedule",
    "solvers.exact.lanes": "solvers.exact.tree",
    "solvers.exact.legs": "solvers.exact.lqs.task",
    "solvers.exact.lemmas": "solvers.exact.lqs.lemmas",
    "solvers.exact.lqs.attempt": "solvers.exact.attempt",
    "solvers.exact.lqs.portfolio": "solvers.exact.portfolio",
    "solvers.exact.race": "solvers.exact.portfolio",
    "solvers.exact.record": "solvers.exact.lqs.proof_writer",
    "solvers.exact.regions": "solvers.exact.lqs.regions",
    "solvers.exact.search": "solvers.exact.lqs.search",
    "solvers.exact.subsets": "solvers.exact.lqs.subset_branching",
    "solvers.exact.survey": "solvers.exact.tree_size",
    "solvers.feasible": "numerics.feasible",
    "solvers.heuristics.lqs.concentration": "solvers.heuristics.lqs.starts",
    "solvers.heuristics.lqs.line_search": "solvers.heuristics.line_search",
    "solvers.heuristics.lts_s.lts": "solvers.heuristics.lts_s.swaps",
    "solvers.heuristics.lts_s.s_estimator": "solvers.heuristics.descent",
    "solvers.least_squares": "numerics.least_squares",
    "solvers.linear": "numerics.linalg",
    "solvers.location": "estimators.lts",
    "solvers.lp": "numerics.lp",
    "solvers.minimax": "numerics.minimax",
    "solvers.mio": "solvers.paper.mio",
    "solvers.mio.audit": "solvers.paper.mio.audit",
    "solvers.mio.driver": "solvers.paper.mio.engine",
    "solvers.mio.gurobi": "solvers.paper.mio.gurobi",
    "solvers.mio.model": "solvers.paper.mio.formulation",
    "solvers.mio.run": "solvers.paper.mio.backend",
    "solvers.mio.scip": "solvers.paper.mio.scip",
    "solvers.monitor": "solvers.runtime.monitor",
    "solvers.numerics": "numerics",
    "solvers.numerics.basis": "numerics.basis",
    "solvers.numerics.feasible": "numerics.feasible",
    "solvers.numerics.lattice": "numerics.lattice",
    "solvers.numerics.least_squares": "numerics.least_squares",
    "solvers.numerics.linalg": "numerics.linalg",
    "solvers.numerics.lp": "numerics.lp",
    "solvers.numerics.minimax": "numerics.minimax",
    "solvers.numerics.projection": "numerics.projection",
    "solvers.numerics.whitening": "numerics.whitening",
    "solvers.portion": "solvers.runtime.monitor",
    "solvers.remote": "solvers.runtime.remote",
    "solvers.search": "solvers.heuristics",
    "solvers.search.annealing": "solvers.heuristics.lqs.smoothing",
    "solvers.search.biweight": "solvers.heuristics.descent",
    "solvers.search.candidates": "solvers.heuristics.lqs.starts",
    "solvers.search.elemental": "solvers.heuristics.elemental",
    "solvers.search.fast": "solvers.heuristics.lqs.fast",
    "solvers.search.frame": "numerics.projection",
    "solvers.search.initial": "solvers.paper.starts",
    "solvers.search.lts": "solvers.heuristics.lts_s.search",
    "solvers.search.multistart": "solvers.paper.multistart",
    "solvers.search.plan": "solvers.heuristics.lqs.budget",
    "solvers.search.polish": "solvers.heuristics.lqs.exchange",
    "solvers.search.population": "solvers.heuristics.lts_s.population",
    "solvers.search.proposals": "solvers.heuristics.annealing",
    "solvers.search.selection": "solvers.heuristics.selection",
    "solvers.search.sequential_lp": "solvers.paper.sequential_lp",
    "solvers.search.sliding": "solvers.heuristics.line_search",
    "solvers.search.starts": "solvers.heuristics.sampling",
    "solvers.search.subgradient": "solvers.paper.subgradient",
    "solvers.search.trimming": "solvers.heuristics.lts_s.swaps",
    "solvers.workers": "solvers.runtime.workers",
}


def forward_to(path: str) -> Callable[[str], Any]:
    """Return a module's ``__getattr__`` that finds pickled classes, and other names in `path`."""

    def lookup(name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return find(name) if name in HOMES else getattr(import_module(f"robustlqs.{path}"), name)

    return lookup


class _Finder(MetaPathFinder, Loader):
    """Stands in for a moved module. Nothing is imported until one of its names is used."""

    def find_spec(self, fullname: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        package, _, old = fullname.partition(".")
        known = package == "robustlqs" and old in MOVED
        return ModuleSpec(fullname, self, is_package=True) if known else None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = forward_to(MOVED[module.__name__.partition(".")[2]])


def install() -> None:
    """Make the old paths importable."""
    sys.meta_path.append(_Finder())
