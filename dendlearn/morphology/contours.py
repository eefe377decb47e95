"""The soma of a Neurolucida or HDF5 file, from the outlines that were traced."""

import re
from dataclasses import dataclass, field

import numpy as np

from dendlearn.morphology.points import SOMA_TYPE, Row
from dendlearn.support.errors import InputError
from dendlearn.support.text import StrPath

_SOMA_NAME = re.compile(r"\s*(cell[ _]?body|soma)(?![a-z])", re.IGNORECASE)


@dataclass(slots=True)
class Contour:
    line: int
    name: str
    is_marked: bool = False  # as a cell body, whatever its name
    points: list[list[float]] = field(default_factory=list)  # x, y, z and the diameter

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
    return [(SOMA_TYPE, x, y, z, float(radius), -1)]
