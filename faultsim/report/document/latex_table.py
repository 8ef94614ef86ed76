"""A booktabs table that fits: in a column if it can, else across the page, else on several."""

from collections.abc import Iterator, Sequence

from faultsim.report.document.latex_text import SPACE, Word, to_line, words
from faultsim.report.document.model import Column, Table

# In ems of \footnotesize. They are a little under IEEE's, so that the plain article class fits too.
_COLUMN, _PAGE = 27.0, 38.5
_GAP = 0.8
_FLOAT_LINES = 50
_LINES_KEPT_TOGETHER = 14
_WIDEST_BRIEF = 14.0

_Cell = list[Word]
_Row = Sequence[_Cell]

_SET_UP = rf"\footnotesize\setlength{{\tabcolsep}}{{{_GAP / 2:g}em}}"
# longtable refuses to work in two columns, so it gets pages of its own there.
_ONE_COLUMN = (
    r"\let\faultsimcolumns\relax\csname if@twocolumn\endcsname"
    r"\onecolumn\let\faultsimcolumns\twocolumn\fi"
)


def table_lines(table: Table) -> Iterator[str]:
    head = [words(column.heading) for column in table.columns]
    groups = [[[words(cell) for cell in row] for row in group] for group in table.groups]
    rows = [head, *(row for group in groups for row in group)]
    extras = [words(table.caption), words(table.note)]
    for environment, room in (("table", _COLUMN), ("table*", _PAGE)):
        layout = _Layout(table, rows, room)
        if len(rows) < _FLOAT_LINES and (layout.is_roomy or room == _PAGE):
            height = sum(map(layout.height, rows)) + len(groups) / 2
            if height + sum(len(_wrapped(each, room)) for each in extras) <= _FLOAT_LINES:
                yield from _float(table, environment, layout, head, groups)
                return
    yield from _long(table, layout, head, groups)


class _Layout:
    """Each column's width where a line has `room`. On a longer line those that wrap grow."""

    def __init__(self, table: Table, rows: Sequence[_Row], room: float) -> None:
        self._columns = table.columns
        room -= _GAP * (len(table.columns) - 1)
        least, usual, self._natural = [], [], []
        for column, (heading, *cells) in zip(table.columns, zip(*rows, strict=True), strict=True):
            every = {word for cell in (heading, *cells) for word in cell}
            least.append(max((word.least for word in every), default=1))
            longest = min(max((word.width for word in every), default=1), _WIDEST_BRIEF)
            self._natural.append(natural := max(longest, least[-1], *map(_width, cells)))
            usual.append(max(least[-1], longest if column.wraps else min(natural, _WIDEST_BRIEF)))
        self.is_roomy = sum(usual) <= room
        if self.is_roomy:
            wanted = [n - u if c.wraps else 0 for c, n, u in self._each(self._natural, usual)]
            # By the root, so that one very long cell does not starve the other columns.
            weights, spare = [each**0.5 for each in wanted], min(room - sum(usual), sum(wanted))
            shares = [each / (sum(weights) or 1) for each in weights]
            self.widths = [each + spare * share for each, share in zip(usual, shares, strict=True)]
            self._grows = sum(wanted) > spare
        else:
            # The widest columns give way first.
            cap = max(usual)
            while cap > 1 and sum(map(max, least, (min(each, cap) for each in usual))) > room:
                cap -= 0.1
            self.widths = [*map(max, least, (min(each, cap) for each in usual))]
            wanted = [n - w for _, n, w in self._each(self._natural, self.widths)]
            shares = [each**0.5 / (sum(w**0.5 for w in wanted) or 1) for each in wanted]
            self._grows = True
        self._shares = shares

    def _each(
        self, one: Sequence[float], two: Sequence[float]
    ) -> "zip[tuple[Column, float, float]]":
        return zip(self._columns, one, two, strict=True)

    def preamble(self) -> str:
        taken = sum(self.widths) + _GAP * (len(self.widths) - 1) + 0.1

        def width(own: float, share: float) -> str:
            if not (self._grows and share):
                return f"{own:.2f}em"
            return rf"\dimexpr{share:.4f}\linewidth{own - share * taken:+.2f}em\relax"

        return (
            "@{}"
            + "".join(f"p{{{each}}}" for each in map(width, self.widths, self._shares))
            + "@{}"
        )

    def height(self, row: _Row) -> int:
        return max(map(len, map(_wrapped, row, self.widths)))

    def cut(self, row: _Row) -> Iterator[_Row]:
        """A row cannot break across pages, so a tall one becomes several."""
        lines, step = [*map(_wrapped, row, self.widths)], _LINES_KEPT_TOGETHER
        for start in range(0, max(map(len, lines)), step):
            yield [[word for line in own[start : start + step] for word in line] for own in lines]

    def line(self, row: _Row, end: str = "") -> str:
        cells = (
            (r"\raggedleft " if column.numeric else r"\raggedright ")
            + " ".join(word.within(width) for word in cell)
            if cell
            else ""
            for column, width, cell in zip(self._columns, self.widths, row, strict=True)
        )
        return " & ".join(cells) + rf" \tabularnewline{end}"


