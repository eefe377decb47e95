"""Other libraries' objects, as points."""

import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from dendlearn.morphology.points import Code, Points, Row, points_from, require_few_points
from dendlearn.morphology.somata import Contour, soma_rows
from dendlearn.support.errors import InputError


def read_hdf5(path: Path) -> Points:
    cell = open_with_morphio(path, str(path))
    outline = np.column_stack((cell.soma.points, cell.soma.diameters)).tolist()
    rows = as_written(soma_rows(path, [Contour(0, "", is_marked=True, points=outline)]))
    return points_from(path, rows + morphio_rows(path, cell, len(rows)))


def open_with_morphio(path: Path, *source: str) -> Any:
    import morphio

    with _explained(path):
        cell = morphio.Morphology(*source, warning_handler=morphio.WarningHandlerCollector())
    require_few_points(path, cell.n_points)
    return cell


def morphio_rows(path: Path, cell: Any, somata: int, types: dict[int, Code] | None = None) -> list[Row]:
    """The neurites, to follow a soma's row if there is one. `types` overrides that of whole trees, by number."""
    rows: list[Any] = []
    last_row: dict[int, int] = {}
    with _explained(path):
        for tree, root in enumerate(cell.root_sections):
            for section in root.iter():
                kind = (types or {}).get(tree, int(section.type))
                parent = somata - 1 if section.is_root else last_row[section.parent.id]
                own = np.column_stack((section.points, section.diameters / 2)).tolist()
                for values in own[not section.is_root :]:  # a child's first point repeats its parent's last
                    rows.append((kind, *values, parent))
                    parent = somata + len(rows) - 1
                last_row[section.id] = parent
    return as_written(rows)


def as_written(rows: list[Any]) -> list[Any]:
    """Through the shortest decimals that give MorphIO's float32s, which are what the file says."""
    return list(np.array(rows, np.float32).astype(str).astype(float))


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    import morphio

    try:
        with _silenced():  # it prints remarks of its own, as on the precision of an HDF5 file's numbers
            yield
    except (morphio.MorphioError, RuntimeError, ValueError, IndexError) as error:
        reason = re.sub(r"\x1b\[[\d;]*m", "", str(error)).replace(str(path), "")
        line = re.search(r"\$STRING\$:(\d+):error", reason)
        reason = " ".join(re.sub(r"\$STRING\$(:\d+:\w+)?", "", reason).split()).strip(" .:")
        reason = "its sections do not fit its points" if isinstance(error, IndexError) else reason
        raise InputError(
            f"{path}: MorphIO cannot read it ({f'line {line[1]}: ' if line else ''}{reason}). "
            "If it was cut off, copy it again. Otherwise repair it, or export it as SWC."
        ) from None


@contextmanager
def _silenced() -> Iterator[None]:
    """Discard what compiled code writes to standard error."""
    kept = None
    with suppress(OSError, AttributeError), Path(os.devnull).open("wb") as nowhere:  # there may be none
        sys.stderr.flush()
        kept = os.dup(2)
        os.dup2(nowhere.fileno(), 2)
    try:
        yield
    finally:
        if kept is not None:
            os.dup2(kept, 2)
            os.close(kept)


def allensdk_points(name: str, morphology: Any) -> Points:
    """From an `allensdk.core.swc.Morphology`."""
    nodes = morphology.compartment_list
    row_of = {node["id"]: row for row, node in enumerate(nodes)}
    rows = [
        (*(node[key] for key in ("type", "x", "y", "z", "radius")), row_of.get(node["parent"], -1))
        for node in nodes
    ]
    return points_from(name, rows)
