"""Running the manual's examples, to check what they print and to draw their figures.

An example is a ``python`` block. A ``text`` block after it holds what it prints, with ``...`` for
anything that varies, and an image after either is the figure that it draws. The tests check the
output. ``python -m docs.examples docs/tutorial.md`` rewrites that page's stale output and figures.
"""

import contextlib
import doctest
import io
import re
import sys
import tempfile
import textwrap
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from matplotlib import pyplot

from robustlqs import RobustLQSWarning

COMPARISON = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
EXAMPLE = re.compile(
    r"^```python\n(?P<code>.*?)^```\n"
    r"(?P<block>(?:\n```text\n(?P<output>.*?)^```\n)?)"
    r"(?:\n!\[[^\]]*\]\((?P<image>[^)]*)\))?",
    re.DOTALL | re.MULTILINE,
)


def run(page: Path) -> Iterator[tuple[re.Match[str], str]]:
    """Run a page's examples in turn, as one script, and yield each with what it printed."""
    scope = {"__name__": "__main__"}
    with tempfile.TemporaryDirectory() as folder:
        for example in EXAMPLE.finditer(page.read_text("utf-8")):
            with (
                contextlib.chdir(folder),
                contextlib.redirect_stdout(io.StringIO()) as printed,
                warnings.catch_warnings(action="ignore"),
            ):
                warnings.simplefilter("always", RobustLQSWarning)
                warnings.showwarning = _print_warning
                exec(example["code"], scope)
            yield example, printed.getvalue()
            pyplot.close("all")


def agrees(example: re.Match[str], printed: str) -> bool:
    """Tell whether the page shows what the example printed."""
    return doctest.OutputChecker().check_output(example["output"] or "", printed, COMPARISON)


def refresh(page: Path) -> None:
    """Draw a page's figures, and replace the output that no longer agrees."""
    text, stale = page.read_text("utf-8"), []
    for example, printed in run(page):
        if example["image"] and pyplot.get_fignums():
            pyplot.savefig(page.parent / example["image"], dpi=110, bbox_inches="tight")
        if not agrees(example, printed):
            stale.append((example.span("block"), printed and f"\n```text\n{printed}```\n"))
    for (start, end), block in reversed(stale):
        text = text[:start] + block + text[end:]
    page.write_text(text, "utf-8")


def _print_warning(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
    print(textwrap.fill(f"{category.__name__}: {message}", 78, break_on_hyphens=False))


if __name__ == "__main__":
    for name in sys.argv[1:]:
        refresh(Path(name))
