"""Tables and paragraphs of plain text, rendered as text, HTML or LaTeX."""

import html
import re
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass

from robustlqs._compat.pickling import portable

_WIDTH = 78  # Lines are as wide as those of statsmodels' summaries.
_WIDEST_GAP = 16  # Across more spaces the eye loses the line.
_CELL_STYLES = {
    "l": "text-align: left; padding: 0.1em 0.6em",
    "r": "text-align: right; padding: 0.1em 0.6em",
}
_LATEX = str.maketrans(
    {character: "\\" + character for character in "#$%&_{}"}
    | {
        "\\": r"\textbackslash{}",
        "^": r"\textasciicircum{}",
        "~": r"\textasciitilde{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "`": r"\textasciigrave{}",
        # At the start of a row, these two would be read as an argument of the line break.
        "[": "{[}",
        "*": "{*}",
        "²": r"\textsuperscript{2}",
    }
)


@portable
@dataclass(frozen=True)
class Table:
    """Rows of text. ``align`` has an "l" or an "r" for each column."""

    rows: Sequence[Sequence[str]]
    align: str
    header: Sequence[str] = ()
    title: str = ""


@portable
class Summary:
    """A report that prints as text, shows as HTML in a notebook, and exports to LaTeX."""

    def __init__(self, blocks: Sequence[Table | str]) -> None:
        self._blocks = tuple(blocks)

    def as_text(self) -> str:
        """Return the report as fixed-width text."""
        text, previous = "", None
        for block in self._blocks:
            if isinstance(block, Table):
                text += "\n\n" + _text_table(block)
            else:
                wrapped = textwrap.fill(_printable(block), _WIDTH, break_on_hyphens=False)
                text += ("\n" if isinstance(previous, Table) else "\n\n") + wrapped
            previous = block
        return text.lstrip("\n")

    def as_html(self) -> str:
        """Return the report as an HTML fragment, with names and labels escaped."""
        return "\n".join(
            _html_table(block) if isinstance(block, Table) else f"<p>{_html(block)}</p>"
            for block in self._blocks
        )

    def as_latex(self) -> str:
        """Return the report as a LaTeX fragment that needs no package."""
        return "\n\n".join(
            _latex_table(block) if isinstance(block, Table) else _latex(block)
            for block in self._blocks
        )

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()


def _printable(text: str) -> str:
    """Spell out line breaks and control characters, which a name or a label may hold."""
    if text.isprintable():
        return text
    return "".join(each if each.isprintable() else repr(each)[1:-1] for each in text)


def _html(text: str) -> str:
    # Notebooks typeset whatever lies between two TeX delimiters of one text node.
    return re.sub(r"[$\\]", r"<span>\g<0></span>", html.escape(_printable(text)))


def _latex(text: str) -> str:
    return _printable(text).translate(_LATEX)


def _text_table(table: Table) -> str:
    rows = [[_printable(cell) for cell in row] for row in (table.header, *table.rows) if row]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    gaps = len(widths) - 1
    padding = max(min(_WIDTH - sum(widths), _WIDEST_GAP * gaps), 2 * gaps)
    spaces = [0] + [(padding + gap) // gaps for gap in range(gaps)]
    lines = [
        "".join(
            " " * space + (cell.ljust(width) if side == "l" else cell.rjust(width))
            for cell, side, width, space in zip(row, table.align, widths, spaces, strict=True)
        ).rstrip()
        for row in rows
    ]
    total = sum(widths) + padding
    if table.header:
        lines.insert(1, "-" * total)
    title = [_printable(table.title).center(total).rstrip()] if table.title else []
    return "\n".join([*title, "=" * total, *lines, "=" * total])


def _html_table(table: Table) -> str:
    def line(row: Sequence[str], tag: str) -> str:
        cells = (
            f'<{tag} style="{_CELL_STYLES[side]}">{_html(cell)}</{tag}>'
            for cell, side in zip(row, table.align, strict=True)
        )
        return f"<tr>{''.join(cells)}</tr>"

    lines = ['<table class="simpletable" style="margin-bottom: 1em">']
    if table.title:
        lines.append(f'<caption style="font-weight: bold">{_html(table.title)}</caption>')
    if table.header:
        lines.append(line(table.header, "th"))
    return "\n".join([*lines, *(line(row, "td") for row in table.rows), "</table>"])


def _latex_table(table: Table) -> str:
    def line(row: Sequence[str]) -> str:
        return " & ".join(map(_latex, row)) + r" \\"

    lines = [r"\begin{center}\small"]
    if table.title:
        lines.append(rf"\textbf{{{_latex(table.title)}}}\par\smallskip")
    lines += [rf"\begin{{tabular}}{{{table.align}}}", r"\hline"]
    if table.header:
        lines += [line(table.header), r"\hline"]
    lines += [*map(line, table.rows), r"\hline", r"\end{tabular}", r"\end{center}"]
    return "\n".join(lines)
