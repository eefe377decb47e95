"""A cell as the viewer draws it: upright, with a short line of points for each compartment."""

import math
from typing import Any

import numpy as np

from dendlearn.cell.compartments import Compartments
from dendlearn.cell.synapses import Synapses
from dendlearn.morphology.tree import SOMA, Morphology, Section
from dendlearn.plots.viewer.packing import pack
from dendlearn.support.arrays import Floats

_SPACING = 4.0  # µm between the points of a line, ...
_MOST_POINTS = 12_000  # ... unless that makes more than about so many
_SCATTER = 2.0  # µm, so that the synapses of one compartment can be told apart
_PRECISION = 0.05  # µm


def outline(morphology: Morphology, compartments: Compartments, synapses: Synapses) -> dict[str, Any]:
    lines = _lines(morphology, compartments)
    points, counts = np.concatenate(lines), [len(line) for line in lines]
    region = np.repeat(compartments.region, counts)
    axes = _upright(points - points[0], region)
    # A long axon may leave the picture, so that the dendrites fill it.
    framed = (points @ axes)[region != "axon"]
    low, high = framed.min(axis=0), framed.max(axis=0)
    soma_radius = compartments.radius[SOMA]
    places = synapse_places(morphology, synapses, soma_radius)
    return {
        "points": pack(points @ axes - (low + high) / 2, _PRECISION),
        "firstPoint": pack(np.cumsum([0, *counts])),
        "extent": np.maximum(high - low, 8 * soma_radius)[:2].tolist(),
        "radius": pack(compartments.radius, None),
        "section": pack(compartments.section),
        "x": pack(compartments.x, 1e-4),
        "distance": pack(compartments.distance, 0.1),
        "regions": [section.region for section in morphology.sections],
        "sectionNames": [f"{n} ({s.name or s.region})" for n, s in enumerate(morphology.sections)],
        "synapsePlaces": pack(places @ axes - (low + high) / 2, _PRECISION),
        "synapseSite": pack(compartments.at(synapses.section, synapses.x)),
        "excitatory": pack(synapses.excitatory),
    }


def synapse_places(morphology: Morphology, synapses: Synapses, soma_radius: float) -> Floats:
    """In µm as `[synapse, axis]`, a little scattered."""
    places = np.zeros((len(synapses), 3))
    for number in np.unique(synapses.section):
        own = synapses.section == number
        places[own] = _along(morphology.sections[number], synapses.x[own])
    spread = np.where(synapses.section == SOMA, soma_radius / 2, _SCATTER)[:, None]
    return np.asarray(places + np.random.default_rng(0).uniform(-1, 1, places.shape) * spread)


def _along(section: Section, x: Floats) -> Floats:
    return np.column_stack([np.interp(x * section.length, section.arc, axis) for axis in section.points.T])


def _lines(morphology: Morphology, compartments: Compartments) -> list[Floats]:
    centre, counts = morphology.sections[SOMA].points[:1], np.diff(compartments.first)
    spacing = max(_SPACING, sum(section.length for section in morphology.sections) / _MOST_POINTS)
    lines = [centre] * counts[SOMA]
    for section, count in zip(morphology.sections[1:], counts[1:], strict=True):
        pieces = max(1, math.ceil(section.length / count / spacing))
        points = _along(section, np.linspace(0, 1, count * pieces + 1))
        own = [points[first : first + pieces + 1] for first in range(0, count * pieces, pieces)]
        if section.parent == SOMA and math.dist(points[0], centre[0]) <= math.dist(points[-1], centre[0]):
            own[0] = np.vstack((centre, own[0]))
        lines += own
    return lines


def _upright(points: Floats, region: Any) -> Floats:
    """A rotation that shows the cell's flattest side, with its apical dendrite, or else all its dendrites, up."""
    dendrites = points[region != "axon"]
    towards = np.linalg.eigh(dendrites.T @ dendrites)[1][:, 0]
    towards = towards if towards[2] >= 0 else -towards
    up = (points[region == "apical"] if "apical" in region else dendrites).mean(axis=0)
    up -= towards * (up @ towards)
    if np.linalg.norm(up) < _PRECISION:
        return np.eye(3)
    up /= np.linalg.norm(up)
    return np.column_stack((np.cross(up, towards), up, towards))
