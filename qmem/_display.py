"""Short tables, for a terminal and for a notebook."""

from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

_MOST_ROWS = 60
_ROWS_OF_A_LONG_TABLE = 40


def printable(text: str) -> str:
    """Return a user's text on one line, with control characters spelt out."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


@dataclass(frozen=True)
class Table:
    """A long table shows its first and last rows. With `ranks` it shows those of the highest rank, then the next."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""
    ranks: Sequence[int] = ()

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
        ranks = self.ranks or [0] * len(rows)
        by_claim = sorted(range(len(rows)), key=lambda row: (-ranks[row], min(row, len(rows) - 1 - row)))
        foremost = list(ranks).count(max(ranks))
        kept = set(by_claim[: foremost if _ROWS_OF_A_LONG_TABLE < foremost <= _MOST_ROWS else _ROWS_OF_A_LONG_TABLE])
        gap = ["..."] * len(rows[0])
        return [
            rows[row] if row in kept else gap for row in range(len(rows)) if row in kept or row - 1 in kept or not row
        ]
