"""What training and storing ask of a cell. A new kind of cell needs a class here, and nothing elsewhere."""

import hashlib
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

import numpy as np

from dendlearn.cell.biophysics import biophysics_as_dict
from dendlearn.cell.cell import MODELS, Cell, draw_weights, fingerprint, measured_biophysics
from dendlearn.cell.files import cell_files, read_cell
from dendlearn.cell.placement import Placement, weight_scale, with_chosen_branches
from dendlearn.cell.summary import left_out_in_words, placement_in_words
from dendlearn.plasticity.kernels.calibration import calibrate, matched_teaching_factor, needs_calibration
from dendlearn.plasticity.kernels.library import stored_kernel
from dendlearn.plasticity.reduced.cell import (
    REDUCED_MODELS,
    ReducedCell,
    ReducedSimulator,
    describe_reduced,
    draw_reduced_weights,
    reduced_key,
)
from dendlearn.plasticity.rules.weight_steps import weight_limit
from dendlearn.simulators.firing import fires_by_itself, require_trainable
from dendlearn.simulators.methods import obstacle_to_adaptive
from dendlearn.simulators.neuron.mechanisms import Sources, sources_of
from dendlearn.simulators.reuse import simulator_key, worker_simulator
from dendlearn.simulators.schemes import REFERENCE, Scheme
from dendlearn.support.arrays import Booleans, Floats, Integers
from dendlearn.support.errors import HOW_TO_GET, InputError, shown

AnyCell = Cell | ReducedCell


@dataclass(eq=False)
class Detailed:
    cell: Cell
    has_morphology = True  # and so voltages, electrodes, kernels, and weights in nS

    def label(self) -> str:
        return f"{self.cell.morphology.label}, {self.cell.model}"

    def key(self) -> str:
        """Equal for two cells exactly if they learn alike."""
        return fingerprint(self.cell)

    def describe(self) -> dict[str, Any]:
        cell = self.cell
        return {
            "morphology": cell.morphology.name,
            "synthetic": cell.morphology.synthetic,
            "specimen": cell.morphology.specimen,
            "shape": cell.morphology.digest,
            "model": cell.model,
            "placement": cell.placement and vars(cell.placement),
            "biophysics": biophysics_as_dict(measured_biophysics(cell)),
        }

    def draw_weights(self, rng: np.random.Generator) -> Floats:
        return draw_weights(self.cell, rng)

    def weight_groups(self, initial: Floats) -> dict[str, Booleans]:
        """The weights that a figure shows together, as masks of `[replicate, weight]`."""
        excitatory = np.broadcast_to(self.cell.synapses.excitatory, initial.shape)
        return {"excitatory": excitatory, "inhibitory": ~excitatory}

    def weight_ids(self, count: int) -> Integers:
        return self.cell.synapses.ids

    def simulator(self, backend: str, scheme: Scheme = REFERENCE) -> AbstractContextManager[Any]:
        return worker_simulator(self.cell, backend, scheme)

    @classmethod
    def restore(cls, stored: dict[str, Any], folder: Path) -> Cell:
        """From `describe` and `files`."""
        return read_cell(stored, folder)

    def as_asked(self) -> dict[str, Any]:
        """`describe`, without what dendlearn works out by itself and might work out otherwise on another day."""
        cell, synapses, placement = self.cell, self.cell.synapses, self.cell.placement
        asked = {
            "shape": cell.morphology.digest,
            "model": cell.model,
            "biophysics": biophysics_as_dict(cell.biophysics),
            "placement": placement and vars(placement),
        }
        if placement and placement.branches == with_chosen_branches(Placement(), cell.morphology).branches:
            return asked | {"placement": vars(placement) | {"branches": None}}
        # Sections are numbered in the file's order, so their numbers alone do not say where synapses are.
        distance = cell.compartments.distance[cell.synapse_compartment].round(6)
        table = np.column_stack(
            (synapses.ids, synapses.excitatory, synapses.section, synapses.weight, distance)
        )
        return asked | {"synapses": hashlib.sha256(table.tobytes()).hexdigest()[:16]}

    def teaching_factor(self) -> float:
        """On the teaching current, unless one is asked for."""
        return matched_teaching_factor(self.cell)

    def files(self) -> dict[str, str]:
        return cell_files(self.cell)

    def facts(self) -> list[str]:
        """Sentences on what was decided for the user."""
        if (placement := self.cell.placement) is None:
            return []
        is_point = self.cell.model == "point"
        where = "on the soma" if is_point else placement_in_words(placement, self.cell.morphology)
        left_out = left_out_in_words(self.cell.morphology)
        return [f"Left out of the file: {left_out}."] * bool(left_out) + [
            f"Synapses lie {where}.",
            f"The weight scale is {weight_scale(placement):g}.",
        ]

    def simulator_key(self, backend: str) -> str:
        """Equal for cells that one simulator serves."""
        return simulator_key(self.cell, backend)

    def mechanisms(self) -> list[Sources]:
        """What NEURON must compile."""
        return sources_of(self.cell)

    def weight_limit(self) -> float:
        return weight_limit(self.cell)

    def calibrated(self, workers: int | None, progress: bool) -> Cell:
        require_trainable(self.cell)
        return calibrate(self.cell, workers=workers, progress=progress)

    def obstacle_to_adaptive(self) -> str | None:
        """Why the adaptive method cannot train this cell, if it cannot."""
        if self.cell.spiking.settling_time and fires_by_itself(self.cell):
            return (
                "this cell fires without input, so that trials would start in another phase than its tests do"
            )
        return obstacle_to_adaptive(self.cell)

    def lacks_kernel(self, method: str) -> bool:
        """Whether a kernel rule would have to fit one first."""
        return needs_calibration(self.cell) or stored_kernel(self.cell, method) is None

    def synapse_columns(self) -> dict[str, Any]:
        """What a table of weights says about each."""
        cell, synapses = self.cell, self.cell.synapses
        return {
            "kind": np.where(synapses.excitatory, "excitatory", "inhibitory"),
            "domain": cell.synapse_domain,
            "section": synapses.section,
            "x": synapses.x,
            "distance_um": cell.compartments.distance[cell.synapse_compartment],
        }


