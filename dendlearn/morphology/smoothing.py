"""Cleaning a traced radius profile: bridge pinches, then average."""

from dataclasses import replace

import numpy as np

from dendlearn.morphology.tree import SOMA, Morphology, Section
from dendlearn.support.arrays import Floats

WINDOW = 10.0  # µm: of the moving average, and how far to look for a pinch's neighbours
PINCHED_BELOW = 0.5  # of the typical radius on either side


def smooth_radii(morphology: Morphology) -> Morphology:
    sections = [morphology.sections[SOMA]]
    for section in morphology.sections[1:]:
        radii = _moving_average(section.arc, _bridged(section))
        if section.parent != SOMA:  # that point is the parent's last
            radii[0] = sections[section.parent].radii[-1]
        sections.append(replace(section, radii=radii))
    return replace(morphology, sections=tuple(sections))


def _window_means(arc: Floats, radii: Floats, before: float, after: float) -> Floats:
    low, high = np.searchsorted(arc, arc - before, "left"), np.searchsorted(arc, arc + after, "right")
    sums = np.concatenate(([0.0], np.cumsum(radii)))
    return np.asarray((sums[high] - sums[low]) / (high - low))


def _moving_average(arc: Floats, radii: Floats) -> Floats:
    return _window_means(arc, radii, WINDOW / 2, WINDOW / 2)


def _bridged(section: Section) -> Floats:
    arc, radii = section.arc, section.radii
    before, after = _window_means(arc, radii, WINDOW, 0), _window_means(arc, radii, 0, WINDOW)
    # What lies before a stem is the soma, which is wider than any dendrite.
    before = np.where((section.parent == SOMA) & (arc < WINDOW), np.inf, before)
    sound = radii >= PINCHED_BELOW * np.minimum(before, after)
    return np.where(sound, radii, np.interp(arc, arc[sound], radii[sound]))
