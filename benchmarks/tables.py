"""Timing calls, and printing the Markdown tables that a command line chooses."""

import argparse
import statistics
import time
from collections.abc import Callable, Iterable, Sequence

Study = Callable[[argparse.Namespace], None]


def seconds(call: Callable[..., object], *arguments: object, repeats: int = 5) -> float:
    """Return the median time of warm calls."""
    times = []
    for _ in range(repeats + 1):
        began = time.perf_counter()
        call(*arguments)
        times.append(time.perf_counter() - began)
    return statistics.median(times[1:])


def begin_table(title: str, header: Sequence[str]) -> None:
    """Print a heading and the head of a table."""
    print(f"\n## {title}\n")
    print_row(header)
    print_row(["---"] * len(header))


def print_row(cells: Iterable[object]) -> None:
    """Print one line of a table, with floats to three digits."""
    texts = (_three_digits(cell) if isinstance(cell, float) else str(cell) for cell in cells)
    print("|", " | ".join(texts), "|", flush=True)


def run_chosen(
    parser: argparse.ArgumentParser, studies: Sequence[Study], on_request: Sequence[Study] = ()
) -> None:
    """Run the studies named after ``--only``, or else all but those that are `on_request`."""
    by_name = {study.__name__: study for study in (*studies, *on_request)}
    usual = [study.__name__ for study in studies]
    parser.add_argument("--only", nargs="+", choices=by_name, default=usual)
    options = parser.parse_args()
    for name in options.only:
        by_name[name](options)


def _three_digits(value: float) -> str:
    rounded = float(f"{value:.3g}")
    return f"{rounded:,.0f}" if abs(rounded) >= 1000 else f"{rounded:g}"
