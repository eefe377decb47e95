"""The one description of a neuron that every simulator takes."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from dendlearn.cell.biophysics import MAGNESIUM_BLOCK, PUBLISHED, Biophysics, biophysics_as_dict
from dendlearn.cell.built_membrane import BuiltMembrane
from dendlearn.cell.compartments import Compartments, canonical_compartments
from dendlearn.cell.imported import ImportedModel
from dendlearn.cell.imported_membrane import ImportedMembrane
from dendlearn.cell.kind import MembraneKind
from dendlearn.cell.membrane import Membrane
from dendlearn.cell.outline import outline
from dendlearn.cell.parameters import NewValue, Parameters, checked_changes
from dendlearn.cell.placement import Placement, place, section_domains, with_chosen_branches
from dendlearn.cell.spiking import PUBLISHED_SPIKING, Spiking
from dendlearn.cell.synapses import Synapses
from dendlearn.morphology.tree import SOMA, Morphology
from dendlearn.plots.viewer.contents import replicate_contents, viewer_contents
from dendlearn.plots.viewer.markup import notebook_frame, viewer_page
from dendlearn.support.arguments import OneOf, validated
from dendlearn.support.arrays import Booleans, Floats, Integers
from dendlearn.support.errors import HOW_TO_GET, InputError, shown
from dendlearn.support.workers import PickledFromCopy

MODELS = ("active", "passive", "point")
WEIGHT_SPREAD = 0.25


@validated
@dataclass(frozen=True, eq=False, init=False, repr=False)
class Cell(PickledFromCopy):
    """A neuron to simulate or train: a morphology with biophysics and synapses. A notebook shows it in 3-D.

    Args:
        morphology: The shape, from `load_morphology`. `load_cell` and `from_neuron` give a whole cell.
        model: "active", "passive" (NMDA without its voltage dependence) or "point" (synapses on the soma).
        synapses: A `Placement`, or a table of `Synapses`, whose weights in nS are used as they stand.
        biophysics: The membrane and the receptors. The default is the published cell's.

    Attributes:
        placement: How the synapses were placed, or None if they were given as a table.
        compartments: The cylinders that the cell is cut into. Each has its `section`, its `x` from 0 to 1 along
            that, its `region`, its `distance` from the soma in µm and its `area` in µm².

    Example:
        >>> len(dl.Cell(dl.load_morphology(), synapses=dl.Placement(excitatory=80, inhibitory=20)).synapses)
        100
    """

    morphology: Morphology
    model: str
    biophysics: Biophysics
    placement: Placement | None
    compartments: Compartments
    synapses: Synapses

    def __init__(
        self,
        morphology: Morphology,
        model: Annotated[str, OneOf(MODELS)] = "active",
        *,
        synapses: Placement | Synapses | None = None,
        biophysics: Biophysics | None = None,
    ) -> None:
        vars(self).update(morphology=morphology, model=model, biophysics=biophysics or Biophysics())
        compartments, placement = self._kind.compartments, None
        if not isinstance(synapses, Synapses):
            placement = with_chosen_branches(synapses or Placement(), morphology)
            synapses = place(placement, morphology, compartments, model)
        elif model == "point":
            soma = {"section": np.full(len(synapses), SOMA), "x": np.full(len(synapses), 0.5)}
            synapses = Synapses(**vars(synapses) | soma)
        vars(self).update(placement=placement, compartments=compartments, synapses=synapses)
        # Derived now, so that a mistake shows where the cell is built.
        _ = self.synapse_compartment, self.synapse_domain, self._kind.membrane

    def __repr__(self) -> str:
        size = f"{len(self.compartments)} compartments, {len(self.synapses)} synapses"
        return f"Cell({self.morphology.label}, {self.model}, {size})"

    def _repr_html_(self) -> str:
        """For a notebook: the cell in 3-D, with its synapses."""
        shape = outline(self.morphology, self.compartments, self.synapses)
        contents = viewer_contents(shape, [replicate_contents(0, "", self.synapses.weight)])
        return notebook_frame(repr(self), viewer_page(repr(self), contents))

    @property
    def spiking(self) -> Spiking:
        """What counts as a spike in this cell, how spikes are blocked, and its teaching current.

        A cell that has been changed finds these again when they are first needed, by simulating a few current steps.

        Example:
            >>> cell.with_parameters(g_pas=3e-4).spiking.teaching_current > 1.5 * cell.spiking.teaching_current
            True
        """
        return self._measured.spiking

    @cached_property
    def _kind(self) -> MembraneKind:
        return _kind_for(self.morphology, self.biophysics)

    @cached_property
    def _measured(self) -> MembraneKind:
        if not self._kind.is_stale():
            return self._kind
        # Measuring is simulating, and the simulators take a Cell. So they are reached only when the call is made.
        spiking = import_module("dendlearn.simulators.firing").measure_spiking(self)
        return _kind_for(self.morphology, self._kind.with_spiking(spiking))

    @property
    def parameters(self) -> Parameters:
        """Its densities, kinetic parameters, reversals, `cm` and `Ra`, by compartment and in NEURON's units.

        Example:
            >>> float(cell.parameters["Ra"][0])  # Ω·cm
            150.0
        """
        return self._kind.parameters

    def with_parameters(self, values: Mapping[str, NewValue] | None = None, /, **more: NewValue) -> "Cell":
        """A copy of the cell with new values for some of its `parameters`. Its synapses stay as they are.

        The copy finds its own `spiking` values, except those that you gave to an import or to `load_cell`.

        Args:
            values: By NEURON's name and in its unit. Each is one number for wherever the parameter is, an array
                by compartment, or a dict with a number for "soma", "axon", "basal", "apical" or "dendrites".
            more: The same, as keywords.

        Example:
            >>> changed = cell.with_parameters(cm={"dendrites": 2.0}, gbar_dl_km=2 * cell.parameters["gbar_dl_km"])
            >>> float(changed.parameters["gbar_dl_km"][0])
            0.006
        """
        changes = checked_changes(self.parameters, {} if values is None else values)
        new = {}
        for name, row in (changes | checked_changes(self.parameters, more)).items():
            old, present = self._kind.membrane.values[name], self.parameters.present(name)
            new[name] = np.where(present, row, old) if np.ndim(old) else row[present][0]
        biophysics = self._kind.with_values(new)
        changed = Cell(self.morphology, self.model, synapses=self.synapses, biophysics=biophysics)
        return placed_as(changed, self.placement)

    @cached_property
    def synapse_compartment(self) -> Integers:
        """The compartment that each synapse sits in."""
        return self.compartments.at(self.synapses.section, self.synapses.x)

    @cached_property
    def synapse_sites(self) -> tuple[Integers, Integers]:
        """The compartments that carry synapses, and each synapse's place in that list."""
        return np.unique(self.synapse_compartment, return_inverse=True)

    @cached_property
    def synapse_domain(self) -> NDArray[np.str_]:
        """Where each synapse lies: "basal", "apical" or "soma"."""
        return np.array(section_domains(self.morphology, self.placement))[self.synapses.section]


