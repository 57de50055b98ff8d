"""The standard MM-estimate beside a default call of lmrob, on the real models.

Run ``python -m benchmarks.standard_mm``; it needs R, as real_models.py says. It lists each model on
which the two tables differ by over 2% of a standard error.
"""

import argparse
import warnings
from collections import Counter

import numpy as np

from benchmarks import real_models
from benchmarks.robustbase import fit_in_r
from benchmarks.tables import begin_table, print_row
from robustlqs import RobustLQSWarning, sreg

_SAME_SCALE = 1e-5  # Two searches that end at one optimum agree in its scale more closely.
_SAME_TABLE = 0.02


def main() -> None:
    """Compare the models, and count them by outcome."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("ids", nargs="*", help="models of real_models.csv; all by default")
    warnings.simplefilter("ignore", RobustLQSWarning)
    header = ["id", "n", "p", "outcome", "scale / lmrob's", "coefficients", "standard errors"]
    begin_table("Differences, in lmrob's standard errors", header)
    outcomes: Counter[str] = Counter()
    for real in real_models.load(parser.parse_args().ids):
        res = sreg(real.formula, real.data, method="fast", n_jobs=1)
        fit, design = res.mm(psi="bisquare", cov_type="lmrob"), res.model.design
        (peer,) = fit_in_r("lmrob", [(design.y, design.x)])
        if res.exact_fit or not (peer.bse > 0).all():
            outcomes["an exact fit, or lmrob gives no standard errors"] += 1
            continue
        ratio = fit.scale / peer.scale
        pairs = (fit.params, peer.params), (fit.bse, peer.bse)
        gaps = [float(np.max(np.abs(np.asarray(a) - b) / peer.bse)) for a, b in pairs]
        agrees = all(gap <= _SAME_TABLE for gap in gaps)
        if abs(ratio - 1) <= _SAME_SCALE:
            outcome = f"the same S optimum, and {'the same' if agrees else 'another'} table"
            if not agrees and peer.s_mismatch > _SAME_TABLE:
                outcome += ": lmrob's covariance uses the residuals of another S candidate"
        else:
            outcome = f"{'ours' if ratio < 1 else 'lmrob'} has the smaller S-scale"
        outcomes[outcome] += 1
        if not agrees:
            print_row([real.id, real.n, real.p, outcome, f"{ratio:.5f}", *gaps])
    begin_table("Models", ["Outcome", "Count"])
    for line in outcomes.most_common():
        print_row(line)


if __name__ == "__main__":
    main()
