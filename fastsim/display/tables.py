"""A table of strings, and its forms as plain text, HTML, Markdown and LaTeX.

Cells are text in every form: nothing in a label is ever taken for markup.
"""

import html
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_ROWS_ON_A_PAGE = 40


def printable(text: str) -> str:
    """On one line, and without the control characters that a terminal would act on."""
    return _CONTROL.sub(" ", text)


def cell(value: Any, digits: int = 4) -> str:
    """A value for people to read. A missing one is blank."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, float):
        return "" if value is None else str(value)
    if math.isnan(value):
        return ""
    if value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    return f"{value:.{digits}f}" if 1e-3 <= abs(value) < 1e7 else f"{value:.{digits - 1}g}"


def level_name(value: Any) -> str:
    """A category as text, in which 2.0 is 2."""
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)


def name_places(word: str, labels: Sequence[Any]) -> str:
    """Such as "line 4", or "rows 2, 7, 9, 12, 15 and 3 more"."""
    more = f" and {len(labels) - 5:,} more" if len(labels) > 5 else ""
    return f"{word}{'s' * (len(labels) > 1)} {', '.join(map(str, labels[:5]))}{more}"


def text_width(text: str) -> int:
    """In the cells of a terminal, of which a Japanese character takes two."""
    if text.isascii():
        return len(text)
    from rich.cells import cell_len

    return cell_len(text)


def _html(text: str) -> str:
    return html.escape(printable(text))


def markdown_text(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|$&~#]", r"\\\g<0>", printable(text))


@dataclass(frozen=True)
class Grid:
    """The first `labels` columns are set to the left, and the others, numbers, to the right.

    A grid with no header is a heading with its notes alone.
    """

    title: str
    header: Sequence[str] = ()
    rows: Sequence[Sequence[str]] = ()
    labels: int = 1
    notes: Sequence[str] = ()

    def text(self) -> str:
        lines = [[printable(item) for item in row] for row in (self.header, *self.rows)]
        widths = [max(map(text_width, column)) for column in zip(*lines, strict=True)]
        lines.insert(1, ["-" * width for width in widths])
        body = ["  ".join(map(self._padded, row, widths, range(len(row)))) for row in lines]
        parts = [printable(self.title), *body, *map(printable, self.notes)]
        return "\n".join(part.rstrip() for part in parts if part)

    def _padded(self, text: str, width: int, column: int) -> str:
        space = " " * (width - text_width(text))
        return text + space if column < self.labels else space + text

    def html(self) -> str:
        def row(tag: str, items: Sequence[str]) -> str:
            cells = (
                f'<{tag} style="text-align:{"left" if k < self.labels else "right"}">'
                f"{_html(item)}</{tag}>"
                for k, item in enumerate(items)
            )
            return f"<tr>{''.join(cells)}</tr>"

        title = _html(self.title)
        top = f"<p><strong>{title}</strong></p>"
        if self.header:
            body = "\n".join(row("td", items) for items in self.rows)
            top = (
                f"<table><caption>{title}</caption>\n<thead>{row('th', self.header)}</thead>\n"
                f"<tbody>{body}</tbody></table>"
            )
        notes = "".join(f"<p>{_html(note)}</p>" for note in self.notes)
        # The two classes keep a notebook from typesetting what stands between dollar signs.
        return f'<div class="tex2jax_ignore mathjax_ignore">{top}{notes}</div>'

    def markdown(self) -> str:
        rows = [[markdown_text(item) for item in row] for row in (self.header, *self.rows)]
        rows.insert(1, [":--" if k < self.labels else "--:" for k in range(len(self.header))])
        table = "\n".join(f"| {' | '.join(row)} |" for row in rows if row)
        title = self.title and f"**{markdown_text(self.title)}**"
        return "\n\n".join(filter(None, [title, table, *map(markdown_text, self.notes)]))

    def latex(self, label: str | None = None) -> str:
        from fastsim.display.latex import Section, Table

        if not self.header:
            return "\n".join(f"% {printable(line)}" for line in (self.title, *self.notes) if line)
        body = [Section("", self.rows)]
        parts = self.header, body, self.labels, self.title, label, self.notes
        return Table(*parts, most_rows=_ROWS_ON_A_PAGE).text()


def render(grids: Sequence[Grid], form: str = "text") -> str:
    """Several grids in one of the forms "text" (or "table"), "html", "markdown" and "latex"."""
    form = "text" if form == "table" else form
    return "\n\n".join(filter(None, (getattr(grid, form)() for grid in grids)))
