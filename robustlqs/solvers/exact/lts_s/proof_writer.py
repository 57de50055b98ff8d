"""Writing a proof for LTS or S, in the format of docs/proofs-lts.md."""

import numpy as np

from robustlqs._util.arrays import Floats
from robustlqs.problem import Problem
from robustlqs.solvers.exact.lts_s.kernels.state import CITES, DIGIT
from robustlqs.solvers.exact.lts_s.search import Proved
from robustlqs.solvers.exact.proof_header import write_header, write_record

_PIECE = 2**16  # The file has this many nodes at a time, and then their citations and hints.


def write_proof(problem: Problem, params: Floats, proved: Proved | None) -> bytes:
    """Return the file. Without a finished search its lower bound is zero."""
    if proved is None:
        return write_header(problem, params, 0.0, boxes=0)
    transformed, codes = proved.transformed, np.frombuffer(proved.tree, np.uint8)
    nodes, damped = np.flatnonzero(codes < DIGIT), np.flatnonzero(transformed.damping < 1)
    header = write_header(
        problem,
        params,
        proved.cutoff,
        boxes=len(nodes),
        cuts=transformed.cuts.tolist(),
        origin=transformed.origin.tolist(),
        basis=transformed.basis.tolist(),
        unit=transformed.unit,
        damped=damped.tolist(),
        damping=transformed.damping[damped].tolist(),
        subspaces=len(proved.subspaces),
    )
    records = [write_record({"directions": s.directions, "rows": s.rows}) for s in proved.subspaces]
    pieces = [_in_file_order(piece) for piece in np.split(codes, nodes[_PIECE::_PIECE])]
    return b"".join([header, *records, *pieces])


def _in_file_order(codes: np.ndarray) -> bytes:
    """Return the nodes, then the subspaces that leaves cite, then the other leaves' hints."""
    citing, is_hint = np.flatnonzero(codes == CITES), codes >= DIGIT
    is_hint[citing + 1] = is_hint[citing + 2] = False
    cited = 64 * (codes[citing + 1] - DIGIT).astype("<u2") + (codes[citing + 2] - DIGIT)
    parts = codes[codes < DIGIT], cited.astype("<u2"), codes[is_hint] - DIGIT
    return b"".join(part.tobytes() for part in parts)
