"""The one description of a neuron that every simulator takes."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module

import numpy as np
from numpy.typing import NDArray

from dendlearn.cell.biophysics import MAGNESIUM_BLOCK, Biophysics, biophysics_as_dict
from dendlearn.cell.changing import changed_biophysics
from dendlearn.cell.compartments import Compartments, canonical_compartments, discretise
from dendlearn.cell.imported import Spiking
from dendlearn.cell.imported_shape import imported_compartments
from dendlearn.cell.measured import held_spiking, needs_measuring, with_measured
from dendlearn.cell.membrane import Membrane, build_membrane
from dendlearn.cell.outline import outline
from dendlearn.cell.parameters import NewValue, Parameters, checked_changes
from dendlearn.cell.placement import Placement, place, section_domains, with_chosen_branches
from dendlearn.cell.synapses import Synapses
from dendlearn.morphology.tree import SOMA, Morphology
from dendlearn.plots.viewer.contents import replicate_contents, viewer_contents
from dendlearn.plots.viewer.markup import notebook_frame, viewer_page
from dendlearn.support.arguments import validated
from dendlearn.support.arrays import Booleans, Floats, Integers
from dendlearn.support.errors import HOW_TO_GET, InputError, require_choice, shown

MODELS = ("active", "passive", "point")
WEIGHT_SPREAD = 0.25


@validated
@dataclass(frozen=True, eq=False, init=False, repr=False)
class Cell:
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
        model: str = "active",
        *,
        synapses: Placement | Synapses | None = None,
        biophysics: Biophysics | None = None,
    ) -> None:
        if not isinstance(morphology, Morphology):
            raise InputError(f"A Cell needs a Morphology, not {morphology!r}. Use dendlearn.load_morphology.")
        require_choice("model", model, MODELS)
        biophysics = biophysics or Biophysics()
        imported = biophysics.imported
        if imported and [s.name for s in morphology.sections] != [s["name"] for s in imported.sections]:
            raise InputError("The biophysics of an imported cell fit only that cell's own morphology.")
        compartments = imported_compartments(imported) if imported else discretise(morphology, biophysics)
        placement = None
        if not isinstance(synapses, Synapses):
            placement = with_chosen_branches(synapses or Placement(), morphology)
            synapses = place(placement, morphology, compartments, model)
        elif model == "point":
            soma = {"section": np.full(len(synapses), SOMA), "x": np.full(len(synapses), 0.5)}
            synapses = Synapses(**vars(synapses) | soma)
        vars(self).update(
            morphology=morphology,
            model=model,
            biophysics=biophysics,
            placement=placement,
            compartments=compartments,
            synapses=synapses,
        )
        # Derived now, so that a mistake shows where the cell is built.
        _ = self.synapse_compartment, self.synapse_domain, self._membrane

    def __repr__(self) -> str:
        return (
            f"Cell({self.morphology.label}, {self.model}, "
            f"{len(self.compartments)} compartments, {len(self.synapses)} synapses)"
        )

    def _repr_html_(self) -> str:
        """For a notebook: the cell in 3-D, with its synapses."""
        shape = outline(self.morphology, self.compartments, self.synapses)
        contents = viewer_contents(shape, [replicate_contents(0, "", self.synapses.weight)])
        return notebook_frame(repr(self), viewer_page(repr(self), contents))

    def __getstate__(self) -> dict[str, object]:
        """Parsed equations stay behind: each process keeps its own. Another thread may be filling a cache."""
        state = vars(self).copy()
        return {name: value for name, value in state.items() if name not in ("_membrane", "parameters")}

    @property
    def spiking(self) -> Spiking:
        """What counts as a spike in this cell, how spikes are blocked, and its teaching current.

        A cell that has been changed finds these again when they are first needed, by simulating a few current steps.

        Example:
            >>> cell.with_parameters(g_pas=3e-4).spiking.teaching_current > 1.5 * cell.spiking.teaching_current
            True
        """
        return held_spiking(self._measured)

    @cached_property
    def _measured(self) -> Biophysics:
        if not needs_measuring(self.biophysics):
            return self.biophysics
        # The simulators are built on this module, so they can only be reached when the call is made.
        return with_measured(self.biophysics, import_module("dendlearn.simulators.firing").own_spiking(self))

    @cached_property
    def parameters(self) -> Parameters:
        """Its densities, kinetic parameters, reversals, `cm` and `Ra`, by compartment and in NEURON's units.

        Example:
            >>> float(cell.parameters["Ra"][0])  # Ω·cm
            150.0
        """
        return Parameters(self._membrane, self.compartments)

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
            old, present = self._membrane.values[name], self.parameters.present(name)
            new[name] = np.where(present, row, old) if np.ndim(old) else row[present][0]
        biophysics = changed_biophysics(self.biophysics, new)
        return placed_as(
            Cell(self.morphology, self.model, synapses=self.synapses, biophysics=biophysics), self.placement
        )

    @cached_property
    def _membrane(self) -> Membrane:
        return build_membrane(self.biophysics, self.compartments)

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


def synaptic_domains(cell: Cell) -> list[str]:
    """Those that carry excitation, basal first."""
    return [d for d in ("basal", "apical", "soma") if d in cell.synapse_domain[cell.synapses.excitatory]]


def membrane_of(cell: Cell) -> Membrane:
    return cell._membrane


def measured_biophysics(cell: Cell) -> Biophysics:
    """With the `Spiking` values that hold for the cell as it is. This is what is stored and compared."""
    return cell._measured


def blockable(cell: Cell) -> Booleans:
    """The compartments in which spikes are blocked."""
    return np.isin(cell.compartments.region, ("soma", "axon")) | cell.spiking.block_dendrites


def magnesium_block(cell: Cell) -> float:
    return 0.0 if cell.model == "passive" else MAGNESIUM_BLOCK


def fingerprint(cell: Cell) -> str:
    """Equal for two cells exactly if their shape, model, biophysics and synapses are the same."""
    rank = np.argsort(canonical_compartments(cell.morphology, cell.compartments))
    synapses = zip(
        rank[cell.synapse_compartment].tolist(),
        cell.synapses.excitatory.tolist(),
        cell.synapse_domain.tolist(),
        cell.synapses.weight.round(9).tolist(),
        strict=True,
    )
    defaults = biophysics_as_dict(Biophysics())
    # Changes alone, so that a later release can add a parameter and still recognise stored kernels.
    changes = {
        name: value
        for name, value in biophysics_as_dict(cell._measured).items()
        if value != defaults.get(name)
    }
    description = (cell.morphology.digest, cell.model, _normalised(changes), sorted(synapses))
    return hashlib.sha256(repr(description).encode()).hexdigest()[:16]


def dynamics_key(cell: Cell) -> str:
    """Equal for two cells if one simulator serves both: they may differ in weights and magnesium block."""
    arrays = (
        cell.compartments.length,
        cell.compartments.radius,
        cell.synapse_compartment,
        cell.synapses.excitatory,
    )
    description = repr((cell.morphology.digest, cell._measured)).encode()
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