def _width(cell: _Cell) -> float:
    return sum(word.width for word in cell) + SPACE * (len(cell) - 1)


def _wrapped(cell: _Cell, room: float) -> list[_Cell]:
    lines: list[_Cell] = [[]]
    used = 0.0
    for word in cell:
        if used and used + word.width > room + 1e-6:
            lines.append([])
            used = 0
        lines[-1].append(word)
        lines += ([] for _ in range(int((word.width - 1e-6) / room)))
        used += word.width + SPACE
    return lines


def _float(
    table: Table, environment: str, layout: _Layout, head: _Row, groups: Sequence[Sequence[_Row]]
) -> Iterator[str]:
    yield rf"\begin{{{environment}}}[tp]"
    yield _caption(table)
    yield rf"\centering{_SET_UP}"
    yield rf"\begin{{tabular}}{{{layout.preamble()}}}"
    yield from (r"\toprule", layout.line(head), r"\midrule")
    for number, group in enumerate(groups):
        if number:
            yield r"\addlinespace"
        for at, row in enumerate(group):
            yield layout.line([[], *row[1:]] if at and row[0] == group[at - 1][0] else row)
    yield from (r"\bottomrule", r"\end{tabular}", *_note(table), rf"\end{{{environment}}}")


def _long(
    table: Table, layout: _Layout, head: _Row, groups: Sequence[Sequence[_Row]]
) -> Iterator[str]:
    heading = (r"\toprule", layout.line(head), r"\midrule")
    across = rf"\multicolumn{{{len(head)}}}{{@{{}}l@{{}}}}"
    yield from (_ONE_COLUMN, rf"\begingroup{_SET_UP}\setlength{{\LTcapwidth}}{{\linewidth}}")
    yield rf"\begin{{longtable}}{{{layout.preamble()}}}"
    yield from (_caption(table) + r"\tabularnewline", *heading, r"\endfirsthead")
    yield rf"{across}{{\tablename~\thetable, continued}}\tabularnewline"
    yield from (*heading, r"\endhead", r"\bottomrule", r"\endfoot")
    for number, group in enumerate(groups):
        if number:
            yield r"\addlinespace"
        for block in _blocks(layout, group):
            yield from (layout.line(row, "*") for row in block[:-1])
            yield layout.line(block[-1])
    yield from (r"\end{longtable}", *_note(table), r"\endgroup\faultsimcolumns")


def _blocks(layout: _Layout, group: Sequence[_Row]) -> Iterator[list[_Row]]:
    """Rows that stay on one page. Each block names its first cell, since a page may begin there."""
    block: list[_Row] = []
    height, named = 0, None
    for whole in group:
        for row in layout.cut(whole):
            if block and height + layout.height(row) > 2 * _LINES_KEPT_TOGETHER:
                yield block
                block, height, named = [], 0, None
            is_short = len(_wrapped(whole[0], layout.widths[0])) <= _LINES_KEPT_TOGETHER
            first = row[0] if not is_short else [] if whole[0] == named else whole[0]
            block.append([first, *row[1:]])
            height, named = height + layout.height(block[-1]), whole[0]
    yield block


def _caption(table: Table) -> str:
    return rf"\caption{{{to_line(table.caption)}}}\label{{tab:{table.label}}}"


def _note(table: Table) -> Iterator[str]:
    if table.note:
        yield rf"\par\smallskip{{\raggedright\noindent {to_line(table.note)}\par}}"
