"""Finding the soma, among a file's outlines or its points, and making it the root."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dendlearn.morphology.points import Code, Points, Row
from dendlearn.support.errors import InputError, warn
from dendlearn.support.text import StrPath

SOMA_SPAN = 40.0  # µm; soma points further apart than this are two cells
_SWELLING = 1.5  # the least factor by which a soma is thicker than a dendrite
_SOMA_NAME = re.compile(r"\s*(cell[ _]?body|soma)(?![a-z])", re.IGNORECASE)


class Contour(NamedTuple):
    line: int
    name: str
    is_marked: bool  # as a cell body, whatever its name
    points: list[list[float]]  # x, y, z and the diameter

    @property
    def may_be_soma(self) -> bool:
        return bool(self.points) and (self.is_marked or bool(_SOMA_NAME.match(self.name)))


def soma_rows(path: StrPath, contours: list[Contour]) -> list[Row]:
    """One row for a point, an outline or a stack of outlines, and none if no contour is a soma."""
    named = [contour for contour in contours if contour.may_be_soma]
    if not (stack := [contour for contour in named if contour.is_marked] or named):
        return []
    outlines = [np.array(contour.points) for contour in stack]
    centres = np.array([outline[:, :3].mean(axis=0) for outline in outlines])
    radius = max(
        max(np.linalg.norm(outline[:, :3] - centre, axis=1).mean(), outline[:, 3].max() / 2)
        for outline, centre in zip(outlines, centres, strict=True)
    )
    # As in NEURON, outlines are of one soma if they overlap when seen from above.
    low = np.array([(outline[:, :2] - outline[:, 3:] / 2).min(axis=0) for outline in outlines])
    high = np.array([(outline[:, :2] + outline[:, 3:] / 2).max(axis=0) for outline in outlines])
    joined, apart = [0], np.arange(1, len(stack))
    for one in joined:
        overlaps = ((low[apart] <= high[one]) & (high[apart] >= low[one])).all(axis=1)
        joined += apart[overlaps].tolist()
        apart = apart[~overlaps]
    if len(apart):
        raise InputError(
            f"{path}, line {stack[apart[0]].line}: a second soma, apart from that on line {stack[0].line}. "
            "Keep one cell and one soma."
        )
    x, y, z = centres.mean(axis=0).tolist()
    return [(Code.SOMA, x, y, z, float(radius), -1)]


def soma_reach(points: Points) -> float:
    """How far its points lie from their centre, or 0 if that is no further than a soma's may."""
    positions = points.positions[points.soma]
    reach = float(np.linalg.norm(positions - positions.mean(axis=0), axis=1).max())
    return reach if reach > max(SOMA_SPAN, 2 * points.radii[points.soma].max()) else 0.0


def is_soma_alone(points: Points) -> bool:
    """Points, outlines and stacks of cylinders are small, and fork only at their root."""
    forks = any(len(rows) > 1 for row, rows in enumerate(points.children) if points.parents[row] >= 0)
    return len(points.roots) == len(points.parents) or not (forks or soma_reach(points))


def rooted_at_soma(points: Points) -> Points:
    if not len(points.soma):
        return _with_root_as_soma(points)
    parents = list(points.parents)
    first, *others = [n for n in points.soma.tolist() if parents[n] < 0 or not points.is_soma[parents[n]]]
    for row in others:
        if parents[row] >= 0 or points.distances(row, first) > SOMA_SPAN:
            raise points.error(row, "a second soma, apart from the first. Keep one cell and one soma.")
    if others:
        points.warn(others, "soma [point|points] had no parent, and [was|were] taken as part of the soma")
    if parents[first] < 0:
        return points
    path = [first]
    while parents[path[-1]] >= 0:
        path.append(parents[path[-1]])
    for row, parent in zip(path, [-1, *path], strict=False):
        parents[row] = parent
    points.warn(path[1:], "[point|points] led to the soma, and [was|were] turned round to start from it")
    return replace(points, parents=parents)


def _with_root_as_soma(points: Points) -> Points:
    """Of several trees, the largest decides where the soma is."""
    root, count = max(points.roots, key=lambda row: len(points.below([row]))), len(points.parents)
    near = np.array(points.roots)[points.distances(points.roots, root) <= SOMA_SPAN]
    thickest = int(points.radii.argmax())
    is_tip = len(near) == 1 and len(points.children[root]) == 1
    is_apart = points.distances(thickest, root) > SOMA_SPAN
    is_outdone = is_apart and points.radii[thickest] > _SWELLING * points.radii[root]
    if is_tip and (is_outdone or points.radii[root] <= _SWELLING * np.median(points.radii)):
        raise points.error(
            thickest if is_outdone else root,
            "no soma is marked, and the tree starts at a tip that is too thin to be taken for it. Mark the soma"
            f"{', which may be this thickest point' * bool(is_outdone)}: in SWC, give it type 1.",
        )
    what = "this root was taken as the soma" if len(near) == 1 else f"one was put between {len(near)} roots"
    warn(
        f"{points.place(root)}: no soma is marked, so {what}. If it is elsewhere, mark it, in SWC with type 1."
    )
    if len(near) > 1:
        parents = np.array([*points.parents, -1])
        parents[near] = count
        points, root = points.taken(np.append(np.arange(count), root), parents.tolist()), count
        points.positions[root] = points.positions[near].mean(axis=0)
    return replace(points, types=np.where(np.arange(len(points.types)) == root, Code.SOMA, points.types))
