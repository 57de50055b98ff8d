"""The time to a proof beside MASS::lqs and SCIP, and what recording and checking it cost.

Run ``python -m benchmarks.proofs`` for about five minutes. It needs R with MASS and the `mio`
extra, and prints Markdown. It never times Gurobi, whose licence forbids publishing benchmarks.
"""

import argparse
import statistics
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.peers import PeerFit, mass_lqs
from benchmarks.problems import FIRST_SEED, example, fit, gaussian, nox
from benchmarks.tables import begin_table, print_row, run_chosen, seconds
from robustlqs.methods import MIO
from robustlqs.problem import Problem
from tests.support.cases import CASES

FEW_COLUMNS = 4
SMALL = [name for name, case in CASES.items() if case.p <= FEW_COLUMNS]
LARGER = ["alcohol_p5", "wood", "swiss", "iris", "ex1", "ex3"]
ON_SCIP = ["hbk_q45", "alcohol_p5", "whiteside"]


def timed_proof(problem: Problem) -> PeerFit:
    """Return the optimum and the median time of warm fits, which must end in a proof."""
    prove = partial(fit, problem, time_limit=None)
    first = prove()
    assert first.status == "optimal"
    repeats = min(max(int(1 / first.elapsed), 3), 51)
    return PeerFit(first.upper_bound, seconds(prove, repeats=repeats))


def beside_mass(problem: Problem) -> tuple[float, float, float, float]:
    """Return our milliseconds, MASS's, their ratio, and the per cent by which MASS misses."""
    (optimum, ours), peer = timed_proof(problem), mass_lqs(problem, least_seconds=0.5)
    excess = 100 * (peer.objective / optimum - 1)
    return 1e3 * ours, 1e3 * peer.seconds, ours / peer.seconds, round(excess, 1) + 0.0


def mass(options: argparse.Namespace) -> None:
    """The reference cases."""
    header = ["Case", "n", "p", "Proof, ms", "MASS, ms", "Time / MASS", "MASS misses by, %"]
    begin_table("Beside MASS::lqs", header)
    ratios = {}
    for name in SMALL + LARGER:
        case, figures = CASES[name], beside_mass(CASES[name].problem)
        ratios[name] = figures[2]
        print_row([name, case.n, case.p, *figures])
    mean = statistics.geometric_mean(ratios[name] for name in SMALL)
    print(f"\nGeometric mean of the ratios for p <= {FEW_COLUMNS}: {mean:.2f}")


def fresh_families(draws: int) -> Iterator[tuple[str, list[Problem]]]:
    """Yield draws in the shapes of the reference cases."""
    seeds = range(FIRST_SEED, FIRST_SEED + draws)
    for n, p in (21, 4), (47, 2), (75, 3), (75, 4):
        yield f"Gaussian, n = {n}, p = {p}", [gaussian(n, p, seed) for seed in seeds]
    for q in 7279, 6470, 4852:
        yield f"NOx, q = {q}", [nox(q, seed) for seed in seeds]
    for name in "Ex-1", "Ex-3":
        yield name, [example(name, seed) for seed in seeds]


def fresh(options: argparse.Namespace) -> None:
    """The same on fresh draws."""
    begin_table("Time / MASS on fresh draws", ["Design", "Geometric mean", "Worst"])
    for name, problems in fresh_families(options.draws):
        ratios = [beside_mass(problem)[2] for problem in problems]
        print_row([name, statistics.geometric_mean(ratios), max(ratios)])


def scip(options: argparse.Namespace) -> None:
    """The paper's mixed-integer model, from a warm start."""
    begin_table("Beside SCIP", ["Case", "Proof, ms", "SCIP, s", "SCIP's status", "SCIP / proof"])
    ratios = []
    for name in ON_SCIP:
        ours = timed_proof(CASES[name].problem).seconds
        peer = fit(CASES[name].problem, method=MIO(solver="scip"), time_limit=300)
        ratios.append(peer.elapsed / ours)
        print_row([name, 1e3 * ours, peer.elapsed, peer.status, ratios[-1]])
    print(f"\nGeometric mean: {statistics.geometric_mean(ratios):,.0f}")


def checking(options: argparse.Namespace) -> None:
    """Every case with a proved optimum."""
    header = ["Case", "Search, s", "Recording / not", "Check, s", "Check / search", "Boxes"]
    begin_table("Recording and checking", [*header, "Bytes"])
    for name in (name for name, case in CASES.items() if case.proved_by):
        problem = CASES[name].problem
        certificate = fit(problem, time_limit=None, proof=True)
        report = certificate.verify()
        assert report, report
        pairs = [
            [fit(problem, time_limit=None, proof=proof).elapsed for proof in (False, True)]
            for _ in range(min(max(int(2 / certificate.elapsed), 2), 51))
        ]
        plain, recording = map(statistics.median, zip(*pairs, strict=True))
        check = seconds(certificate.verify, repeats=1 if plain > 1 else 3)
        with tempfile.TemporaryDirectory() as folder:
            certificate.save(path := Path(folder) / "proof")
            sizes = f"{report.boxes:,}", f"{path.stat().st_size:,}"
        print_row([name, plain, recording / plain, check, check / plain, *sizes])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=5, help="fresh draws of each design")
    run_chosen(parser, [mass, fresh, scip, checking])
