"""One LaTeX table that fits the page, from rows of text. It needs booktabs, and longtable if long.

Widths are worked out from those of Computer Modern, which is wider than most journals' fonts, for
the text block of the class `article`. Sizes are set in points, whatever the class's own size.
"""

import itertools
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from typing import NamedTuple

from fastsim.core.errors import InputError
from fastsim.display.tables import printable
from fastsim.display.wrapping import wrap

# In points.
_PAGE_WIDTH, _PAGE_HEIGHT = 340, 535
_MOST_LINES_KEPT_TOGETHER = 24
_MINUS = re.compile(r"(?<!\S)-(?=\d)")
_GREEK = {
    letter: unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")
    for letter in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"
}
_ESCAPES = {
    **{sign: "\\" + sign for sign in "&%$#_{}"},
    **{sign: f"{{{sign}}}" for sign in "[]*`"},
    **{k: f"$\\{name.title() if k.isupper() else name}$" for k, name in _GREEK.items()},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "−": "$-$",
    "±": r"$\pm$",
    "×": r"$\times$",
    "≥": r"$\geq$",
    "≤": r"$\leq$",
    "≠": r"$\neq$",
    "≈": r"$\approx$",
    "∞": r"$\infty$",
    "→": r"$\to$",
    "†": r"$\dagger$",
    "§": r"$\S$",
    "¶": r"$\P$",
    "²": r"\textsuperscript{2}",
    **{chr(0x2080 + digit): f"$_{digit}$" for digit in range(10)},
    "\N{FIGURE SPACE}": r"\phantom{0}",
    "\N{PUNCTUATION SPACE}": r"\phantom{.}",
}
# In ems. A sign that is not listed is taken for 0.57 if it is a small letter, and else for 0.8.
_WIDTHS = {
    sign: width
    for width, signs in {
        0.28: "il.,:;'[]!|\N{PUNCTUATION SPACE}",
        0.34: " -fj",
        0.4: "rst()_I",
        0.5: "0123456789aceg*oz/?$†§\N{FIGURE SPACE}",
        0.84: "mw%#",
        1.03: "MW…",
    }.items()
    for sign in signs
}


class _Type(NamedTuple):
    """In points. Small fonts are cut wider, so an em is more than their size."""

    size: int
    line: float
    em: float
    gap: float


_TYPES = (_Type(9, 11, 9.25, 12), _Type(9, 11, 9.25, 8), _Type(8, 9.5, 8.5, 8))
_TIGHT, _SMALLEST = _Type(8, 9.5, 8.5, 5), _Type(7, 8.5, 7.98, 5)


class Noted(str):
    """A cell with marks that refer to the notes. They hang beside it, as a superscript."""

    __slots__ = ("marks",)
    marks: str

    def __new__(cls, text: str, marks: str) -> "Noted":
        cell = super().__new__(cls, text)
        cell.marks = marks
        return cell


class Section(NamedTuple):
    """Rows under a title that spans the table. One with None for labels goes on from the last.

    A section that `is_minor` lies within the one before it, and is set off by a space alone.
    """

    title: str
    rows: Sequence[Sequence[str | None]]
    is_minor: bool = False


def escape(text: str) -> str:
    escaped = "".join(_ESCAPES.get(sign, sign) for sign in printable(text))
    return re.sub(r"-(?=-)", "-{}", escaped)


@lru_cache(maxsize=1 << 14)
def _ems(text: str) -> float:
    return sum(
        _WIDTHS.get(sign) or (0.57 if sign.islower() else 0.8 if sign < "\u2e80" else 1.0)
        for sign in text
    )


def _prose(text: str) -> str:
    """No line ends within "n = 20", or after a mark that a note explains."""
    marked = re.sub(r"(?:^|(?<= ))([?LC]|\{\*\}|\$\\(?:dagger|S)\$) ", r"\1~", escape(text))
    return marked.replace(" = ", "~=~")


def _stacked(lines: Sequence[str], side: str, anchor: str) -> str:
    if len(lines) == 1:
        return escape(lines[0])
    body = r"\\".join(map(escape, lines))
    return rf"\begin{{tabular}}[{anchor}]{{@{{}}{side}@{{}}}}{body}\end{{tabular}}"


