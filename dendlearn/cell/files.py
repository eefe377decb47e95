"""A cell's files: the one of an imported cell, and those in the folder of a run."""

import json
from functools import lru_cache
from pathlib import Path
from typing import Any

from dendlearn.cell.biophysics import biophysics_from_dict
from dendlearn.cell.cell import Cell, fingerprint, imported_model, measured_kind, placed_as
from dendlearn.cell.document import require_known_variables, well_formed
from dendlearn.cell.edits import edited_model, refuse_idle_edits
from dendlearn.cell.imported import ImportedModel
from dendlearn.cell.imported_membrane import imported_biophysics, imported_membrane
from dendlearn.cell.imported_shape import imported_morphology
from dendlearn.cell.placement import Placement
from dendlearn.cell.synapses import Synapses, format_synapses, synapses_in_file_order
from dendlearn.morphology.repairs import with_links_as_axon
from dendlearn.morphology.sections import build_sections
from dendlearn.morphology.swc import read_points
from dendlearn.morphology.tree import Morphology
from dendlearn.support.arguments import validated
from dendlearn.support.errors import DamageError, InputError
from dendlearn.support.output import write_new
from dendlearn.support.text import StrPath, parse_versioned_json, read_text

_IF_DAMAGED = (
    "If you have edited it, check the commas, quotes and brackets there. Otherwise put back a good copy."
)


def imported_cell(
    imported: ImportedModel,
    model: str = "active",
    synapses: Placement | Synapses | None = None,
    dt: float | None = None,
) -> Cell:
    biophysics = imported_biophysics(imported, dt)
    return Cell(imported_morphology(imported), model, synapses=synapses, biophysics=biophysics)


def read_model(path: StrPath, *, fixed_start: bool = False) -> ImportedModel:
    return _parsed_model(str(path), read_text(path), fixed_start)


@lru_cache(4)
def _parsed_model(path: str, text: str, fixed_start: bool) -> ImportedModel:
    """Kept, since each condition of a sweep asks for its cell."""
    document = parse_versioned_json(path, text, "cell", 2, _IF_DAMAGED)
    if fixed_start:
        document.pop("start_for", None)
    try:
        json.loads(text, object_pairs_hook=_refuse_repeats)
        model = edited_model(document := well_formed(document))
        require_known_variables(model)
        refuse_idle_edits(document, model, imported_membrane(model).parameters)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return model


def _refuse_repeats(pairs: list[tuple[str, Any]]) -> None:
    """`json.loads` would keep the last of a key's values."""
    if len(set(keys := [key for key, _ in pairs])) < len(keys):
        raise InputError(f"{max(keys, key=keys.count)!r} is given twice in one place. Keep one.")


@validated
def save_cell(cell: Cell, path: StrPath) -> None:
    """Write an imported cell to one file, for `load_cell` and `--cell`. Its synapses are not part of that.

    Args:
        cell: A cell from `from_neuron`, `import_model` or `load_cell`.
        path: The new file. An existing one is never replaced.

    Example:
        >>> dl.save_cell(dl.load_cell("cell.json", dt=0.05), "coarser.json")
        >>> dl.load_cell("coarser.json").biophysics.dt
        0.05
    """
    imported_model(cell)
    write_new(Path(path).parent, {Path(path).name: measured_kind(cell).files()["cell.json"]})


def cell_files(cell: Cell) -> dict[str, str]:
    return measured_kind(cell).files() | {"synapses.csv": format_synapses(cell.synapses)}


def read_cell(stored: dict[str, Any], folder: Path) -> Cell:
    imported = read_model(folder / "cell.json") if "imported" in stored["biophysics"] else None
    if imported and imported.digest != stored["biophysics"]["imported"]:
        raise DamageError(f"{folder / 'cell.json'} is not the cell that this run was trained on.")
    morphology = imported_morphology(imported) if imported else _read_shape(stored, folder / "morphology.swc")
    synapses = synapses_in_file_order(folder / "synapses.csv", morphology)
    biophysics = biophysics_from_dict(stored["biophysics"], imported)
    cell = Cell(morphology, stored["model"], synapses=synapses, biophysics=biophysics)
    if placement := stored["placement"]:
        # The stored table stands, whatever a later release would make of the placement.
        branches = placement["branches"]
        branches = branches if isinstance(branches, str) else {int(key): d for key, d in branches.items()}
        cell = placed_as(cell, Placement(**placement | {"branches": branches}))
    if fingerprint(cell) != stored["fingerprint"]:
        raise DamageError(
            f"{folder / 'synapses.csv'} is cut short or has been changed: it is not the table that this run was "
            "trained with."
        )
    return cell


def _read_shape(stored: dict[str, Any], path: Path) -> Morphology:
    """Point for point, without the repairs that a user's file gets."""
    points = read_points(path)
    if points.soma.tolist() == points.roots == [0] and all(p < row for row, p in enumerate(points.parents)):
        sections = build_sections(with_links_as_axon(points))
        morphology = Morphology(stored["morphology"], sections, stored["synthetic"], stored["specimen"])
        if morphology.digest == stored["shape"]:
            return morphology
    raise DamageError(
        f"{path} is cut short or has been changed: it is not the cell that this run was trained on."
    )
