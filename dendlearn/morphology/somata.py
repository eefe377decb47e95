"""Finding the soma among a file's points, and making it the root."""

from dataclasses import replace

import numpy as np

from dendlearn.morphology.points import SOMA_TYPE, Points
from dendlearn.support.errors import warn

SOMA_SPAN = 40.0  # µm; soma points further apart than this are two cells
_SWELLING = 1.5  # the least factor by which a soma is thicker than a dendrite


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
    parents, types = list(points.parents), points.types
    first, *others = [
        row for row in points.soma.tolist() if parents[row] < 0 or types[parents[row]] != SOMA_TYPE
    ]
    for row in others:
        if parents[row] >= 0 or np.linalg.norm(points.positions[row] - points.positions[first]) > SOMA_SPAN:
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
    gaps = np.linalg.norm(points.positions[points.roots] - points.positions[root], axis=1)
    near = np.array(points.roots)[gaps <= SOMA_SPAN]
    thickest = int(points.radii.argmax())
    is_tip = len(near) == 1 and len(points.children[root]) == 1
    is_apart = np.linalg.norm(points.positions[thickest] - points.positions[root]) > SOMA_SPAN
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
    return replace(points, types=np.where(np.arange(len(points.types)) == root, SOMA_TYPE, points.types))
