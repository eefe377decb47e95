"""Cutting a morphology into cylinders."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dendlearn.cell.biophysics import SPINE_FACTOR, Biophysics
from dendlearn.cell.imported import MAX_COMPARTMENTS
from dendlearn.morphology.tree import DENDRITES, SOMA, Morphology
from dendlearn.support.arrays import Floats, Integers
from dendlearn.support.errors import InputError

PER_AREA = 0.01  # µF/cm² to pF/µm², and mS/cm² to nS/µm²
S_PER_MS = 1e-3  # siemens per millisiemens

# A stem that forks at its first point has no length, which NEURON does not allow.
_SHORTEST_SECTION = 0.01  # µm

_NO_RESISTANCE = 1e-9  # GΩ

Link = tuple[int, int, float]  # two nodes, and the GΩ between them


@dataclass(frozen=True, eq=False)
class Compartments:
    """One entry per cylinder, section by section. The soma is compartment 0."""

    first: Integers  # each section's first compartment, and lastly the total
    section: Integers
    x: Floats  # the centre, from 0 to 1 along the section
    region: NDArray[np.str_]
    distance: Floats  # µm along the tree from the soma to the centre
    length: Floats  # µm
    radius: Floats  # µm
    area: Floats  # µm²
    capacitance: Floats  # pF
    leak: Floats  # nS
    half_resistance: Floats  # GΩ from the centre to either end
    links: list[Link]  # the tree. Nodes beyond the compartments are junctions without membrane
    link_owners: Integers  # [link, 2]: the compartments that each runs through, or the same one twice
    soma_middle: int = 0  # the segment of an imported soma that is compartment 0; the others follow in a ring

    def __len__(self) -> int:
        return len(self.section)

    def at(self, section: ArrayLike, x: ArrayLike) -> Integers:
        """The compartments that hold the positions `x`, from 0 to 1, of these sections."""
        section, x = np.asarray(section), np.asarray(x)
        last = len(self.first) - 2
        if section.dtype.kind not in "iu" or (unknown := (section < 0) | (section > last)).any():
            wrong = section[unknown].flat[0] if section.dtype.kind in "iu" else section
            raise InputError(f"This cell has the sections 0 to {last}, and no section {wrong}.")
        if not ((x >= 0) & (x <= 1)).all():
            raise InputError("A position x along a section must be from 0 to 1.")
        count = np.diff(self.first)[section]
        segment = np.minimum((x * count).astype(int), count - 1) - self.soma_middle * (section == SOMA)
        return np.asarray(self.first[section] + segment % count)


def discretise(morphology: Morphology, biophysics: Biophysics) -> Compartments:
    dendrites = morphology.sections[1:]
    # Rounded, so that a section of 30 µm is cut alike whichever way its sum was rounded.
    counts = [1] + [max(2, int(round(s.length / biophysics.compartment_length, 6)) + 1) for s in dendrites]
    if sum(counts) > MAX_COMPARTMENTS:
        raise InputError(
            f"{morphology.label} needs {sum(counts):,} compartments, over the limit of {MAX_COMPARTMENTS:,}. "
            "Check that its lengths are in µm."
        )
    first = np.concatenate(([0], np.cumsum(counts)))
    section = np.repeat(np.arange(len(counts)), counts)
    x = (np.arange(first[-1]) - first[section] + 0.5) / np.take(counts, section)
    lengths = np.array([2 * biophysics.soma_radius] + [max(s.length, _SHORTEST_SECTION) for s in dendrites])
    length = (lengths / counts)[section]
    radii = [s.mean_radii(count) for s, count in zip(dendrites, counts[1:], strict=True)]
    radius = np.concatenate([[biophysics.soma_radius], *radii])
    area = 2 * np.pi * radius * length
    region = np.array([s.region for s in morphology.sections])[section]
    usual, tuned = passive_values(biophysics, region), {name: np.array(row) for name, row in biophysics.tuned}
    if any(len(row) != len(section) for row in tuned.values()):
        raise InputError("The biophysics of a tuned cell fit only that cell's own morphology.")
    leak = PER_AREA * usual["cm"] * area / biophysics.time_constant
    half_resistance = 1e-5 * (usual | tuned)["Ra"] * (length / 2) / (np.pi * radius**2)
    links = _links(morphology, first.tolist(), half_resistance.tolist())
    ends = np.array([link[:2] for link in links], int).reshape(-1, 2)
    return Compartments(
        first=first,
        section=section,
        x=x,
        region=region,
        distance=np.where(section > 0, morphology.start_distance[section] + x * lengths[section], 0.0),
        length=length,
        radius=radius,
        area=area,
        capacitance=PER_AREA * (usual | tuned)["cm"] * area,
        leak=PER_AREA / S_PER_MS * tuned["g_pas"] * area if "g_pas" in tuned else leak,
        half_resistance=half_resistance,
        links=links,
        # Between two junctions there is no resistance to own.
        link_owners=np.where(ends < len(section), ends, ends[:, ::-1]).clip(max=len(section) - 1),
    )


def passive_values(biophysics: Biophysics, region: NDArray[np.str_]) -> dict[str, Floats]:
    """By compartment, under NEURON's names and in its units, before any tuning."""
    spines = np.where(np.isin(region, DENDRITES), SPINE_FACTOR if biophysics.spines else 1.0, 1.0)
    return {
        "cm": biophysics.capacitance * spines,
        "g_pas": S_PER_MS * biophysics.capacitance * spines / biophysics.time_constant,
        "e_pas": np.full(len(region), float(biophysics.rest)),
        "Ra": np.full(len(region), float(biophysics.resistivity)),
    }


def _links(morphology: Morphology, first: list[int], half: list[float]) -> list[Link]:
    links: list[Link] = []
    junction = len(half) - 1
    for section in morphology.canonical_order:
        last = first[section + 1] - 1
        links += [(one, one + 1, half[one] + half[one + 1]) for one in range(first[section], last)]
        children = sorted(morphology.children[section], key=lambda c: morphology.sections[c].points.tolist())
        ends = [(first[child], half[first[child]]) for child in children]
        while len(ends) > 1:  # more than two branches meet through forks with no resistance between them
            junction += 1
            links += [(junction, *end) for end in ends[:2]]
            ends = [*ends[2:], (junction, 0.0)]
        links += [(last, node, half[last] + resistance) for node, resistance in ends]
    return links


def canonical_compartments(morphology: Morphology, compartments: Compartments) -> Integers:
    """All compartments, in an order that does not depend on the order of the file's rows."""
    first = compartments.first
    return np.concatenate([np.arange(first[s], first[s + 1]) for s in morphology.canonical_order])


def input_resistances(compartments: Compartments, sites: Iterable[int]) -> Floats:
    """GΩ at these compartments, of the passive membrane: the diagonal of (axial Laplacian + diag(leak))⁻¹."""
    from scipy import sparse
    from scipy.sparse.csgraph import laplacian
    from scipy.sparse.linalg import splu

    one, other, resistance = map(np.array, zip(*compartments.links or [(0, 0, 1.0)], strict=True))
    nodes, conductance = max(one.max(), other.max()) + 1, 1 / np.maximum(resistance, _NO_RESISTANCE)
    links = sparse.coo_matrix((conductance, (one, other)), shape=(nodes, nodes))
    leak = sparse.diags(np.pad(compartments.leak, (0, nodes - len(compartments))))
    solver = splu((laplacian(links + links.T) + leak).tocsc())
    return np.array([solver.solve(np.eye(1, nodes, site)[0])[site] for site in sites])
