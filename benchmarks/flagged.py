"""The share of rows that the default rule flags in real models, beside lmrob's setting KS2014.

Run ``python -m benchmarks.flagged``. It needs R: see real_models.py. Raw fits get a few seconds to
be proved. Exact fits, and the models that are too large for KS2014, are left out.
"""

import argparse
import warnings

from benchmarks import real_models
from benchmarks.coverage import MANY_FLAGGED
from benchmarks.robustbase import fit_in_r
from benchmarks.tables import begin_table, print_row
from robustlqs import LQS, RobustLQSWarning

_MOST_ROWS, _MOST_COEFFICIENTS = 2000, 40  # Beyond these, KS2014 takes minutes.


def main() -> None:
    """List the models in which either estimator flags many rows, and count them."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=2, help="the time limit of a raw fit")
    options = parser.parse_args()
    warnings.simplefilter("ignore", RobustLQSWarning)
    begin_table("Rows flagged, in percent", ["id", "page", "n", "p", "ours", "KS2014", "caution"])
    shares = []
    for real in real_models.load():
        if real.n > _MOST_ROWS or real.p > _MOST_COEFFICIENTS:
            continue
        model = LQS.from_formula(real.formula, real.data)
        res = model.fit(time_limit=options.seconds, n_jobs=1)
        if res.exact_fit:
            continue
        ours = 1 - res.weights.mean()
        peer = fit_in_r("KS2014", [(model.design.y, model.design.x)])[0].flagged.mean()
        shares.append((ours > MANY_FLAGGED, peer > MANY_FLAGGED))
        if any(shares[-1]):
            cautioned = "Caution: a large share" in " ".join(str(res.summary()).split())
            print_row([real.id, real.page, real.n, real.p, 100 * ours, 100 * peer, cautioned])
    ours, peer = map(sum, zip(*shares, strict=True))
    print(f"\nOver {MANY_FLAGGED:.0%} flagged in {len(shares)} models: ours {ours}, KS2014 {peer}.")


if __name__ == "__main__":
    main()
