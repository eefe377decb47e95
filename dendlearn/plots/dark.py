"""A figure as a page shows it: on white, and on a dark ground for readers in dark mode."""

import io
import warnings
from typing import Any, NamedTuple

import numpy as np
from matplotlib.collections import Collection
from matplotlib.colors import to_rgb, to_rgba_array
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.text import Text

from dendlearn.plots.style import BLUE, png
from dendlearn.support.arrays import Floats

PAPER, INK = "#1b1f27", "#e2e5eb"  # as in viewer/theme.css
_LIGHTER_BLUE = "#339BEB"


class Picture(NamedTuple):
    light: bytes  # PNG
    dark: bytes  # WebP, which takes half the room. If it is empty, the light one stands in


def picture(figure: Figure) -> Picture:
    """It leaves the figure dark, so save any other copy first."""
    light, dark = png(figure), io.BytesIO()
    _darken(figure)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Glyph")  # `png` has said so
        figure.savefig(dark, format="webp", dpi=150, pil_kwargs={"lossless": True, "method": 2})
    return Picture(light, dark.getvalue())


def _darken(figure: Figure) -> None:
    """Greys are inverted. Hues and colour maps keep the meaning that the captions give them."""
    on_images = {text for panel in figure.axes if panel.images for text in panel.texts}
    changes = [
        (artist, name, _greys_inverted(getattr(artist, f"get_{name}")()))
        for artist in set(figure.findobj()) - on_images
        for name in _colour_names(artist)
    ]
    for artist, name, colours in changes:
        if len(colours):
            artist.set(**{name: colours if isinstance(artist, Collection) else tuple(colours[0])})


def _colour_names(artist: object) -> tuple[str, ...]:
    if isinstance(artist, Text):
        return ("color",)
    if isinstance(artist, Line2D):
        return "color", "markerfacecolor", "markeredgecolor"
    if isinstance(artist, Patch) or (isinstance(artist, Collection) and artist.get_array() is None):
        return "facecolor", "edgecolor"
    return ()


def _greys_inverted(colours: Any) -> Floats:
    """What cannot be seen gives no colour, since an artist's own alpha would make it show."""
    rgba = to_rgba_array(colours).copy()
    is_grey = np.ptp(rgba[:, :3], axis=1) == 0
    whiteness = rgba[is_grey, :1]
    rgba[is_grey, :3] = whiteness * to_rgb(PAPER) + (1 - whiteness) * to_rgb(INK)
    rgba[(rgba[:, :3] == to_rgb(BLUE)).all(axis=1), :3] = to_rgb(_LIGHTER_BLUE)
    return np.asarray(rgba if rgba[:, 3].any() else rgba[:0])
