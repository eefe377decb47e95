"""From points to sections, and smoothing their radii."""

from dataclasses import replace

import numpy as np

from dendlearn.morphology.points import Code, Points
from dendlearn.morphology.tree import SOMA, Section
from dendlearn.support.arrays import Floats

_WINDOW = 10.0  # µm: of the moving average, and how far to look for a pinch's neighbours
_PINCHED_BELOW = 0.5  # of the typical radius on either side


def build_sections(points: Points, stem_order: list[int] | None = None) -> tuple[Section, ...]:
    """Of all points, which must hang from the soma. `stem_order` rearranges the stems from the file's order."""
    soma, children, is_axon = points.soma, points.children, (points.types == Code.AXON).tolist()
    stems = sorted(child for row in soma for child in children[row] if not points.is_soma[child])
    stems = [stems[place] for place in stem_order] if stem_order else stems

    centre = points.positions[soma].mean(axis=0, keepdims=True)
    sections = [Section(-1, "soma", centre, points.radii[soma[:1]])]
    pending = [(stem, SOMA) for stem in reversed(stems)]
    while pending:
        first, parent = pending.pop()
        rows = [first]
        while len(next_rows := children[rows[-1]]) == 1 and is_axon[next_rows[0]] == is_axon[first]:
            rows += next_rows
        region = "axon" if is_axon[first] else _region(points, rows, sections[parent].region)
        pending += [(child, len(sections)) for child in reversed(next_rows)]
        if parent != SOMA:
            rows.insert(0, points.parents[first])
        sections.append(Section(parent, region, points.positions[rows], points.radii[rows]))
    return tuple(sections)


def _region(points: Points, rows: list[int], parent_region: str) -> str:
    """By majority; other type codes follow the parent."""
    types = points.types[rows].tolist()
    apical, basal = types.count(Code.APICAL), types.count(Code.BASAL)
    return "apical" if apical > basal or (apical == basal and parent_region == "apical") else "basal"


def with_smooth_radii(sections: tuple[Section, ...]) -> tuple[Section, ...]:
    """Pinches are bridged, and then each radius is the mean of those within half a window."""
    smooth = [sections[SOMA]]
    for section in sections[1:]:
        radii = _window_means(section.arc, _bridged(section), _WINDOW / 2, _WINDOW / 2)
        if section.parent != SOMA:  # that point is the parent's last
            radii[0] = smooth[section.parent].radii[-1]
        smooth.append(replace(section, radii=radii))
    return tuple(smooth)


def _window_means(arc: Floats, radii: Floats, before: float, after: float) -> Floats:
    low, high = np.searchsorted(arc, arc - before, "left"), np.searchsorted(arc, arc + after, "right")
    sums = np.concatenate(([0.0], np.cumsum(radii)))
    return np.asarray((sums[high] - sums[low]) / (high - low))


def _bridged(section: Section) -> Floats:
    arc, radii = section.arc, section.radii
    before, after = _window_means(arc, radii, _WINDOW, 0), _window_means(arc, radii, 0, _WINDOW)
    # What lies before a stem is the soma, which is wider than any dendrite.
    before = np.where((section.parent == SOMA) & (arc < _WINDOW), np.inf, before)
    sound = radii >= _PINCHED_BELOW * np.minimum(before, after)
    return np.where(sound, radii, np.interp(arc, arc[sound], radii[sound]))
