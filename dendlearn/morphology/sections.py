"""From SWC points to sections: finding the soma, removing the axon and making necessary repairs."""

import warnings

import numpy as np

from dendlearn.morphology.swc import APICAL_TYPE, AXON_TYPE, BASAL_TYPE, SOMA_TYPE, Points
from dendlearn.morphology.tree import SOMA, Section
from dendlearn.support.arrays import Floats
from dendlearn.support.errors import DendlearnWarning, InputError

# No dendritic tree is outside these bounds, so a file that is must be in other units.
_REACH_UM = (2.0, 10_000.0)
_MEDIAN_RADIUS_UM = (0.005, 50.0)


def build_sections(points: Points) -> tuple[Section, ...]:
    children: list[list[int]] = [[] for _ in points.parents]
    for row, parent in enumerate(points.parents):
        if parent >= 0:
            children[parent].append(row)
    _require_no_loop(points, children)
    soma = _soma_rows(points, children)
    is_dendrite = ((points.types != SOMA_TYPE) & (points.types != AXON_TYPE)).tolist()
    dendrites = [[child for child in rows if is_dendrite[child]] for rows in children]
    stems = sorted(child for row in soma for child in dendrites[row])

    kept = _descendants(stems, dendrites)
    if lost := sorted({row for row, dendrite in enumerate(is_dendrite) if dendrite}.difference(kept)):
        _warn(points, lost, "dendritic points hang from the axon or from nothing, and were left out")
    radii = _positive_radii(points, kept)
    _require_micrometres(points, kept, radii, soma[0])

    sections = [Section(-1, "soma", points.positions[soma[:1]], radii[soma[:1]])]
    pending = [(stem, SOMA) for stem in reversed(stems)]
    while pending:
        first, parent = pending.pop()
        rows = [first]
        while len(dendrites[rows[-1]]) == 1:
            rows.append(dendrites[rows[-1]][0])
        region = _region(points, rows, sections[parent].region)
        pending += [(child, len(sections)) for child in reversed(dendrites[rows[-1]])]
        if parent != SOMA:
            rows.insert(0, points.parents[first])
        sections.append(Section(parent, region, points.positions[rows], radii[rows]))
    return tuple(sections)


def _descendants(roots: list[int], children: list[list[int]]) -> list[int]:
    """The roots and all below them, parents first."""
    rows = list(roots)
    for row in rows:
        rows.extend(children[row])
    return rows


def _require_no_loop(points: Points, children: list[list[int]]) -> None:
    roots = [row for row, parent in enumerate(points.parents) if parent < 0]
    if unreached := set(range(len(children))).difference(_descendants(roots, children)):
        row, seen = min(unreached), set()
        while row not in seen:
            seen.add(row)
            row = points.parents[row]
        raise points.error(row, "this point is its own ancestor. Correct a parent id to open the loop.")


def _soma_rows(points: Points, children: list[list[int]]) -> list[int]:
    rows = np.flatnonzero(points.types == SOMA_TYPE).tolist()
    if not rows:
        raise InputError(f"{points.path}: no soma. Give the root point type {SOMA_TYPE}.")
    tops = [row for row in rows if points.parents[row] < 0 or points.types[points.parents[row]] != SOMA_TYPE]
    if len(tops) > 1:
        raise points.error(tops[1], "a second soma, apart from the first. Keep one cell and one soma.")
    if points.parents[tops[0]] >= 0:
        raise points.error(tops[0], "the soma hangs from a neurite. Re-root the tree at the soma.")
    return [row for row in _descendants(tops, children) if points.types[row] == SOMA_TYPE]


def _positive_radii(points: Points, kept: list[int]) -> Floats:
    """A radius of zero would cut the cable, so it takes that of the nearest point towards the soma."""
    radii = points.radii.copy()
    if not (broken := [row for row in kept if radii[row] <= 0]):
        return radii
    if len(broken) == len(kept):
        raise points.error(broken[0], "no dendritic point has a radius. Add the radii, in µm.")
    typical = np.median(radii[kept][radii[kept] > 0])
    for row in broken:
        parent = points.parents[row]
        radii[row] = typical if points.types[parent] == SOMA_TYPE else radii[parent]
    _warn(points, broken, "dendritic points have no positive radius, and took their parent's")
    return radii


def _require_micrometres(points: Points, kept: list[int], radii: Floats, soma: int) -> None:
    if not kept:
        return
    distance = np.linalg.norm(points.positions[kept] - points.positions[soma], axis=1)
    reach, radius = distance.max(), np.median(radii[kept])
    too_large = reach > _REACH_UM[1] or radius > _MEDIAN_RADIUS_UM[1]
    if too_large or reach < _REACH_UM[0] or radius < _MEDIAN_RADIUS_UM[0]:
        unit, scale = ("nanometres", 0.001) if too_large else ("millimetres", 1000)
        raise points.error(
            kept[int(distance.argmax())],
            f"the dendrites reach {reach:,.6g} µm with a median radius of {radius:.3g} µm, which suggests "
            f"{unit}. If so, convert them with --scale {scale}.",
        )


def _region(points: Points, rows: list[int], parent_region: str) -> str:
    """By majority; other type codes (forks, ends, custom) follow the parent."""
    types = points.types[rows]
    apical, basal = np.sum(types == APICAL_TYPE), np.sum(types == BASAL_TYPE)
    return "apical" if apical > basal or (apical == basal and parent_region == "apical") else "basal"


def _warn(points: Points, rows: list[int], message: str) -> None:
    warnings.warn(
        f"{points.path}, from line {points.lines[min(rows)]}: {len(rows)} {message}.",
        DendlearnWarning,
        stacklevel=2,
    )
