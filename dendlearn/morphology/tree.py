"""A neuron's shape, as unbranched sections."""

import hashlib
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from dendlearn.support.arguments import validated
from dendlearn.support.arrays import Floats
from dendlearn.support.workers import PickledFromCopy

SOMA = 0
DENDRITES = ("basal", "apical")


@dataclass(frozen=True, eq=False)
class Section(PickledFromCopy):
    """An unbranched stretch. The soma is a section of one point, with parent -1."""

    parent: int
    region: str  # soma, basal, apical or axon
    points: Floats  # µm, a row of x, y, z per point
    radii: Floats  # µm
    name: str = ""  # in NEURON, if it was imported

    @cached_property
    def arc(self) -> Floats:
        """The path length from the section's start to each point."""
        return np.concatenate(([0.0], np.cumsum(np.linalg.norm(np.diff(self.points, axis=0), axis=1))))

    @property
    def length(self) -> float:
        return float(self.arc[-1])

    def mean_radii(self, pieces: int) -> Floats:
        """The mean of the piecewise linear radius over each of so many equal pieces."""
        if self.length == 0:
            return np.full(pieces, self.radii[-1])
        edges = np.linspace(0, self.length, pieces + 1)
        steps = np.diff(self.arc) * (self.radii[:-1] + self.radii[1:]) / 2
        point = np.searchsorted(self.arc, edges, side="right") - 1
        partial = (edges - self.arc[point]) * (self.radii[point] + np.interp(edges, self.arc, self.radii)) / 2
        return np.diff(np.concatenate(([0.0], np.cumsum(steps)))[point] + partial) / np.diff(edges)


@validated
@dataclass(frozen=True, eq=False)
class Morphology(PickledFromCopy):
    """A neuron's shape, as a tree of unbranched sections. `load_morphology` gives one.

    Attributes:
        name: What figures call the cell.
        sections: Its unbranched stretches. The soma is section 0, and the rest are numbered depth first, with
            children in the file's order. Each has the number of its `parent` and a `region`, such as "basal" or
            "apical". Its `points`, as `[point, xyz]`, its `radii` and its `length` are in µm.
        synthetic: Whether a program grew it, so that it is no reconstruction.
        specimen: Its id in the Allen database, if it was asked for by that.
        left_out: The length in µm of each part of its file that is not simulated, such as the "axon".

    Example:
        >>> morphology = dl.load_morphology()
        >>> round(morphology.length), len(morphology.sections)
        (4043, 91)
        >>> sum(not children for children in morphology.children)  # its tips
        49
    """

    name: str
    sections: tuple[Section, ...] = field(repr=False)
    synthetic: bool = False
    specimen: int | None = None
    left_out: dict[str, float] = field(default_factory=dict, repr=False)

    @property
    def label(self) -> str:
        """The name to show, which always tells a synthetic cell from a reconstruction."""
        return f"{self.name} (synthetic)" if self.synthetic and "synthetic" not in self.name else self.name

    @property
    def length(self) -> float:
        """The total dendritic length in µm."""
        return sum(section.length for section in self.sections if section.region in DENDRITES)

    @cached_property
    def children(self) -> list[list[int]]:
        """For each section, the numbers of the sections that branch from it."""
        children: list[list[int]] = [[] for _ in self.sections]
        for number, section in enumerate(self.sections[1:], start=1):
            children[section.parent].append(number)
        return children

    @cached_property
    def start_distance(self) -> Floats:
        """For each section, the path length from the soma to its start, in µm."""
        distance = np.zeros(len(self.sections))
        for number, section in enumerate(self.sections[1:], start=1):
            distance[number] = distance[section.parent] + self.sections[section.parent].length
        return distance

    @cached_property
    def canonical_order(self) -> list[int]:
        """All section numbers, in a depth-first order that does not depend on the order of the file's rows."""
        order, pending = [], [SOMA]
        while pending:
            order.append(pending.pop())
            pending += sorted(self.children[order[-1]], key=lambda c: self.sections[c].points[::-1].tolist())
        return order

    @cached_property
    def digest(self) -> str:
        """A short hash of the dendrites' shape, whatever the file is called and however its rows are ordered."""
        digest = hashlib.sha256()
        for number in self.canonical_order[1:]:
            section = self.sections[number]
            digest.update(f"{section.region} {len(self.children[number])}".encode())
            digest.update((np.column_stack((section.points, section.radii)) + 0.0).astype("<f4").tobytes())
        return digest.hexdigest()[:16]
