"""A statsmodels summary in which names stay text."""

from statsmodels.iolib import summary

from robustlqs._compat.pickling import portable
from robustlqs.report.document import Summary, Table


@portable
class EscapedSummary(summary.Summary):
    """statsmodels writes names into HTML as they are, and into LaTeX only partly escaped."""

    def __init__(self, plain: summary.Summary) -> None:
        self.tables, self.extra_txt = plain.tables, plain.extra_txt

    def as_html(self) -> str:
        """Return the summary as HTML."""
        return self._document().as_html()

    def as_latex(self) -> str:
        """Return the summary as LaTeX."""
        return self._document().as_latex()

    def _document(self) -> Summary:
        blocks: list[Table | str] = []
        for table in self.tables:
            rows = [[str(cell.data).strip() for cell in row] for row in table]
            if len(rows[0]) == 4:
                blocks.append(Table(rows, "lrlr", title=table.title or ""))
            else:
                blocks.append(Table(rows[1:], "l".ljust(len(rows[0]), "r"), rows[0]))
        return Summary([*blocks, " ".join((self.extra_txt or "").split())])
