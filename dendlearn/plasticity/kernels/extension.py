"""The extended kernel: a surface over lag and voltage, plus one over those and each further local variable.

All are piecewise linear, so fitting is one least-squares problem whose sums can be streamed.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from typing import Annotated, Any

import numpy as np
import scipy  # its sparse module loads on first use
from pydantic import FiniteFloat, GetPydanticSchema

from dendlearn.plasticity.kernels.local_variables import KNOTS
from dendlearn.plasticity.kernels.scoring import squared_correlation
from dendlearn.support.arguments import OneOf
from dendlearn.support.arrays import Floats, Integers

LAG_KNOTS = (0.0, 2.0, 6.0, 15.0, 30.0, 60.0, 100.0)  # ms
LOCAL_KNOTS = (-70.0, -55.0, -45.0, -35.0, -20.0, 0.0)  # mV
RIDGE = 3.0  # as if so many samples of zero lay on every knot
WORTHWHILE = 0.002  # of held-out R², which a variable must add to be chosen

_PLANE = len(LAG_KNOTS) * len(LOCAL_KNOTS)
Hats = tuple[Integers, Floats]  # by spike: the knots about it, and its share in each


def _hats(values: Floats, knots: Sequence[float]) -> Hats:
    position = np.interp(values, knots, np.arange(len(knots)))
    left = np.minimum(position.astype(int), len(knots) - 2)
    return np.column_stack((left, left + 1)), np.column_stack((left + 1 - position, position - left))


def _crossed(first: Hats, second: Hats, second_size: int) -> Hats:
    knots = first[0][:, :, None] * second_size + second[0][:, None]
    shape = len(knots), knots.shape[1] * knots.shape[2]
    return knots.reshape(shape), (first[1][:, :, None] * second[1][:, None]).reshape(shape)


def _blocks() -> dict[str, Integers]:
    """The columns of each surface in a design matrix."""
    sizes = {"": _PLANE} | {name: _PLANE * len(knots) for name, knots in KNOTS.items()}
    edges = np.cumsum(list(sizes.values()))
    return dict(zip(sizes, np.split(np.arange(edges[-1]), edges[:-1]), strict=True))


_BLOCKS = _blocks()
_COLUMNS = sum(map(len, _BLOCKS.values()))


def columns_of(variables: Iterable[str]) -> Integers:
    return np.concatenate([_BLOCKS[name] for name in ("", *variables)])


def design_matrix(synapse: Integers, lag: Floats, local: Floats, variables: Mapping[str, Floats]) -> Any:
    """A sparse row per synapse, summed over its spikes. `local` is by synapse, and the rest by spike."""
    plane = _crossed(_hats(lag, LAG_KNOTS), _hats(local[synapse], LOCAL_KNOTS), len(LOCAL_KNOTS))
    surfaces = [
        plane,
        *(_crossed(plane, _hats(variables[n], knots), len(knots)) for n, knots in KNOTS.items()),
    ]
    columns = np.hstack(
        [knots + block[0] for (knots, _), block in zip(surfaces, _BLOCKS.values(), strict=True)]
    )
    shares = np.hstack([share for _, share in surfaces])
    rows = np.repeat(synapse, columns.shape[1])
    return scipy.sparse.csr_matrix((shares.ravel(), (rows, columns.ravel())), shape=(len(local), _COLUMNS))


@dataclass(frozen=True, eq=False)
class Extension:
    """For one group of synapses: the chosen variables, and mV/nS at the knots of `columns_of` them."""

    variables: tuple[Annotated[str, OneOf(KNOTS)], ...]
    values: Annotated[Floats, GetPydanticSchema(lambda _, schema: schema(list[FiniteFloat]))] = field(
        repr=False
    )

    def __post_init__(self) -> None:
        if len(self.values) != (count := len(columns_of(self.variables))):
            raise ValueError(f"an extended fit is not {count} numbers.")
        vars(self).update(values=np.asarray(self.values))

    def padded(self) -> Floats:
        """With zeros for the variables left out."""
        values = np.zeros(_COLUMNS)
        values[columns_of(self.variables)] = self.values
        return values


class NormalEquations:
    """Sums of products of the design's columns, the target and 1, by group: to fit on, and to choose on."""

    def __init__(self, synapse_group: Integers) -> None:
        self._group = synapse_group
        self.sums = np.zeros((synapse_group.max() + 1, 2, _COLUMNS + 2, _COLUMNS + 2))

    def add(self, design: Any, target: Floats, *, for_choosing: bool) -> None:
        active = np.diff(design.indptr) > 0
        table = scipy.sparse.hstack((design, np.column_stack((target, active))), format="csr")
        for group, sums in enumerate(self.sums):
            rows = table[active & (self._group == group)]
            products = (rows.T @ rows).tocoo()
            sums[int(for_choosing), products.row, products.col] += products.data

    def choose(self, group: int) -> tuple[Extension, dict[str, float]]:
        """The best set of variables refitted on both parts, and the R² that each alone, or none, gave."""
        fitting, choosing = self.sums[group]
        subsets = [subset for size in range(len(KNOTS) + 1) for subset in combinations(KNOTS, size)]
        r2 = {subset: _r2(choosing, _solve(fitting, subset)) for subset in subsets}
        best = max(subsets, key=lambda subset: r2[subset] - WORTHWHILE * len(subset))
        alone = {
            subset[0] if subset else "none": round(r2[subset], 4) for subset in subsets if len(subset) < 2
        }
        return _solve(fitting + choosing, best), alone


def _solve(sums: Floats, variables: tuple[str, ...]) -> Extension:
    """Ridge regression: (XᵀX + RIDGE I) values = Xᵀy."""
    columns = columns_of(variables)
    gram = sums[np.ix_(columns, columns)] + RIDGE * np.eye(len(columns))
    return Extension(variables, np.linalg.solve(gram, sums[columns, -2]).round(6))


def _r2(sums: Floats, extension: Extension) -> float:
    mix = np.zeros((3, _COLUMNS + 2))
    mix[0, :-2], mix[1, -2], mix[2, -1] = extension.padded(), 1, 1
    (xx, xy, x), (_, yy, y), (*_, count) = mix @ sums @ mix.T
    return squared_correlation(np.array([count, x, y, xx, yy, xy]))
