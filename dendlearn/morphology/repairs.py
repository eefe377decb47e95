"""What a file's points need before they can be cut into sections. Every repair gives a warning."""

import warnings
from dataclasses import replace

import numpy as np

from dendlearn.morphology.swc import APICAL_TYPE, AXON_TYPE, BASAL_TYPE, SOMA_TYPE, Points
from dendlearn.support.arrays import Floats
from dendlearn.support.errors import DendlearnWarning, InputError

# No dendritic tree is outside these bounds, so a file that is must be in other units.
_REACH_UM = (1.0, 10_000.0)
_MEDIAN_RADIUS_UM = (0.005, 50.0)
_SOMA_SPAN_UM = 40.0  # soma points further apart than this are two cells
_TOUCHING_UM = 5.0  # a loose dendrite that starts this close to the soma's surface belongs to it


def child_rows(parents: list[int]) -> list[list[int]]:
    children: list[list[int]] = [[] for _ in parents]
    for row, parent in enumerate(parents):
        if parent >= 0:
            children[parent].append(row)
    return children


def descendants(roots: list[int], children: list[list[int]]) -> list[int]:
    """The roots and all below them, parents first."""
    rows = list(roots)
    for row in rows:
        rows.extend(children[row])
    return rows


def repair(points: Points) -> tuple[Points, list[int]]:
    """The points with the soma as their root, and the rows of its dendrites, parents first."""
    _require_no_loop(points)
    points = _attach_loose_stems(_root_at_soma(points))
    children = child_rows(points.parents)
    is_dendrite = _dendrite_flags(points, children)
    soma = np.flatnonzero(points.types == SOMA_TYPE).tolist()
    dendrites = [[child for child in rows if is_dendrite[child]] for rows in children]
    kept = descendants(soma, dendrites)[len(soma) :]
    named = np.flatnonzero((points.types == BASAL_TYPE) | (points.types == APICAL_TYPE)).tolist()
    if lost := sorted(set(named).difference(kept)):
        if len(lost) > len(kept):
            raise points.error(
                lost[0], "most dendritic points hang from the axon or from nothing. Attach them to the soma."
            )
        _warn(points, lost, "dendritic points hang from the axon or from nothing, and were left out")
    points = replace(points, radii=_positive_radii(points, kept))
    _require_micrometres(points, kept, soma[0])
    return points, kept


def _require_no_loop(points: Points) -> None:
    roots = [row for row, parent in enumerate(points.parents) if parent < 0]
    if unreached := set(range(len(points.parents))).difference(
        descendants(roots, child_rows(points.parents))
    ):
        row, seen = min(unreached), set()
        while row not in seen:
            seen.add(row)
            row = points.parents[row]
        raise points.error(row, "this point is its own ancestor. Correct a parent id to open the loop.")


def _root_at_soma(points: Points) -> Points:
    parents, types = list(points.parents), points.types
    rows = np.flatnonzero(types == SOMA_TYPE).tolist()
    if not rows:
        raise InputError(f"{points.path}: no soma. Give the root point type {SOMA_TYPE}.")
    first, *others = [row for row in rows if parents[row] < 0 or types[parents[row]] != SOMA_TYPE]
    for row in others:
        if (
            parents[row] >= 0
            or np.linalg.norm(points.positions[row] - points.positions[first]) > _SOMA_SPAN_UM
        ):
            raise points.error(row, "a second soma, apart from the first. Keep one cell and one soma.")
    if others:
        _warn(points, others, "soma points had no parent, and were taken as part of the soma")
    if parents[first] >= 0:
        path = [first]
        while parents[path[-1]] >= 0:
            path.append(parents[path[-1]])
        for row, parent in zip(path, [-1, *path], strict=False):
            parents[row] = parent
        _warn(points, path[1:], "points led to the soma, and were turned round to start from it")
    return replace(points, parents=parents)


def _attach_loose_stems(points: Points) -> Points:
    soma, parents = np.flatnonzero(points.types == SOMA_TYPE), list(points.parents)
    attached = []
    for row in np.flatnonzero((np.array(parents) < 0) & np.isin(points.types, (BASAL_TYPE, APICAL_TYPE))):
        gaps = np.linalg.norm(points.positions[soma] - points.positions[row], axis=1) - points.radii[soma]
        if gaps.min() <= _TOUCHING_UM:
            parents[row] = int(soma[gaps.argmin()])
            attached.append(int(row))
    if attached:
        _warn(points, attached, "dendrites start at the soma without a parent, and were attached to it")
    return replace(points, parents=parents)


def _dendrite_flags(points: Points, children: list[list[int]]) -> list[bool]:
    """A point with another code (fork, end, custom) is dendrite, unless it leads to nothing but axon."""
    flags: list[bool] = ((points.types != SOMA_TYPE) & (points.types != AXON_TYPE)).tolist()
    coded = np.isin(points.types, (SOMA_TYPE, AXON_TYPE, BASAL_TYPE, APICAL_TYPE))
    if not coded.all():
        for row in reversed(
            descendants([r for r, parent in enumerate(points.parents) if parent < 0], children)
        ):
            if not coded[row] and children[row]:
                flags[row] = any(flags[child] for child in children[row])
    return flags


def _positive_radii(points: Points, kept: list[int]) -> Floats:
    """A radius of zero would cut the cable, so it takes that of the nearest point towards the soma."""
    radii = points.radii.copy()
    if not (broken := np.array(kept, int)[radii[kept] <= 0].tolist()):
        return radii
    if len(broken) == len(kept):
        raise points.error(broken[0], "no dendritic point has a radius. Add the radii, in µm.")
    typical = np.median(radii[kept][radii[kept] > 0])
    for row in broken:
        parent = points.parents[row]
        radii[row] = typical if points.types[parent] == SOMA_TYPE else radii[parent]
    _warn(points, broken, "dendritic points have no positive radius, and took their parent's")
    return radii


def _require_micrometres(points: Points, kept: list[int], soma: int) -> None:
    if not kept:
        return
    distance = np.linalg.norm(points.positions[kept] - points.positions[soma], axis=1)
    reach, radius = distance.max(), np.median(points.radii[kept])
    too_large = radius > _MEDIAN_RADIUS_UM[1] or reach > _REACH_UM[1]
    if too_large or radius < _MEDIAN_RADIUS_UM[0] or (reach < _REACH_UM[0] and len(kept) > 2):
        unit, scale = (
            ("nanometres", 0.001)
            if too_large
            else ("metres", 10**6)
            if reach < 0.002
            else ("millimetres", 1000)
        )
        raise points.error(
            kept[int(distance.argmax())],
            f"the dendrites reach {reach:,.6g} µm with a median radius of {radius:.3g} µm, which suggests "
            f"{unit}. If so, convert them with --scale {scale}.",
        )


def _warn(points: Points, rows: list[int], message: str) -> None:
    warnings.warn(f"{points.place(min(rows))} and on: {len(rows)} {message}.", DendlearnWarning, stacklevel=2)
