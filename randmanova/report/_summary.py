"""A document as a statsmodels Summary. Imported on use: statsmodels loads slowly."""

from __future__ import annotations

import csv
import io
from dataclasses import replace

from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from . import _render
from ._blocks import Document, Table


class DocumentSummary(Summary):
    """A Summary that wraps wide tables, and escapes names in HTML and LaTeX."""

    def __init__(self, document: Document) -> None:
        super().__init__()
        self._document = document
        self.tables = [
            SimpleTable(_rectangle(table), table.header, title=table.title)
            for table in document.tables
        ]

    def __reduce__(self) -> tuple[type, tuple[Document]]:
        return type(self), (self._full(),)

    def __repr__(self) -> str:
        return self.as_text()

    def _full(self) -> Document:
        """Include what add_extra_txt added."""
        extra = self.extra_txt.splitlines() if self.extra_txt else []
        return replace(self._document, notes=self._document.notes + extra)

    def as_text(self) -> str:
        return _render.as_text(self._full())

    def as_html(self) -> str:
        return _render.as_html(self._full())

    def as_latex(self) -> str:
        return _render.as_latex(self._full())

    def as_csv(self) -> str:
        document, out = self._full(), io.StringIO()
        writer = csv.writer(out, lineterminator="\n")
        writer.writerows([[document.title], *document.facts])
        for table in document.tables:
            writer.writerows([[], [table.title], table.header, *table.rows])
        writer.writerows([[], *([note] for note in document.notes)])
        return out.getvalue()


def _rectangle(table: Table) -> list[list[str]]:
    return [row + [""] * (len(table.header) - len(row)) for row in table.rows]
