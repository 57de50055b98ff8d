"""Fitting robustbase's estimators in R, for the benchmarks of the second stages."""

import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from benchmarks.peers import rscript
from robustlqs._util.arrays import Floats

# "lmrob" is the default call. "quickKS2014" is that setting with 300 subsamples in place of 1,000.
Peer = Literal["lmrob", "KS2014", "quickKS2014", "ltsReg"]


class PeerResults(NamedTuple):
    """What the summary of one fit reports, and its outliers. All is NaN if the fit failed."""

    scale: float
    df_resid: float
    s_mismatch: float  # In scales: lmrob's stored S residuals, less those of its S coefficients.
    params: Floats
    bse: Floats
    flagged: Floats


def fit_in_r(peer: Peer, problems: Sequence[tuple[Floats, Floats]]) -> list[PeerResults]:
    """Fit each pair of a response and a design."""
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "problems.bin"), Path(folder, "fits.bin")
        np.concatenate([np.r_[x.shape, y, x.T.ravel()] for y, x in problems]).tofile(source)
        script = Path(__file__).with_suffix(".R")
        subprocess.run([rscript(), script, source, target, peer], check=True)
        numbers = np.fromfile(target)
    fits = []
    for n, p in (x.shape for _, x in problems):
        head, params, bse, flagged, numbers = np.split(numbers, np.cumsum([3, p, p, n]))
        fits.append(PeerResults(*head, params, bse, flagged))
    return fits
