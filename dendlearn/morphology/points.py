"""A file's points, as every format is read before it is cut into sections."""

import re
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dendlearn.support.arrays import Booleans, Floats, Integers
from dendlearn.support.errors import InputError, warn
from dendlearn.support.text import StrPath

LARGEST_VALUE = 10**15
MAX_POINTS = 2_000_000

Row = tuple[int, float, float, float, float, int]  # type, x, y, z, radius, the parent's row


class Code(IntEnum):
    """SWC's type codes."""

    UNDEFINED, SOMA, AXON, BASAL, APICAL = range(5)
    DENDRITE = LARGEST_VALUE  # of its parent's region. No file can hold this code


DENDRITE_CODES = (Code.BASAL, Code.APICAL, Code.DENDRITE)


@dataclass(frozen=True)
class Points:
    """The rows of an SWC file, in file order."""

    path: StrPath
    lines: list[int] | None  # none if the format has none
    types: Integers
    positions: Floats
    radii: Floats
    parents: list[int]  # row numbers, -1 for a root
    synthetic: bool = False

    @cached_property
    def children(self) -> list[list[int]]:
        children: list[list[int]] = [[] for _ in self.parents]
        for row, parent in enumerate(self.parents):
            if parent >= 0:
                children[parent].append(row)
        return children

    @cached_property
    def roots(self) -> list[int]:
        return [row for row, parent in enumerate(self.parents) if parent < 0]

    @cached_property
    def is_soma(self) -> Booleans:
        return np.asarray(self.types == Code.SOMA)

    @property
    def soma(self) -> Integers:
        return np.flatnonzero(self.is_soma)

    @cached_property
    def joined(self) -> list[int]:
        """The rows that hang from the soma, each after its parent. The first is the soma's root."""
        return self.below([row for row in self.roots if self.is_soma[row]])

    @cached_property
    def is_joined(self) -> Booleans:
        return np.isin(np.arange(len(self.parents)), self.joined)

    @cached_property
    def steps(self) -> Floats:
        """The length that each point adds. A neurite starts at its own first point, not in the soma."""
        parents = np.array(self.parents)
        return np.where((parents < 0) | self.is_soma[parents], 0.0, self.distances(slice(None), parents))

    def distances(self, rows: Any, others: Any) -> Any:
        """In a straight line. Either may be one row, or several."""
        return np.linalg.norm(self.positions[rows] - self.positions[others], axis=-1)

    def below(self, roots: list[int]) -> list[int]:
        """These rows and all that hang from them, each once."""
        rows, children, given = list(roots), self.children, set(roots)
        for row in rows:
            rows += [child for child in children[row] if child not in given]
        return rows

    def summed_below(self, values: Floats | Booleans) -> Floats:
        """For each `joined` row, its value plus those of all that hang from it. Other rows keep their own."""
        sums = values.astype(float).tolist()
        for row in reversed(self.joined):
            if (parent := self.parents[row]) >= 0:
                sums[parent] += sums[row]
        return np.array(sums)

    def taken(self, rows: Integers, parents: list[int]) -> "Points":
        """A copy of these rows, with new parents."""
        lines = self.lines and np.array(self.lines)[rows].tolist()
        columns = {name: getattr(self, name)[rows] for name in ("types", "positions", "radii")}
        return replace(self, lines=lines, parents=parents, **columns)

    def place(self, row: int) -> str:
        return f"{self.path}, line {self.lines[row]}" if self.lines else f"{self.path}, point {row}"

    def error(self, row: int, message: str) -> InputError:
        return InputError(f"{self.place(row)}: {message}")

    def warn(self, rows: list[int], message: str) -> None:
        """The message follows their number, and has [singular|plural] where that matters."""
        message = re.sub(r"\[(.*?)\|(.*?)\]", r"\2" if len(rows) > 1 else r"\1", message)
        warn(f"{self.place(min(rows))}{' and on' * (len(rows) > 1)}: {len(rows):,} {message}.")


def points_from(path: StrPath, rows: ArrayLike, lines: list[int] | None = None) -> Points:
    """From a table of `Row`."""
    table = np.array(rows, float).reshape(-1, 6)
    if not len(table):
        raise InputError(f"{path}: it holds neither a soma nor a dendrite. Give a file with a traced neuron.")
    types, parents = table[:, 0].astype(np.int64), table[:, 5].astype(int).tolist()
    points = Points(path, lines, types, table[:, 1:4], table[:, 4], parents)
    if len(broken := np.flatnonzero(~(np.abs(table[:, 1:5]) < LARGEST_VALUE).all(axis=1))):
        raise points.error(broken[0], "a coordinate or radius is not finite. Repair that point.")
    return points


def require_few_points(path: StrPath, count: int, what: str = "points") -> None:
    if count > MAX_POINTS:
        raise InputError(f"{path}: more than the limit of {MAX_POINTS:,} {what}. Resample the cell.")


def as_share(length: float, whole: float) -> str:
    share = length / whole if whole else 0.0
    return f"{length:,.{1 if 0 < length < 9.95 else 0}f} µm ({'under 1%' if 0 < share < 0.005 else f'{share:.0%}'})"
