"""One look for every figure. The colours are Okabe and Ito's, which colour-blind readers can tell apart."""

import io
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec

from dendlearn.support.arrays import Floats
from dendlearn.support.errors import warn

CYCLE = ("#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#777777")
BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, GREY = CYCLE
MODEL_COLOURS = {
    "active": BLUE,
    "passive": VERMILION,
    "point": GREEN,
    "urbanczik-senn": ORANGE,
    "schiess": PURPLE,
}
KIND_COLOURS = {"excitatory": ORANGE, "inhibitory": PURPLE}
PANEL_HEIGHT = 3.4  # inches


def new_figure(
    title: str, widths: list[float], *, managed: bool = False, height: float = PANEL_HEIGHT, rows: int = 1
) -> tuple[Figure, list[Axes]]:
    """A managed figure belongs to pyplot, so a notebook or `plt.show()` displays it."""
    if managed:
        from matplotlib import pyplot

    figure = pyplot.figure() if managed else Figure()
    figure.suptitle(plain(title), fontsize=11, wrap=True)
    return figure, add_panels(figure, widths, height, rows)


def add_panels(figure: Figure, widths: list[float], height: float, rows: int) -> list[Axes]:
    """Size an empty figure for rows of panels, whose widths and height are in inches."""
    figure.set_size_inches(sum(widths), rows * height)
    figure.set_layout_engine("constrained")
    panels = list(figure.subplots(rows, len(widths), width_ratios=widths, squeeze=False).flat)
    for panel in panels:
        panel.spines[["top", "right"]].set_visible(False)
    return panels


def merge_panels(panels: Sequence[Axes]) -> Axes:
    """One panel in the place of neighbours in a row."""
    first, last = (panels[end].get_subplotspec() for end in (0, -1))
    assert first is not None and last is not None
    for spare in panels[1:]:
        spare.remove()
    panels[0].set_subplotspec(SubplotSpec(first.get_gridspec(), first.num1, last.num2))
    return panels[0]


def plain(text: str) -> str:
    """A user's text, which Matplotlib must not read as mathematics."""
    return text.replace("$", r"\$")


def replicate_points(
    panel: Axes, position: float, values: Floats, colour: str, mean: float | None = None
) -> None:
    """A point per replicate, and a bar at their mean, which may be a weighted one."""
    offsets = np.linspace(-0.2, 0.2, len(values) + 2)[1:-1]
    panel.plot(position + offsets, values, "o", color=colour, alpha=0.6, markersize=4, clip_on=False)
    panel.hlines(
        values.mean() if mean is None else mean, position - 0.3, position + 0.3, color="black", linewidth=1.5
    )


def dodge(number: int, count: int, width: float) -> float:
    """The shift along x of one of several series, which spreads them evenly over `width`."""
    return width * ((number + 0.5) / count - 0.5)


def mark_chance(panel: Axes, percent: float = 50) -> None:
    panel.axhline(percent, color=GREY, linestyle=":", linewidth=1)


def png(figure: Figure) -> bytes:
    return _saved(figure, format="png", dpi=150)


def svg(figure: Figure) -> bytes:
    return _saved(figure, format="svg", metadata={"Date": None})


def _saved(figure: Figure, **options: Any) -> bytes:
    content = io.BytesIO()
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", message="Glyph")
        figure.savefig(content, **options)
    figure.set_layout_engine(None)  # laying out takes half the time, and further copies keep this layout
    others = [one for one in caught if not str(one.message).startswith("Glyph")]
    for one in others:
        warnings.warn_explicit(one.message, one.category, one.filename, one.lineno)
    if len(others) < len(caught):
        warn("The figure's font lacks some letters of your names, and shows boxes. The tables have them all.")
    return content.getvalue()
