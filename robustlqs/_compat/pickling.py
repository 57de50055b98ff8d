"""Pickles name our classes without their modules, so that a class can move freely.

A pickle of version 2 or 3 refers to `restore` and to the keys of `HOMES`, which therefore never
change. Version 3 adds classes, and fields that have defaults. Version 1 named modules, and `moved`
serves those.
"""

import copyreg
from importlib import import_module
from typing import Any, TypeVar

Class = TypeVar("Class", bound=type)

HOMES = {
    "Aliasing": "design.aliasing",
    "Apply": "design.formula.steps",
    "ArrayData": "second_stage.linear_model",
    "Basis": "numerics.basis",
    "Block": "design.formula.products",
    "Certificate": "certificate",
    "Constant": "design.formula.steps",
    "Constraints": "problem",
    "CoveragePath": "path.fits",
    "Design": "design.design",
    "EscapedSummary": "report.escaped",
    "Estimate": "inference.estimate",
    "Fit": "fitting.run",
    "FitEvidence": "fitting.evidence",
    "FormulaEncoder": "design.formula.encoder",
    "Influence": "second_stage.influence",
    "LQS": "model",
    "LQSResults": "results",
    "LTS": "model",
    "LabelledData": "second_stage.linear_model",
    "SReg": "model",
    "LeastSquares": "numerics.least_squares",
    "MMResults": "second_stage.m_estimates",
    "MMWrapper": "second_stage.wrappers",
    "ManyFits": "many.fits",
    "MassResult": "mass.result",
    "MatrixEncoder": "design.matrices",
    "OneStepResults": "second_stage.m_estimates",
    "OneStepWrapper": "second_stage.wrappers",
    "Outside": "design.formula.steps",
    "Problem": "problem",
    "Read": "design.formula.steps",
    "Recipe": "design.formula.encoder",
    "ReweightedResults": "second_stage.reweighted",
    "ReweightedWrapper": "second_stage.wrappers",
    "SecondStageOLS": "second_stage.linear_model",
    "SecondStageWLS": "second_stage.linear_model",
    "Summary": "report.document",
    "Table": "report.document",
    "Term": "design.design",
    "UnweightedPredictions": "second_stage.base",
    "Verification": "certificate",
}


def portable(cls: Class) -> Class:
    """Pickle a class's instances under its name in `HOMES`."""
    copyreg.pickle(cls, _reduce)
    return cls


def find(name: str) -> Any:
    """Return the class of that name."""
    return getattr(import_module(f"robustlqs.{HOMES[name]}"), name)


def restore(name: str, *arguments: Any) -> Any:
    """Return a new instance, for the unpickler to fill."""
    cls = find(name)
    return cls.__new__(cls, *arguments)


def _reduce(instance: object) -> Any:
    reduced: Any = object.__reduce_ex__(instance, 2)
    _, (cls, *arguments), *state = reduced
    return restore, (cls.__name__, *arguments), *state
