"""Short tables, for a terminal and for a notebook."""

from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

_MOST_ROWS = 60


def printable(text: str) -> str:
    """Return a user's text on one line, with control characters spelt out."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


@dataclass(frozen=True)
class Table:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""

    def text(self) -> str:
        rows = [self.header, *self._shown()] if self.rows and self.header else self._shown()
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip() for row in rows]
        return "\n".join([self.title, *lines, self.note]).rstrip()

    def html(self) -> str:
        def line(tag: str, row: Sequence[str]) -> str:
            # A notebook would typeset text between dollar signs as mathematics.
            cells = (escape(cell).replace("$", "<span>$</span>") for cell in row)
            return "<tr>" + "".join(f'<{tag} style="text-align:left">{cell}</{tag}>' for cell in cells) + "</tr>"

        body = line("th", self.header) + "".join(line("td", row) for row in self._shown())
        note = f"<p>{escape(self.note)}</p>" if self.note else ""
        return (
            f'<table class="tex2jax_ignore mathjax_ignore"><caption>{escape(self.title)}</caption>{body}</table>{note}'
        )

    def _shown(self) -> list[Sequence[str]]:
        rows: list[Sequence[str]] = [[printable(cell) for cell in row] for row in self.rows]
        if len(rows) <= _MOST_ROWS:
            return rows
        return [*rows[: _MOST_ROWS // 3], ["..."] * len(rows[0]), *rows[-_MOST_ROWS // 3 :]]
