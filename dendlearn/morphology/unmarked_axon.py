"""Finding an axon by its shape, among points whose type codes do not say what they are."""

from typing import NamedTuple

import numpy as np

from dendlearn.morphology.points import Code, Points, as_share
from dendlearn.morphology.type_codes import is_custom
from dendlearn.support.arrays import Booleans, Floats

_NEAR_SOMA = 60.0  # µm along the tree, within which an axon may leave a dendrite
_SHORTEST = 20.0  # µm. Less is a spine or a marked tip
_FAR = 200.0  # µm along the tree, which a dendrite of even a small cell may reach
_FIBRE = 300.0  # µm without a fork
_HILLOCK, _TRUNK = 20.0, 100.0  # µm from a tree's start. Between these, a trunk is thick and an axon is not
# Radii, against the median of the other dendrites.
_VERY_THIN, _THIN, _THICK = 0.55, 0.8, 1.25


class _Tree(NamedTuple):
    """A point with all that hangs from it, measured against the other dendrites."""

    rows: list[int]
    length: float  # µm
    may_be_axon: bool = False
    is_axon: bool = False
    has_own_codes: bool = False


def settle_axon(points: Points, is_dendrite: Booleans) -> Booleans:
    """Which of the unmarked points that count as dendrite are axon. A doubtful tree is refused."""
    found = np.zeros(len(is_dendrite), bool)
    if not (is_dendrite & is_custom(points)).any():
        return found
    has_axon = bool((points.types == Code.AXON).any())
    cable = _Cable(points, is_dendrite)
    trees = cable.trees()
    if not has_axon and (first := next((t for t in trees if t.may_be_axon), None)) and first.is_axon:
        found[first.rows], has_axon = True, True
        trees = _Cable(points, is_dendrite & ~found).trees()
    for tree in trees:
        # A neuron has one axon, so beside that only a plain second one is doubtful.
        if tree.is_axon if has_axon else tree.may_be_axon or tree.has_own_codes:
            raise points.error(tree.rows[0], _doubt(points, tree, cable.length))
    return found


def _doubt(points: Points, tree: _Tree, whole: float) -> str:
    codes = np.unique(points.types[tree.rows])
    listed = ",".join(map(str, codes[:12]))
    is_shared = np.isin(np.delete(points.types, tree.rows), codes).any()
    as_axon = "mark where the axon starts, in SWC with type 2" if is_shared else f"give --types {listed}=axon"
    return (
        f"the tree that starts here, {as_share(tree.length, whole)} of type {listed}, may be an axon, and its shape "
        f"does not settle that. If it is one, {as_axon}. If not, give --types {listed}=dendrite."
    )


class _Cable:
    def __init__(self, points: Points, is_dendrite: Booleans) -> None:
        self._points, self._is_dendrite = points, is_dendrite & points.is_joined
        self.length = float(points.steps[self._is_dendrite].sum())
        # Path lengths from the soma, and from the last fork.
        steps, distance, stretch = points.steps.tolist(), [0.0] * len(is_dendrite), [0.0] * len(is_dendrite)
        for row in points.joined:
            if (parent := points.parents[row]) >= 0:
                distance[row] = distance[parent] + steps[row]
                stretch[row] = stretch[parent] * (len(points.children[parent]) == 1) + steps[row]
        self._distance, self._stretch = np.array(distance), np.array(stretch)

    def trees(self) -> list[_Tree]:
        """Those without a marked point that start where an axon could, the longest first."""
        points, is_dendrite = self._points, self._is_dendrite
        is_marked = points.summed_below(is_dendrite & ~is_custom(points)) > 0
        length = points.summed_below(np.where(is_dendrite, points.steps, 0.0))
        heads = [
            row
            for row in points.joined
            if is_dendrite[row] and not is_marked[row] and length[row] >= _SHORTEST
            if is_marked[parent := points.parents[row]]
            or points.is_soma[parent]
            or (len(points.children[parent]) > 1 and self._distance[parent] <= _NEAR_SOMA)
        ]
        return [self._measured(row) for row in sorted(heads, key=lambda row: -length[row])]

    def _measured(self, head: int) -> _Tree:
        points, rows = self._points, self._points.below([head])
        own = np.zeros(len(points.parents), bool)
        own[rows] = True
        own, rest = own & self._is_dendrite, ~own & self._is_dendrite
        length, start = float(points.steps[own].sum()), self._distance[points.parents[head]]
        if self.length - length < _SHORTEST:  # the cell's only tree
            return _Tree(rows, length)
        usual, along = _median(points.radii[rest], points.steps[rest]), self._distance - start
        radii = points.radii / usual if usual > 0 else np.ones(len(own))
        # The length that each point adds between the hillock and the end of a trunk.
        proximal = own * (along.clip(_HILLOCK, _TRUNK) - (along - points.steps).clip(_HILLOCK, _TRUNK))
        radius = _median(radii[own], points.steps[own])
        reach, fibre = along[own].max(), self._stretch[own].max()
        is_trunk = reach >= _FAR and _median(radii, proximal) > _THICK
        is_far = reach >= _FAR and (reach + start > self._distance[rest].max() or length > self.length / 3)
        is_fibre = fibre >= max(_FIBRE, 1.5 * self._stretch[rest].max()) and radius <= 1
        # As of a dendrite that carries the axon.
        thick = points.steps[own & (radii > max(_THIN, 1.5 * radius)) & (along > _HILLOCK)].sum()
        is_plain = (is_far and radius <= _VERY_THIN) or (is_fibre and fibre > 4 * self._stretch[rest].max())
        return _Tree(
            rows,
            length,
            may_be_axon=bool(is_fibre or (is_far and radius <= (1 if length > self.length / 2 else _THIN))),
            is_axon=bool(is_plain and not is_trunk and thick < (self.length - length) / 10),
            has_own_codes=not np.isin(points.types[rest], points.types[own]).any(),
        )


def _median(values: Floats, lengths: Floats) -> float:
    order = np.argsort(values)
    return float(values[order][np.searchsorted(lengths[order].cumsum(), lengths.sum() / 2)])
