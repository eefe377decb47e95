"""Grows the bundled cell: `python -m dendlearn.morphology.synthetic` prints its SWC file.

The statistics are rounded means of the smoothed Allen specimens 502359001 and 521409057.
"""

from dataclasses import dataclass

import numpy as np

from dendlearn.morphology.catalog import BUNDLED_CELL
from dendlearn.morphology.swc import format_swc
from dendlearn.morphology.tree import SOMA, Morphology, Section
from dendlearn.support.arrays import Floats


@dataclass(frozen=True, slots=True)
class Branches:
    """The distribution of one kind of section, in µm."""

    region: str
    length: float
    length_sd: float
    radius: float


BASAL_INNER = Branches("basal", 14, 9, 0.39)
BASAL_TERMINAL = Branches("basal", 68, 35, 0.28)
PROXIMAL_TRUNK = Branches("apical", 9, 5, 0.62)
MAIN_TRUNK = Branches("apical", 85, 20, 0.42)
APICAL_INNER = Branches("apical", 24, 14, 0.33)
APICAL_TERMINAL = Branches("apical", 76, 36, 0.25)

BASAL_STEMS, BASAL_TIPS = 7, 27
OBLIQUE_STEMS, OBLIQUE_TIPS = 6, 12
TUFT_TIPS = 10

_SOMA_RADIUS = 10.0
_POINT_SPACING = 4.0
_RADIUS_SPREAD = 0.18  # of the logarithm
_MEANDER = 0.12  # per point
_FORK_SPREAD = 0.5
_UP = np.array([0.0, 1.0, 0.0])


def grow_pyramidal_cell(seed: int) -> Morphology:
    """A layer 2/3-like cell: a skirt of basal trees, and an apical trunk with obliques and a tuft."""
    grower = _Grower(np.random.default_rng(seed))
    angles = np.radians(np.linspace(150, 390, BASAL_STEMS))
    for angle, tips in zip(angles, grower.share(BASAL_TIPS, BASAL_STEMS), strict=True):
        heading = np.array([np.cos(angle), np.sin(angle), grower.rng.normal(0, 0.4)])
        grower.subtree(SOMA, heading, tips, BASAL_INNER, BASAL_TERMINAL)
    trunk = SOMA
    for side, tips in enumerate(grower.share(OBLIQUE_TIPS, OBLIQUE_STEMS)):
        trunk = grower.section(trunk, _UP, PROXIMAL_TRUNK)
        heading = np.array([(-1.0) ** side, 0.6, grower.rng.normal(0, 0.5)])
        grower.subtree(trunk, heading, tips, APICAL_INNER, APICAL_TERMINAL)
    grower.fork(grower.section(trunk, _UP, MAIN_TRUNK), _UP, TUFT_TIPS, APICAL_INNER, APICAL_TERMINAL)
    return Morphology(BUNDLED_CELL, tuple(grower.sections), synthetic=True)


class _Grower:
    def __init__(self, rng: np.random.Generator) -> None:
        self.rng = rng
        self.sections = [Section(-1, "soma", np.zeros((1, 3)), np.array([_SOMA_RADIUS]))]

    def share(self, tips: int, trees: int) -> list[int]:
        return [1 + int(extra) for extra in self.rng.multinomial(tips - trees, np.full(trees, 1 / trees))]

    def subtree(self, parent: int, heading: Floats, tips: int, inner: Branches, terminal: Branches) -> None:
        number = self.section(parent, heading, terminal if tips == 1 else inner)
        if tips > 1:
            self.fork(number, heading, tips, inner, terminal)

    def fork(self, parent: int, heading: Floats, tips: int, inner: Branches, terminal: Branches) -> None:
        sideways = _FORK_SPREAD * _unit(np.cross(heading, self.rng.normal((0, 0, 1), 0.5)))
        left = int(self.rng.integers(1, tips))
        self.subtree(parent, _unit(heading) + sideways, left, inner, terminal)
        self.subtree(parent, _unit(heading) - sideways, tips - left, inner, terminal)

    def section(self, parent: int, heading: Floats, kind: Branches) -> int:
        shape = (kind.length / kind.length_sd) ** 2
        length = self.rng.gamma(shape, kind.length / shape)
        count = int(length / _POINT_SPACING) + 1
        drift = np.cumsum(self.rng.normal(0, _MEANDER, (count, 3)), axis=0)
        steps = _unit(_unit(heading) + drift) * length / count
        radii = np.full(count + 1, kind.radius * self.rng.lognormal(0, _RADIUS_SPREAD))
        if parent == SOMA:
            start = _SOMA_RADIUS * _unit(heading)
        else:
            start, radii[0] = self.sections[parent].points[-1], self.sections[parent].radii[-1]
        points = np.vstack((start, start + np.cumsum(steps, axis=0)))
        self.sections.append(Section(parent, kind.region, points.round(2), radii.round(3)))
        return len(self.sections) - 1


def _unit(vectors: Floats) -> Floats:
    return np.asarray(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True))


if __name__ == "__main__":
    print(format_swc(grow_pyramidal_cell(seed=0)), end="")