@dataclass(eq=False)
class Reduced:
    cell: ReducedCell
    has_morphology = False

    def label(self) -> str:
        return self.cell.model

    def key(self) -> str:
        return reduced_key(self.cell)

    def describe(self) -> dict[str, Any]:
        return describe_reduced(self.cell)

    def draw_weights(self, rng: np.random.Generator) -> Floats:
        return draw_reduced_weights(self.cell, rng)

    def weight_groups(self, initial: Floats) -> dict[str, Booleans]:
        return {"all": initial != 0}  # a weight of 0 is a branch that the afferent does not reach

    def weight_ids(self, count: int) -> Integers:
        return np.arange(count)

    def simulator(self, backend: str, scheme: Scheme = REFERENCE) -> AbstractContextManager[Any]:
        return nullcontext(ReducedSimulator(self.cell))

    @classmethod
    def restore(cls, stored: dict[str, Any], folder: Path) -> ReducedCell:
        return ReducedCell(**{key: value for key, value in stored.items() if key != "fingerprint"})

    def as_asked(self) -> dict[str, Any]:
        return self.describe()

    def teaching_factor(self) -> float:
        return 1.0

    def files(self) -> dict[str, str]:
        return {}

    def facts(self) -> list[str]:
        return []

    def simulator_key(self, backend: str) -> str:
        return self.key()

    def mechanisms(self) -> list[Sources]:
        return []

    def weight_limit(self) -> None:
        """Its weights are free, and may take either sign."""

    def calibrated(self, workers: int | None, progress: bool) -> ReducedCell:
        return self.cell

    def obstacle_to_adaptive(self) -> str:
        return f"the {self.label()} model has no other"

    def lacks_kernel(self, method: str) -> bool:
        return False

    def synapse_columns(self) -> dict[str, Any]:
        return {}


CellKind = Detailed | Reduced  # so mypy checks that each has every method that is called
KIND_OF_MODEL: dict[str, type[CellKind]] = {
    **dict.fromkeys(MODELS, Detailed),
    **dict.fromkeys(REDUCED_MODELS, Reduced),
}
ALL_MODELS = tuple(KIND_OF_MODEL)


def kind_of(cell: object) -> CellKind:
    if (model := getattr(cell, "model", None)) not in ALL_MODELS or not hasattr(cell, "synapses"):
        raise InputError(f"cell must be a Cell or a ReducedCell, not {shown(cell)}. {HOW_TO_GET['Cell']}")
    return KIND_OF_MODEL[model](cast(Any, cell))


def cell_label(cell: AnyCell) -> str:
    return kind_of(cell).label()