class _Setting(NamedTuple):
    """A type, and the most ems that a label may take before it is broken."""

    type: _Type
    room: float


@dataclass(frozen=True)
class Table:
    """The first `labels` columns are text. With `grouped`, repeats in them are left blank.

    `spanner` stands over the other columns. A table of more than `most_rows` breaks across pages,
    as does any that is too high for one.
    """

    header: Sequence[str]
    sections: Sequence[Section]
    labels: int
    caption: str = ""
    label: str | None = None
    notes: Sequence[str] = ()
    spanner: str = ""
    grouped: bool = False
    most_rows: int | None = None

    @cached_property
    def _columns(self) -> list[set[str]]:
        rows = [row for section in self.sections for row in section.rows]
        return [{printable(row[k] or "") for row in rows} for k in range(len(self.header))]

    @cached_property
    def _hanging(self) -> list[float]:
        """The ems that each column's marks need."""
        rows = [row for section in self.sections for row in section.rows]
        marks = ({getattr(row[k], "marks", "") for row in rows} for k in range(len(self.header)))
        return [0.85 * max(map(_ems, found), default=0) for found in marks]

    @cached_property
    def _laid_out(self) -> Callable[[float], tuple[list[list[str]], list[float]]]:
        return cache(self._lay_out)

    def _lay_out(self, room: float) -> tuple[list[list[str]], list[float]]:
        """The lines of each heading, and the ems of each column."""
        headings, widths = [], []
        for k, (name, cells) in enumerate(zip(self.header, self._columns, strict=True)):
            lines = [x for c in cells for x in wrap(c, room, _ems)] if k < self.labels else cells
            body = max(map(_ems, lines), default=0)
            # A heading may be broken between words, but within one only if that is very long.
            word = max(map(_ems, re.split(r"(?<=[ ,=_:/-])|(?=\[)", printable(name))))
            limit = max(body, min(word, room), room / 3 if k >= self.labels else room / 2)
            headings.append(wrap(printable(name), limit, _ems))
            widths.append(max(body, *map(_ems, headings[-1])))
        return headings, widths

    def _width(self, setting: _Setting) -> float:
        _, _, em, gap = setting.type
        gaps = [max(gap, em * marks + 2) for marks in self._hanging[:-1]]
        return em * (sum(self._laid_out(setting.room)[1]) + self._hanging[-1]) + sum(gaps)

    def _settings(self, types: Sequence[_Type], rooms: Sequence[float]) -> list[_Setting]:
        """Those that fit, from the best."""
        settings = (_Setting(each, room) for room in rooms for each in types)
        return [setting for setting in settings if self._width(setting) <= _PAGE_WIDTH]

    @property
    def fits(self) -> bool:
        """Whether it fits the page's width in type of a comfortable size."""
        return bool(self._settings([_TIGHT], [24, 15]))

    @property
    def can_be_set(self) -> bool:
        """Whether it fits in the smallest type, or is a float, which can be scaled down."""
        is_low = self._height(_Setting(_TIGHT, 12)) <= _PAGE_HEIGHT
        return is_low or bool(self._settings([_SMALLEST], [12, 8]))

    @property
    def height(self) -> float:
        """In points, of a table that fits."""
        return self._height(self._settings([_TIGHT], [24, 15])[0])

    def text(self) -> str:
        if self.label is not None and not re.fullmatch(r"[A-Za-z0-9:._+/-]+", str(self.label)):
            raise InputError(
                f"the label cannot be {self.label!r}. Use letters, digits and any of : . _ + / -, "
                "as in tab:power."
            )
        fitting = self._settings([*_TYPES, _TIGHT], [24, 15])
        fitting = fitting or self._settings([_TIGHT, _SMALLEST], [12, 8])
        if sum(len(section.rows) for section in self.sections) <= (self.most_rows or _PAGE_HEIGHT):
            for setting in fitting or [_Setting(_TIGHT, 12)]:
                if self._height(setting) <= _PAGE_HEIGHT:
                    return "\n".join(self._float(setting))
        small = (setting for setting in fitting if setting.type.size <= _TIGHT.size)
        return "\n".join(self._long(next(small, _Setting(_SMALLEST, 8))))

    def _note_width(self, setting: _Setting) -> float:
        return min(_PAGE_WIDTH, max(self._width(setting), 0.75 * _PAGE_WIDTH))

    def _height(self, setting: _Setting) -> float:
        body = list(self._body(setting, long=False))
        lines: float = sum(max(cell.count(r"\\") for cell in line.split(" & ")) for line in body)
        lines += sum(r"\end{tabular}" in line for line in body)
        lines += max(map(len, self._laid_out(setting.room)[0])) + 1.5 * bool(self.spanner)
        gaps = sum(line.startswith((r"\addlinespace", r"\midrule")) for line in body)
        notes = 1 + _ems(" ".join(self.notes)) * 8.5 // (0.9 * self._note_width(setting))
        caption = 1 + _ems(f"Table 10: {self.caption}") * 10 // (0.95 * _PAGE_WIDTH)
        return lines * setting.type.line + 5.5 * gaps + 9.5 * notes + 12 * caption + 40

    def _is_count(self, column: int) -> bool:
        return "".join(self._columns[column]).isdecimal()

    def _start(self, setting: _Setting) -> tuple[str, str, str]:
        """The font, the columns, and the caption."""
        size, line, em, gap = setting.type
        spare = max(0, _PAGE_WIDTH - self._width(setting)) / len(self.header)
        gap = min(_TYPES[0].gap, gap + int(spare))
        font = (
            rf"\fontsize{{{size}}}{{{line:g}}}\selectfont\setlength{{\tabcolsep}}{{{gap / 2:g}pt}}"
        )
        columns = "@{}"
        for k, marks in enumerate(self._hanging):
            is_last = k == len(self.header) - 1
            columns += "l" if k < self.labels and not self._is_count(k) else "r"
            if is_last or em * marks + 2 > gap:
                space = em * marks + 2 * (not is_last)
                columns += rf"@{{\hspace{{{space:.1f}pt}}}}" if space else "@{}"
        label = rf"\label{{{self.label}}}" if self.label else ""
        return font, columns, rf"\caption{{{_prose(self.caption)}}}{label}"

    def _head(self, setting: _Setting) -> list[str]:
        count, lines = len(self.header), [r"\toprule"]
        if self.spanner:
            over = rf"\multicolumn{{{count - self.labels}}}{{c}}{{{escape(self.spanner)}}}"
            lines += [
                "& " * self.labels + over + r" \\",
                rf"\cmidrule{{{self.labels + 1}-{count}}}",
            ]
        headings = enumerate(self._laid_out(setting.room)[0])
        cells = (_stacked(each, "l" if k < self.labels else "r", "b") for k, each in headings)
        return [*lines, " & ".join(cells) + r" \\", r"\midrule"]

    def _notes(self, setting: _Setting) -> str:
        share = self._note_width(setting) / _PAGE_WIDTH
        text = r"\fontsize{8}{9.5}\selectfont\raggedright " + " ".join(map(_prose, self.notes))
        return rf"\parbox[t]{{{share:.2f}\linewidth}}{{{text}}}"

    def _float(self, setting: _Setting) -> Iterator[str]:
        font, columns, caption = self._start(setting)
        shrinks = self._width(setting) > _PAGE_WIDTH
        yield f"% Needs \\usepackage{{booktabs{', graphicx' * shrinks}}}"
        yield from (r"\begin{table}[tbp]", r"\centering", caption + r"\smallskip", font)
        yield r"\resizebox{\linewidth}{!}{" * shrinks + rf"\begin{{tabular}}{{{columns}}}"
        yield from (*self._head(setting), *self._body(setting, long=False), r"\bottomrule")
        yield r"\end{tabular}" + "}" * shrinks
        yield from [r"\par\smallskip" + self._notes(setting)] * bool(self.notes)
        yield r"\end{table}"

    def _long(self, setting: _Setting) -> Iterator[str]:
        font, columns, caption = self._start(setting)
        head = self._head(setting)
        yield r"% Needs \usepackage{booktabs, longtable}"
        yield rf"\begingroup{font}"
        yield r"\setlength{\LTcapwidth}{\linewidth}"
        yield from (rf"\begin{{longtable}}{{{columns}}}", caption + r" \\", *head, r"\endfirsthead")
        yield from (r"\caption[]{continued} \\", *head, r"\endhead", r"\bottomrule", r"\endfoot")
        notes = rf"\makebox[0pt]{{{self._notes(setting)}}}"
        notes = rf"\multicolumn{{{len(self.header)}}}{{@{{}}c@{{}}}}{{{notes}}}"
        yield from (r"\bottomrule", *[notes + r" \\"] * bool(self.notes), r"\endlastfoot")
        yield from (*self._body(setting, long=True), r"\end{longtable}", r"\endgroup")

    def _title_room(self, setting: _Setting) -> float:
        """The ems from the left of the centred table to the margin, allowing for bold type."""
        return (min(self._width(setting), _PAGE_WIDTH) + _PAGE_WIDTH) / 2 / setting.type.em / 1.16

    def _body(self, setting: _Setting, long: bool) -> Iterator[str]:
        has_minor = any(section.is_minor for section in self.sections)
        for k, (title, rows, is_minor) in enumerate(self.sections):
            if k and self.sections[k - 1].rows:
                yield r"\addlinespace" if is_minor else r"\midrule"
            shape = r"\bfseries" if has_minor and not is_minor else r"\itshape"
            for line in wrap(printable(title), self._title_room(setting), _ems) if title else ():
                # With no width of its own, a title stretches no column.
                text = rf"\rlap{{{shape} {escape(line)}}}"
                yield rf"\multicolumn{{{len(self.header)}}}{{@{{}}l}}{{{text}}} \\" + "*" * long
            above: Sequence[str | None] = ()
            for number, group in enumerate(self._groups(rows)):
                yield from [r"\addlinespace"] * (number > 0)
                together = len(group) <= _MOST_LINES_KEPT_TOGETHER
                for place, (row, following) in enumerate(itertools.pairwise([*group, None])):
                    assert row is not None
                    # A page may start at this row, which must then say what it is.
                    fresh = long and not (place and together)
                    stays = following is not None and (together or following[0] is None)
                    cells = self._cells(row, () if fresh or not self.grouped else above, setting)
                    yield " & ".join(cells) + r" \\" + "*" * (long and stays and self.grouped)
                    above = above if row[0] is None else row

    def _groups(self, rows: Sequence[Sequence[str | None]]) -> list[list[Sequence[str | None]]]:
        """Runs of rows that differ only in their last labels, and are three long on average."""
        heads = sum(row[0] is not None for row in rows)
        for depth in range(self.labels - 1, 0, -1) if self.grouped and rows else ():
            groups: list[list[Sequence[str | None]]] = []
            for row in rows:
                if not groups or (row[0] is not None and row[:depth] != groups[-1][0][:depth]):
                    groups.append([])
                groups[-1].append(row)
            if heads >= (3 if depth > 1 else 2) * len(groups):
                return groups
        return [list(rows)] * bool(rows)

    def _cells(
        self, row: Sequence[str | None], above: Sequence[str | None], setting: _Setting
    ) -> Iterator[str]:
        for k, cell in enumerate(row):
            if cell is None or (k < self.labels - 1 and row[: k + 1] == above[: k + 1]):
                yield ""
            elif k < self.labels:
                yield _stacked(wrap(printable(cell), setting.room, _ems), "l", "t")
            else:
                marks = escape(getattr(cell, "marks", ""))
                hanging = rf"\rlap{{\textsuperscript{{{marks}}}}}" if marks else ""
                figure = cell.rstrip("\N{FIGURE SPACE}\N{PUNCTUATION SPACE}")
                yield escape(_MINUS.sub("−", figure)) + hanging + escape(cell[len(figure) :])
