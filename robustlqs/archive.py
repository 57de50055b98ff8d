"""A fit as a versioned ZIP archive of JSON and numeric arrays. docs/saving.md has the format."""

import io
import json
import os
import zipfile
from pathlib import Path
from typing import Any, get_args

import numpy as np

from robustlqs._util.arrays import Floats
from robustlqs._util.files import write_atomically
from robustlqs.certificate import Certificate, Scope, Status
from robustlqs.design.design import Arrays, Design
from robustlqs.design.storage import design_from_json, design_to_json
from robustlqs.errors import FileFormatError
from robustlqs.fitting.run import Fit, certificate_from_plain, certificate_to_plain
from robustlqs.problem import Constraints, Criterion, Problem
from robustlqs.version import __version__

FORMAT_VERSION = 2

_KIND = "robustlqs results"
_MANIFEST = "manifest.json"
_PROOF = "proof.bin"
_CONSTRAINT_ARRAYS = ("a_ub", "b_ub", "a_eq", "b_eq", "l1_columns")
_OTHER_KINDS = {
    b"\x80": " It looks like a pickle: use pickle.load.",
    b"robustlqs proof": " It is a proof: check it with robustlqs.verify.",
}


def write_archive(path: str | os.PathLike[str], design: Design, problem: Problem, fit: Fit) -> None:
    """Write a fit and the data that it used."""
    design_record, arrays = design_to_json(design)
    certificate, proof = certificate_to_plain(fit.certificate)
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
        "certificate": _spell_infinity(certificate),
        "design": design_record,
        "arrays": list(arrays),
        "proof": proof is not None,
    }
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_MANIFEST), json.dumps(manifest, indent=1))
        for name, array in arrays.items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as stream:
                np.lib.format.write_array(stream, np.asarray(array), allow_pickle=False)
        if proof is not None:
            archive.writestr(zipfile.ZipInfo(_PROOF), proof)
    write_atomically(path, content.getvalue())


def read_archive(path: str | os.PathLike[str]) -> tuple[Design, Problem, Fit]:
    """Undo `write_archive`, or raise FileFormatError."""
    content = Path(path).expanduser().read_bytes()
    if not content.startswith(b"PK"):
        hint = "".join(text for start, text in _OTHER_KINDS.items() if content.startswith(start))
        raise FileFormatError(f"{path} is damaged, or was not written by LQSResults.save.{hint}")
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > len(content):
                raise ValueError("its members are larger than the file")
            manifest = json.loads(archive.read(_MANIFEST))
            _check_version(path, manifest)
            arrays = {
                name: np.lib.format.read_array(io.BytesIO(archive.read(f"{name}.npy")))
                for name in manifest["arrays"]
            }
            proof = archive.read(_PROOF) if manifest["proof"] else None
        return _assemble(manifest, arrays, proof)
    except FileFormatError:
        raise
    except Exception as error:  # A damaged ZIP, JSON or array fails in a dozen different ways.
        raise FileFormatError(
            f"{path} is damaged, or was not written by LQSResults.save ({error}). "
            "Restore it from a copy, or fit and save again."
        ) from error


def _spell_infinity(certificate: dict[str, Any]) -> dict[str, Any]:
    """JSON has no infinity, which is the upper bound until the first fit is found."""
    history = [[x if np.isfinite(x) else str(x) for x in step] for step in certificate["history"]]
    return certificate | {"history": history}


def _check_version(path: str | os.PathLike[str], manifest: dict[str, Any]) -> None:
    if manifest["format"] != _KIND or manifest["version"] < 1:
        raise ValueError("it is of another kind")
    if manifest["version"] > FORMAT_VERSION:
        raise FileFormatError(
            f"{path} has format version {manifest['version']}, from a newer release, and "
            f"robustlqs {__version__} reads up to version {FORMAT_VERSION}. Upgrade robustlqs."
        )


def _assemble(
    manifest: dict[str, Any], arrays: Arrays, proof: bytes | None
) -> tuple[Design, Problem, Fit]:
    design = design_from_json(manifest["design"], arrays)
    constraints = None
    if manifest["constraints"] is not None:
        parts = {name: arrays[name] for name in _CONSTRAINT_ARRAYS}
        constraints = Constraints(**parts, l1_bound=manifest["constraints"]["l1_bound"])
    q, criterion = manifest["q"], manifest["criterion"]
    problem = Problem(
        design.x, design.y, q, design.intercept, constraints, criterion, design.weights
    )
    params = np.array(arrays["params"], dtype=float)
    record = manifest["certificate"]
    record["history"] = [list(map(float, step)) for step in record["history"]]
    certificate = certificate_from_plain(record, proof, problem, params)
    _check_agreement(problem, params, certificate)
    return design, problem, Fit(params, certificate)


def _check_agreement(problem: Problem, params: Floats, certificate: Certificate) -> None:
    if not (
        problem.criterion in get_args(Criterion)
        and certificate.status in get_args(Status)
        and certificate.scope in get_args(Scope)
        and problem.p < problem.q <= problem.n
        and params.shape == (problem.p,)
        and all(np.isfinite(part).all() for part in (problem.x, problem.y, params))
        and 0 <= certificate.lower_bound <= certificate.upper_bound
        and (problem.constraints is None or problem.constraints.admit(params))
    ):
        raise ValueError("its parts contradict each other")
    # Another machine may round each residual differently, by (p + 1) EPSILON of its terms.
    distance = np.abs(problem.residuals(params))
    noise = 1e-12 * problem.root_weights * (np.abs(problem.y) + np.abs(problem.x) @ np.abs(params))
    least, most = (
        Problem(problem.x, ends, problem.q, criterion=problem.criterion).objective(0 * params)
        for ends in (np.maximum(distance - noise, 0), distance + noise)
    )
    if not least <= certificate.upper_bound <= most:
        raise ValueError("its coefficients do not give its objective")
