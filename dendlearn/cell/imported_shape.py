"""An imported model's sections, as a `Morphology` and as `Compartments`."""

from collections import Counter
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dendlearn.cell.compartments import PER_AREA, Compartments, Link
from dendlearn.cell.imported import ImportedModel
from dendlearn.morphology.tree import SOMA, Morphology, Section
from dendlearn.support.arrays import Floats
from dendlearn.support.errors import InputError

S_PER_AREA = 1000 * PER_AREA  # S/cm² to nS/µm², and mA/cm² to pA/µm²
_GIGAOHM = 1e-3  # in one MΩ
_USUAL_REST = -70.0  # mV


def by_compartment(model: ImportedModel, rows: list[Any]) -> NDArray[Any]:
    """From a value, or one per segment, for each section. The soma's middle comes first."""
    flat: list[Any] = []
    for row, section in zip(rows, model.sections, strict=True):
        flat.extend(row if isinstance(row, list | np.ndarray) else [row] * len(section["area"]))
    soma = len(model.sections[SOMA]["area"])
    return np.array(flat[soma // 2 : soma] + flat[: soma // 2] + flat[soma:])


def by_section(model: ImportedModel, values: NDArray[Any]) -> list[list[Any]]:
    """The reverse of `by_compartment`."""
    parts = np.split(values, np.cumsum([len(s["area"]) for s in model.sections])[:-1])
    parts[SOMA] = np.roll(parts[SOMA], len(parts[SOMA]) // 2)
    return [part.tolist() for part in parts]


def range_values(model: ImportedModel, name: str, part: str = "values") -> Floats:
    """From each section's "values" or "start". NaN where it has no such variable."""
    return by_compartment(model, [s.get(part, {}).get(name, np.nan) for s in model.sections]).astype(float)


def holding_currents(model: ImportedModel, compartments: Compartments) -> Floats:
    """In nA. A section's end has no membrane, so its current divides among its neighbours by their conductance."""
    currents = np.zeros(len(compartments))
    for holding in model.holding:
        section = model.sections[number := holding["section"]]
        count, x = len(section["area"]), holding["x"]
        # Each section has a link to the node at x = 0, and then one from each of its segments onwards.
        first = int(compartments.first[number]) + number
        node = compartments.links[first][0] if x == 0 else compartments.links[first + int(x * count)][1]
        if node < len(currents):
            currents[node] += holding["current"]
            continue
        ties = {a + b - node: 1 / resistance for a, b, resistance in compartments.links if node in (a, b)}
        currents[list(ties)] += holding["current"] * np.array(list(ties.values())) / sum(ties.values())
    return currents


def leak_reversal(model: ImportedModel) -> float:
    """The commonest, in mV. The solver measures voltages from it."""
    reversals = range_values(model, "e_pas")
    usable = reversals[(reversals >= -120) & (reversals <= -20)].tolist()
    return float(Counter(usable).most_common(1)[0][0]) if usable else _USUAL_REST


def tree_parents(sections: list[dict[str, Any]]) -> list[int]:
    """Towards the soma, which need not be NEURON's root."""
    parents = [section["parent"] for section in sections]
    child, section = -1, SOMA
    for _ in parents:
        if section >= 0:
            parents[section], child, section = child, section, sections[section]["parent"]
    if section >= 0 or not all(0 <= parent < number for number, parent in enumerate(parents) if number):
        raise InputError("The sections must form one tree, and be listed from the soma outwards.")
    return parents


def imported_morphology(model: ImportedModel) -> Morphology:
    """A section without 3-D points is drawn as a straight line. Stored fingerprints depend on where."""
    parents = tree_parents(model.sections)
    siblings, seen = Counter(parents), Counter[int]()
    sections: list[Section] = []
    angles: list[float] = []
    for stored, parent in zip(model.sections, parents, strict=True):
        share = (seen[parent] + 0.5) / siblings[parent] - 0.5
        seen[parent] += 1
        stem = {"apical": np.pi / 2, "axon": -np.pi / 2}.get(stored["region"], np.pi * (1.2 * share - 0.5))
        angles.append(angles[parent] + 1.5 * share if parent > SOMA else stem)
        rows = np.array(stored["points"], float).reshape(-1, 4)
        if len(rows) < 2:
            start = sections[parent].points[-1] if sections else np.zeros(3)
            line = start + np.outer((0, stored["L"]), (np.cos(angles[-1]), np.sin(angles[-1]), 0))
            diameter = np.mean(stored["values"]["diam"])
            rows = np.column_stack((line if sections else 0 * line, np.full(2, diameter)))
        elif stored["end"]:
            rows = rows[::-1]  # NEURON lists them from the attached end
        rows, region = (rows, stored["region"]) if sections else (rows.mean(axis=0, keepdims=True), "soma")
        sections.append(Section(parent, region, rows[:, :3], rows[:, 3] / 2, stored["name"]))
    return Morphology(model.name, tuple(sections))


def imported_compartments(model: ImportedModel) -> Compartments:
    sections = model.sections
    counts = np.array([len(section["area"]) for section in sections])
    first = np.concatenate(([0], np.cumsum(counts)))
    section = np.repeat(np.arange(len(counts)), counts)
    area = by_compartment(model, [s["area"] for s in sections]).astype(float)
    length = (np.array([s["L"] for s in sections]) / counts)[section]
    radius = range_values(model, "diam") / 2
    resistivity = np.array([s["Ra"] for s in sections])[section]
    links, lengths = _links(model, first.tolist())
    # A section's first and last link each run through one segment, and the others through two.
    padded = [[row[0], *row, row[-1]] for row in by_section(model, np.arange(len(section)))]
    return Compartments(
        first=first,
        section=section,
        x=by_compartment(model, [(np.arange(count) + 0.5) / count for count in counts]),
        region=np.array(["soma", *(s["region"] for s in sections[1:])])[section],
        distance=_distances(links, lengths)[: len(section)],
        length=length,
        radius=radius,
        area=area,
        capacitance=PER_AREA * range_values(model, "cm") * area,
        leak=S_PER_AREA * np.nan_to_num(range_values(model, "g_pas")) * area,
        half_resistance=1e-5 * resistivity * length / (2 * np.pi * radius**2),
        links=links,
        link_owners=np.array([pair for row in padded for pair in pairwise(row)]),
        soma_middle=int(counts[SOMA]) // 2,
    )


def _links(model: ImportedModel, first: list[int]) -> tuple[list[Link], list[float]]:
    """As in NEURON, a section ends in two nodes without area, one of which is the place it is attached to."""
    tree_parents(model.sections)

    def node(number: int, x: float) -> int:
        while x == model.sections[number]["end"] and model.sections[number]["parent"] >= 0:
            number, x = model.sections[number]["parent"], model.sections[number]["parent_x"]
        if x in (0, 1):
            return ends.setdefault((number, x), first[-1] + len(ends))
        count = first[number + 1] - first[number]
        return first[number] + (int(x * count) - (count // 2 if number == SOMA else 0)) % count

    ends: dict[tuple[int, float], int] = {}
    links, lengths = [], []
    for number, section in enumerate(model.sections):
        count = len(section["area"])
        places = [0.0, *((k + 0.5) / count for k in range(count)), 1.0]
        for start, stop, resistance in zip(places, places[1:], section["resistance"], strict=False):
            links.append((node(number, start), node(number, stop), _GIGAOHM * resistance))
            lengths.append((stop - start) * section["L"] * (number != SOMA))
    return links, lengths


def _distances(links: list[Link], lengths: list[float]) -> Floats:
    neighbours: list[list[tuple[int, float]]] = [[] for _ in range(len(links) + 1)]
    for (one, other, _), length in zip(links, lengths, strict=True):
        neighbours[one].append((other, length))
        neighbours[other].append((one, length))
    distance, reached = np.full(len(neighbours), np.nan), [SOMA]
    distance[SOMA] = 0.0
    for node in reached:
        for other, length in neighbours[node]:
            if np.isnan(distance[other]):
                distance[other] = distance[node] + length
                reached.append(other)
    return distance
