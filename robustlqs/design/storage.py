"""A design as JSON and numeric arrays, for saving."""

import dataclasses
import operator
from typing import Any

import numpy as np

from robustlqs._util.arrays import Floats
from robustlqs._util.checks import is_integer
from robustlqs.design.design import Arrays, Design, Encoder, Term
from robustlqs.design.formula.encoder import FormulaEncoder
from robustlqs.design.json_values import index_from_json, index_to_json, store
from robustlqs.design.matrices import MatrixEncoder


def design_to_json(design: Design) -> tuple[dict[str, Any], Arrays]:
    """Return a design as JSON-ready data, and the numeric arrays that it refers to by key."""
    arrays: Arrays = {}
    record = {
        "x": store(design.x, arrays),
        "response": store(design.response, arrays),
        "offset": None if design.offset is None else store(design.offset, arrays),
        "names": list(design.names),
        "r_names": list(design.r_names),
        "response_name": design.response_name,
        "intercept": design.intercept,
        "terms": [dataclasses.asdict(term) for term in design.terms],
        "selected": index_to_json(design.selected, arrays),
        "complete": store(design.complete, arrays),
        "labelled": design.labelled,
        "formula": design.formula,
        "encoder": design.encoder.to_json(arrays),
        "weights": None if design.weights is None else store(design.weights, arrays),
        "zero_weights": design.zero_weights,
        "positions": None if design.positions is None else store(design.positions, arrays),
        "source_size": design.source_size,
    }
    return record, arrays


def design_from_json(record: dict[str, Any], arrays: Arrays) -> Design:
    """Undo `design_to_json`. No formula is evaluated until the design meets new data.

    A malformed record raises KeyError, IndexError, TypeError or ValueError.
    """

    def floats(field: str) -> Floats:
        return np.require(arrays[record[field]], np.float64, ["C", "W"])

    encoder: Encoder
    if record["formula"] is None:
        encoder = MatrixEncoder.from_json(record["encoder"])
    else:
        encoder = FormulaEncoder.from_json(record["encoder"], arrays)
    design = Design(
        x=floats("x"),
        response=floats("response"),
        offset=None if record["offset"] is None else floats("offset"),
        names=tuple(record["names"]),
        r_names=tuple(record["r_names"]),
        response_name=record["response_name"],
        intercept=record["intercept"],
        terms=tuple(Term(**term) for term in record["terms"]),
        selected=index_from_json(record["selected"], arrays),
        complete=np.asarray(arrays[record["complete"]], dtype=bool),
        labelled=bool(record["labelled"]),
        formula=record["formula"],
        encoder=encoder,
        # Format version 1 has none of the following.
        weights=None if record.get("weights") is None else floats("weights"),
        zero_weights=operator.index(record.get("zero_weights", 0)),
        positions=None if record.get("positions") is None else arrays[record["positions"]],
        source_size=record.get("source_size"),
    )
    _check_agreement(design)
    return design


def _check_agreement(design: Design) -> None:
    weights, positions = design.weights, design.positions
    n, p = design.x.shape
    if not (
        design.y.shape == design.response.shape == (n,)
        and len(design.names) == len(design.r_names) == p
        and design.complete.shape == (len(design.selected),)
        and design.complete.sum() == n
        and design.intercept in (None, *range(p))
        and all(part is None or part.shape == (n,) for part in (weights, positions))
    ):
        raise ValueError("the parts of the design differ in size")
    texts = [*design.names, *design.r_names, design.response_name]
    if not (
        all(isinstance(text, str) for text in [*texts, *(term.name for term in design.terms)])
        and isinstance(design.formula, str | None)
        and (design.intercept is None or is_integer(design.intercept))
        and all(
            is_integer(term.start)
            and is_integer(term.stop)
            and 0 <= term.start <= term.stop <= p
            and isinstance(term.categorical, bool)
            for term in design.terms
        )
    ):
        raise ValueError("the names or terms of its design are malformed")
    if design.aliasing is not None and (
        len(design.aliasing.kept) != p
        or design.aliasing.kept_ranges != [(term.start, term.stop) for term in design.terms]
    ):
        raise ValueError("its aliased columns do not suit its terms")
    if design.zero_weights < 0 or not (
        weights is None or (np.isfinite(weights) & (weights > 0)).all()
    ):
        raise ValueError("its weights are not all positive and finite")
    if positions is not None and not (
        positions.dtype.kind == "i"
        and is_integer(design.source_size)
        and 0 <= positions.min() <= positions.max() < design.source_size
    ):
        raise ValueError("its rows lie outside their table")
