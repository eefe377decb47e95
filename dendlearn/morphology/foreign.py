"""Other formats and other libraries' objects, as SWC points."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from dendlearn.morphology.swc import MAX_POINTS, SOMA_TYPE, Points
from dendlearn.support.errors import InputError
from dendlearn.support.text import MAX_FILE_BYTES, read_text

MORPHIO_SUFFIXES = (".asc", ".h5")


def read_with_morphio(path: Path) -> Points:
    """Neurolucida ASC, or HDF5."""
    import morphio

    if not path.is_file() or path.stat().st_size > MAX_FILE_BYTES:
        read_text(path)  # says which
    try:
        quiet = morphio.WarningHandlerCollector()
        if path.suffix.lower() == ".asc":  # decoded here, since MorphIO trips over byte-order marks
            cell = morphio.Morphology(read_text(path), "asc", warning_handler=quiet)
        else:
            cell = morphio.Morphology(str(path), warning_handler=quiet)
    except (morphio.MorphioError, RuntimeError, ValueError) as error:
        reason = " ".join(re.sub(r"\x1b\[[\d;]*m", "", str(error)).replace("$STRING$:", "line ").split())
        raise InputError(
            f"{path}: MorphIO cannot read it ({reason}). Repair it, or export it as SWC."
        ) from None
    if not len(cell.soma.points):
        raise InputError(f"{path}: no soma. Trace a cell body and save it again.")
    if cell.n_points > MAX_POINTS:
        raise InputError(f"{path}: more than the limit of {MAX_POINTS:,} points. Resample the cell.")

    centre = cell.soma.points.mean(axis=0)
    radius = max(np.linalg.norm(cell.soma.points - centre, axis=1).mean(), cell.soma.diameters.max() / 2)
    rows = [(SOMA_TYPE, *centre, radius, -1)]
    last_row: dict[int, int] = {}
    for section in cell.iter():
        parent = 0 if section.is_root else last_row[section.parent.id]
        # A child's first point repeats its parent's last.
        for point, diameter in list(zip(section.points, section.diameters, strict=True))[
            not section.is_root :
        ]:
            rows.append((int(section.type), *point, diameter / 2, parent))
            parent = len(rows) - 1
        last_row[section.id] = parent
    # Through the shortest decimals that give these float32s, which are what the file says.
    return _points(path, np.array(rows, np.float32).astype(str).astype(float))


def allensdk_points(name: str, morphology: Any) -> Points:
    """From an `allensdk.core.swc.Morphology`."""
    nodes = morphology.compartment_list
    row_of = {node["id"]: row for row, node in enumerate(nodes)}
    rows = [
        (*(node[key] for key in ("type", "x", "y", "z", "radius")), row_of.get(node["parent"], -1))
        for node in nodes
    ]
    return _points(name, np.array(rows, float).reshape(-1, 6))


def _points(path: str | Path, table: np.ndarray) -> Points:
    if not np.isfinite(table).all():
        raise InputError(f"{path}: a coordinate or radius is not finite. Repair that point.")
    return Points(
        path,
        None,
        table[:, 0].astype(int),
        table[:, 1:4],
        table[:, 4],
        table[:, 5].astype(int).tolist(),
        False,
    )