def _kind_for(morphology: Morphology, biophysics: Biophysics) -> MembraneKind:
    if model := biophysics.imported:
        return ImportedMembrane(morphology, biophysics, model.spiking, model)
    return BuiltMembrane(morphology, biophysics, biophysics.spiking or Spiking(**PUBLISHED_SPIKING))


def placed_as(cell: Cell, placement: Placement | None) -> Cell:
    """For a new cell whose table of synapses came from this placement, which decides their domains."""
    vars(cell).update(placement=placement)
    del vars(cell)["synapse_domain"]
    return cell


def detailed(cell: object) -> Cell:
    """For what only a cell with a morphology can do."""
    if not isinstance(cell, Cell):
        raise InputError(
            f"This needs a Cell, which has a morphology, not {shown(cell)}. {HOW_TO_GET['Cell']}"
        )
    return cell


def imported_model(cell: Cell) -> ImportedModel:
    """For what only an imported cell has."""
    if not (isinstance(cell, Cell) and (model := cell.biophysics.imported)):
        raise InputError(f"Only an imported cell has a file of its own, and {cell!r} is not one.")
    return model


def synaptic_domains(cell: Cell) -> list[str]:
    """Those that carry excitation, basal first."""
    return [d for d in ("basal", "apical", "soma") if d in cell.synapse_domain[cell.synapses.excitatory]]


def membrane_kind(cell: Cell) -> MembraneKind:
    """Its `spiking` may be stale. `cell.spiking` never is."""
    return cell._kind


def measured_kind(cell: Cell) -> MembraneKind:
    return cell._measured


def membrane_of(cell: Cell) -> Membrane:
    return cell._kind.membrane


def measured_biophysics(cell: Cell) -> Biophysics:
    """With the `Spiking` values that hold for the cell as it is. This is what is stored and compared."""
    return cell._measured.biophysics


def blockable(cell: Cell) -> Booleans:
    """The compartments in which spikes are blocked."""
    return np.isin(cell.compartments.region, ("soma", "axon")) | cell.spiking.block_dendrites


def magnesium_block(cell: Cell) -> float:
    return 0.0 if cell.model == "passive" else MAGNESIUM_BLOCK


def fingerprint(cell: Cell) -> str:
    """Equal for two cells exactly if their shape, model, biophysics and synapses are the same."""
    rank = np.argsort(canonical_compartments(cell.morphology, cell.compartments))
    table = cell.synapses
    columns = rank[cell.synapse_compartment], table.excitatory, cell.synapse_domain, table.weight.round(9)
    synapses = zip(*(column.tolist() for column in columns), strict=True)
    # Departures from the paper's cell alone, so that a later release can add a field and still know stored kernels.
    values = biophysics_as_dict(measured_biophysics(cell))
    changes = {name: value for name, value in values.items() if value != PUBLISHED[name]}
    description = (cell.morphology.digest, cell.model, _normalised(changes), sorted(synapses))
    return hashlib.sha256(repr(description).encode()).hexdigest()[:16]


def dynamics_key(cell: Cell) -> str:
    """Equal for two cells if one simulator serves both: they may differ in weights and magnesium block."""
    places = cell.compartments
    arrays = places.length, places.radius, cell.synapse_compartment, cell.synapses.excitatory
    description = repr((cell.morphology.digest, measured_biophysics(cell))).encode()
    return hashlib.sha256(description + b"".join(array.tobytes() for array in arrays)).hexdigest()[:16]


def _normalised(value: object) -> object:
    if isinstance(value, dict):
        return sorted((key, _normalised(item)) for key, item in value.items() if item is not None)
    if isinstance(value, tuple):
        return [_normalised(item) for item in value]
    return "".join(value.split()) if isinstance(value, str) else np.float64(value).item()  # type: ignore[arg-type]


def draw_weights(cell: Cell, rng: np.random.Generator) -> Floats:
    """Fresh initial weights, scattered about the cell's own."""
    return cell.synapses.weight * rng.uniform(1 - WEIGHT_SPREAD, 1 + WEIGHT_SPREAD, len(cell.synapses))
