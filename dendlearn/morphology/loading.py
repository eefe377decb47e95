"""Finding a morphology by path or name, and what is published about it."""

import json
from dataclasses import replace
from pathlib import Path

from dendlearn.morphology.sections import build_sections
from dendlearn.morphology.swc import read_points
from dendlearn.morphology.tree import Morphology
from dendlearn.support.errors import InputError, require_number
from dendlearn.support.locations import data_folder
from dendlearn.support.text import StrPath

BUNDLED_CELL = "synthetic-l23"


def load_morphology(source: StrPath = BUNDLED_CELL, *, scale: float = 1.0) -> Morphology:
    """Read an SWC file, or the bundled synthetic cell. `scale` converts the file's lengths to µm."""
    require_number("scale", scale, 1e-9, 1e9)
    path = data_folder("morphologies") / f"{BUNDLED_CELL}.swc" if source == BUNDLED_CELL else Path(source)
    if not path.suffix and not path.exists():
        raise InputError(f"{source}: no such file. Give the path of an SWC file, or {BUNDLED_CELL}.")
    points = read_points(path)
    points = replace(points, positions=points.positions * scale, radii=points.radii * scale)
    return Morphology(path.stem, build_sections(points), points.synthetic)


def published_excitatory_weight(morphology: Morphology) -> float | None:
    """The initial weight in nS that the paper gives this very shape, if it is one of the paper's cells."""
    catalog = json.loads((data_folder("morphologies") / "catalog.json").read_text(encoding="utf-8"))
    weights = {cell["smoothed_digest"]: cell["excitatory_weight_nS"] for cell in catalog["cells"]}
    return weights.get(morphology.digest)
