"""A table of results, as text or for a page."""

from collections.abc import Sequence
from typing import NamedTuple

from dendlearn.support.templates import render


class Table(NamedTuple):
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]  # each begins with its name
    shades: Sequence[Sequence[float]] = ()  # from 0 to 1, for the cells after the names

    def lines(self) -> list[str]:
        cells = [[repr(cell)[1:-1] for cell in row] for row in (self.header, *self.rows)]  # no line breaks
        first, *widths = (max(map(len, column)) for column in zip(*cells, strict=True))
        return [
            f"{self.title}:",
            *(
                "  ".join(["", name.ljust(first), *map(str.rjust, rest, widths)]).rstrip()
                for name, *rest in cells
            ),
        ]

    def html(self) -> str:
        return render(__package__, "table.html", table=self)
