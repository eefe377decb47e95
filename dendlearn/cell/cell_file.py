"""An imported cell in one file."""

import json
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path

import numpy as np

from dendlearn.cell.biophysics import Biophysics
from dendlearn.cell.cell import Cell, measured_biophysics
from dendlearn.cell.edits import model_of, refuse_idle_edits, stamped
from dendlearn.cell.imported import ImportedModel
from dendlearn.cell.imported_shape import imported_morphology, leak_reversal
from dendlearn.cell.keys import check_keys, check_variables, without_repeats
from dendlearn.cell.measured import before_change, with_given
from dendlearn.cell.placement import Placement
from dendlearn.cell.regions import Regions, with_regions, with_whole_axon
from dendlearn.cell.synapses import Synapses
from dendlearn.support.arguments import validated
from dendlearn.support.errors import InputError, warn
from dendlearn.support.output import write_new
from dendlearn.support.text import StrPath, parse_versioned_json, read_text

_IF_DAMAGED = (
    "If you have edited it, check the commas, quotes and brackets there. Otherwise put back a good copy."
)


def imported_biophysics(model: ImportedModel, dt: float | None = None) -> Biophysics:
    radius = float(np.clip(np.sqrt(sum(model.sections[0]["area"]) / (4 * np.pi)), 0.1, 100))
    step = model.document["dt"] if dt is None else dt
    return Biophysics(imported=model, rest=leak_reversal(model), soma_radius=radius, dt=step)


def imported_cell(
    imported: ImportedModel,
    model: str = "active",
    synapses: Placement | Synapses | None = None,
    dt: float | None = None,
) -> Cell:
    return Cell(
        imported_morphology(imported), model, synapses=synapses, biophysics=imported_biophysics(imported, dt)
    )


def read_model(path: StrPath, *, fixed_start: bool = False) -> ImportedModel:
    return _checked(str(path), read_text(path), fixed_start)


@lru_cache(4)
def _checked(path: str, text: str, fixed_start: bool) -> ImportedModel:
    """Kept, since each condition of a sweep asks for its cell."""
    document = parse_versioned_json(path, text, "cell", 2, _IF_DAMAGED)
    if fixed_start:
        document.pop("start_for", None)
    try:
        json.loads(text, object_pairs_hook=without_repeats)
        check_keys(document)
        model = model_of(document)
        check_variables(model)
        refuse_idle_edits(document, imported_cell(model, "point"), model)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else "a value has the wrong form"
        raise InputError(f"{path} is damaged: {cause}. Import the model again.") from None
    return model


def current_model(stored: ImportedModel, regions: Regions | None) -> ImportedModel:
    """A user's file, to make a new cell from. A run's own copy is instead read as it stands."""
    model = before_change(stored, stored.document["dt"])
    if model is not stored and (whole := with_whole_axon(model)) is not model:
        model = whole
        if not regions:
            warn(
                f"When {model.name} was imported, parts of its axon or an electrode were taken for dendrite. They "
                "now get no synapses. To choose otherwise, give --region or regions=."
            )
    return with_regions(model, regions)


@validated
def load_cell(
    path: StrPath,
    model: str = "active",
    *,
    synapses: Placement | Synapses | None = None,
    dt: float | None = None,
    regions: Regions | None = None,
    threshold: float | None = None,
    block: Sequence[str] | None = None,
    teaching_current: float | None = None,
    settling_time: float | None = None,
    fixed_start: bool = False,
) -> Cell:
    """Open an imported cell from the file that `dendlearn import` or `save_cell` wrote.

    This needs no NEURON, and the file cannot make it run anything but arithmetic.

    Args:
        path: The file.
        model: "active", "passive" (NMDA without its voltage dependence) or "point" (synapses on the soma).
        synapses: A `Placement`, or a table of `Synapses`. The default is `Placement()`, with 1000 synapses.
        dt: The time step in ms, in place of the stored one.
        regions: Other regions for some sections, as in `{"fibre*": "axon"}`. A key is a section's name or number,
            and `*` stands for any text. A region is "axon", "basal", "apical", "soma" or "other".
        threshold: The somatic voltage that a spike crosses, in mV. This and the next three replace what the import
            found; see `Spiking`.
        block: NEURON's names of the densities that spike-blocking sets to zero in the soma and axon.
        teaching_current: The current with which the plasticity rules help the cell to fire, in nA.
        settling_time: How long the cell runs without input to reach its rest, in ms.
        fixed_start: Whether the state that the script's own `init()` left stays the start when parameters change.
            Otherwise a cell with such a start refuses to be changed, since the script might leave another state.

    Returns:
        The cell, with dendlearn's synapses on it.

    Example:
        >>> imported = dl.load_cell("cell.json", threshold=-20)
        >>> imported.spiking.threshold, imported.spiking.block, len(imported.synapses)
        (-20, ('gna_spike',), 1000)
    """
    changes = {"threshold": threshold, "block": block, "teaching_current": teaching_current}
    imported = current_model(read_model(path, fixed_start=fixed_start), regions)
    return imported_cell(with_given(imported, **changes, settling_time=settling_time), model, synapses, dt)


def format_cell(cell: Cell) -> str:
    """A line for each mechanism and section."""
    if not (isinstance(cell, Cell) and (imported := measured_biophysics(cell).imported)):
        raise InputError(f"Only an imported cell has a file of its own, and {cell!r} is not one.")
    document = stamped(cell, imported)

    def text(key: str) -> str:
        if key not in ("mechanisms", "sections"):
            return json.dumps(document[key], default=float)
        return "[\n  " + ",\n  ".join(map(json.dumps, document[key])) + "\n ]"

    keys = sorted(document, key=lambda key: key in ("mechanisms", "sections"))
    return "{\n" + ",\n".join(f" {json.dumps(key)}: {text(key)}" for key in keys) + "\n}\n"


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
    write_new(Path(path).parent, {Path(path).name: format_cell(cell)})
