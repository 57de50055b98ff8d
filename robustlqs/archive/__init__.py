"""A fit as a versioned ZIP archive of JSON and numeric arrays. docs/saving.md has the format."""

import io
import json
import os
import zipfile
from typing import Any, get_args

import numpy as np

from robustlqs._util.arrays import Floats
from robustlqs._util.files import write_atomically
from robustlqs.archive.certificate_json import certificate_from_json, certificate_to_json
from robustlqs.archive.members import MANIFEST, Members
from robustlqs.design.design import Arrays, Design
from robustlqs.design.storage import design_from_json, design_to_json
from robustlqs.errors import FileFormatError
from robustlqs.fitting.run import Fit
from robustlqs.problem import Constraints, Criterion, Problem
from robustlqs.version import __version__

FORMAT_VERSION = 3

_KIND = "robustlqs results"
_PROOF, _PROOF_BEGINNING = "proof.bin", b"robustlqs proof"
_CONSTRAINT_ARRAYS = ("a_ub", "b_ub", "a_eq", "b_eq", "l1_columns")
_OTHER_KINDS = {
    b"\x80": " It looks like a pickle: use pickle.load.",
    _PROOF_BEGINNING: " It is a proof: check it with robustlqs.verify.",
}


def write_archive(path: str | os.PathLike[str], design: Design, problem: Problem, fit: Fit) -> None:
    """Write a fit and the data that it used."""
    design_record, arrays = design_to_json(design)
    certificate, proof = certificate_to_json(fit.certificate)
    arrays["params"] = fit.params
    constraints = problem.constraints
    if constraints is not None:
        arrays |= {name: getattr(constraints, name) for name in _CONSTRAINT_ARRAYS}
    manifest = {
        "format": _KIND,
        "version": FORMAT_VERSION,
        "written_by": __version__,
        "criterion": problem.criterion,
        "q": int(problem.q),
        "constraints": None if constraints is None else {"l1_bound": constraints.l1_bound},
        "certificate": certificate,
        "design": design_record,
        "arrays": list(arrays),
        "proof": proof is not None,
    }
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        archive.writestr(zipfile.ZipInfo(MANIFEST), json.dumps(manifest, indent=1))
        for name, array in arrays.items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as stream:
                np.lib.format.write_array(stream, np.asarray(array), allow_pickle=False)
        if proof is not None:
            archive.writestr(zipfile.ZipInfo(_PROOF), proof)
    write_atomically(path, content.getvalue())


def read_archive(path: str | os.PathLike[str]) -> tuple[Design, Problem, Fit]:
    """Undo `write_archive`, or raise FileFormatError."""
    refusal = f"{path} is damaged, or was not written by LQSResults.save"
    with open(os.path.expanduser(path), "rb", buffering=0) as file:
        start = file.read(len(_PROOF_BEGINNING))
        if not start.startswith(b"PK"):
            hint = "".join(text for kind, text in _OTHER_KINDS.items() if start.startswith(kind))
            raise FileFormatError(f"{refusal}.{hint}")
        try:
            members = Members(file if file.seekable() else io.BytesIO(start + file.read()))
            manifest = members.manifest()
            _check_version(path, manifest)
            with np.errstate(all="ignore"):
                return _assemble(manifest, members)
        except FileFormatError:
            raise
        except MemoryError:
            raise FileFormatError(f"{refusal}, or is too large for the memory left.") from None
        except Exception as error:  # A damaged ZIP, JSON or array fails in a dozen different ways.
            cure = "Restore it from a copy, or fit and save again."
            raise FileFormatError(f"{refusal} ({error!s:.200}). {cure}") from error


def _check_version(path: str | os.PathLike[str], manifest: dict[str, Any]) -> None:
    version = manifest.get("version")
    if manifest.get("format") != _KIND or type(version) is not int or version < 1:
        raise ValueError("it is of another kind")
    if version > FORMAT_VERSION:
        raise FileFormatError(
            f"{path} has format version {version}, from a newer release, and "
            f"robustlqs {__version__} reads up to version {FORMAT_VERSION}. Upgrade robustlqs."
        )


def _assemble(manifest: dict[str, Any], members: Members) -> tuple[Design, Problem, Fit]:
    arrays = members.arrays(manifest["arrays"])
    design = design_from_json(manifest["design"], arrays)
    q, criterion, (n, p) = manifest["q"], manifest["criterion"], design.x.shape
    constraints = _constraints(manifest["constraints"], arrays, p)
    params = _finite(arrays["params"], (p,))
    constant = np.ones(1) if design.intercept is None else design.x[:, design.intercept]
    if not (
        criterion in get_args(Criterion)
        and type(q) is int
        and 0 < p < q <= n
        and all(np.isfinite(part).all() for part in (design.x, design.y))
        and (constant == constant[0]).all()
        and constant[0] != 0
        and (constraints is None or constraints.admit(params, leniently=True))
    ):
        raise ValueError("its parts contradict each other")
    problem = Problem(
        design.x, design.y, q, design.intercept, constraints, criterion, design.weights
    )
    proof = members.content(_PROOF, _PROOF_BEGINNING) if manifest["proof"] else None
    record, version = manifest["certificate"], manifest["version"]
    certificate = certificate_from_json(record, version, proof, problem, params)
    return design, problem, Fit(params, certificate)


def _constraints(record: dict[str, Any] | None, arrays: Arrays, p: int) -> Constraints | None:
    if record is None:
        return None
    a_ub, b_ub, a_eq, b_eq, l1_columns = (arrays[name] for name in _CONSTRAINT_ARRAYS)
    l1_bound = record["l1_bound"]
    return Constraints(
        _finite(a_ub, (len(b_ub), p)),
        _finite(b_ub, (len(a_ub),)),
        _finite(a_eq, (len(b_eq), p)),
        _finite(b_eq, (len(a_eq),)),
        None if l1_bound is None else float(_finite(l1_bound, ())),
        _finite(l1_columns, (p,)) != 0,
    )


def _finite(values: Any, shape: tuple[int, ...]) -> Floats:
    if np.shape(values) != shape or not np.isfinite(values).all():
        raise ValueError("an array has the wrong shape, or is not finite")
    return np.array(values, np.float64, order="C")
