"""How often the summary gives a caution, by the kind of error: python -m benchmarks.cautions"""

import argparse

import numpy as np

from benchmarks.tables import begin_table, print_row
from robustlqs import LQS

SIZES = [(15, 2), (25, 5), (50, 3), (50, 10), (200, 6), (1000, 3)]
ERRORS = {
    "normal": lambda rng, x: rng.normal(size=len(x)),
    "normal, 10% gross": lambda rng, x: (
        rng.normal(size=len(x)) + 20 * (np.arange(len(x)) % 10 == 9)
    ),
    "unequal": lambda rng, x: rng.normal(size=len(x)) * np.exp(0.6 * x[:, 1]),
    "t, 3 df": lambda rng, x: rng.standard_t(3, len(x)),
    "exponential": lambda rng, x: rng.exponential(size=len(x)),
}


def share_cautioned(errors: str, n: int, p: int, draws: int) -> float:
    """Return the share of seeded draws whose summary has a caution."""
    rng, cautioned = np.random.default_rng([n, p]), 0
    for _ in range(draws):
        x = np.column_stack([np.ones(n), rng.normal(size=(n, p - 1))])
        res = LQS(x.sum(axis=1) + ERRORS[errors](rng, x), x).fit(method="fast", n_jobs=1)
        cautioned += "Caution:" in str(res.summary())
    return cautioned / draws


def main() -> None:
    """Print the percentages. Errors that are not normal get a fifth of the draws."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=500)
    draws = parser.parse_args().draws
    begin_table("Summaries with a caution", ["Errors", *(f"n = {n}, p = {p}" for n, p in SIZES)])
    for errors in ERRORS:
        count = draws if errors == "normal" else draws // 5
        shares = (share_cautioned(errors, n, p, count) for n, p in SIZES)
        print_row([errors, *(f"{share:.0%}" for share in shares)])


if __name__ == "__main__":
    main()
