"""A published figure is a function that draws on an empty `PaperFigure`, and yields its numbers as rows."""

from collections.abc import Iterator

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dendlearn.analysis.reports.findings import Row, bounded
from dendlearn.plots.style import PANEL_HEIGHT, add_panels
from dendlearn.support.arrays import Floats

Rows = Iterator[Row]


class PaperFigure(Figure):
    def panels(self, widths: list[float], height: float = PANEL_HEIGHT, rows: int = 1) -> list[Axes]:
        return add_panels(self, widths, height, rows)


def within(name: str, values: Floats | float, published: float, tolerance: float) -> Row:
    """The claim that a number, or a mean, lies this near to a published one."""
    return bounded(name, values, published - tolerance, published + tolerance, published)
