"""What is asked of a cell's membrane, whether it is built on a morphology or was imported from NEURON."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

from dendlearn.cell.biophysics import Biophysics
from dendlearn.cell.compartments import Compartments
from dendlearn.cell.membrane import Membrane, Sources
from dendlearn.cell.parameters import Parameters
from dendlearn.cell.spiking import Spiking
from dendlearn.morphology.tree import Morphology
from dendlearn.support.arrays import Floats


@dataclass(eq=False)
class MembraneKind(ABC):
    """A cell without its synapses. What a kind leaves at its default assumes nothing about the membrane."""

    morphology: Morphology
    biophysics: Biophysics
    spiking: Spiking  # as it is held, which may be stale

    # Whether its states start as the steady ones of a uniform voltage. If not, INITIAL blocks or a script set them.
    starts_in_steady_state = False
    # For finding its `Spiking` values:
    known_block: ClassVar[tuple[str, ...]] = ()  # the densities that are blocked in any case
    preferred_threshold = float("inf")  # mV; it is used if the spikes reach well beyond it
    keeps_dendritic_spikes = False  # while spiking is blocked, unless they fire the soma
    must_fire_to_train = True  # under some current step
    # For an exported folder:
    export_scripts: ClassVar[tuple[str, ...]] = ()  # of simulators/neuron/standalone
    export_note: ClassVar[str]  # the end of its README

    @property
    @abstractmethod
    def compartments(self) -> Compartments: ...

    @property
    @abstractmethod
    def membrane(self) -> Membrane: ...

    @cached_property
    def parameters(self) -> Parameters:
        return Parameters(self.membrane, self.compartments)

    def __getstate__(self) -> dict[str, object]:
        """Parsed equations stay behind: each process keeps its own. Another thread may be filling a cache."""
        return {key: one for key, one in vars(self).copy().items() if key not in ("membrane", "parameters")}

    @abstractmethod
    def with_values(self, values: Mapping[str, Floats]) -> Biophysics:
        """With new parameters: by compartment, or one number for a GLOBAL. Its `spiking` is then stale."""

    @abstractmethod
    def require_tunable(self, names: Collection[str]) -> None:
        """That these parameters may differ from trial to trial, or be differentiated by."""

    @abstractmethod
    def is_stale(self) -> bool:
        """Whether `spiking` must be measured, because the cell has changed."""

    @abstractmethod
    def given_spiking(self) -> dict[str, Any]:
        """The values that a measurement leaves as they are."""

    def rheobase_to_confirm(self) -> float | None:
        """In nA. If a stale cell still has this rheobase, its `spiking` holds after all."""
        return None

    def published(self) -> Biophysics | None:
        """The paper's membrane, if this is a variation of it."""
        return None

    @abstractmethod
    def with_spiking(self, spiking: Spiking) -> Biophysics:
        """With values that hold for the cell as it is."""

    @abstractmethod
    def how_to_set(self, name: str, value: Any) -> str:
        """A sentence that tells the user how to give one of its `Spiking` values."""

    @abstractmethod
    def files(self) -> dict[str, str]:
        """What a run's folder holds of it, by file name."""

    def export_files(self) -> dict[str, str]:
        """What an exported folder holds of it beside `for_neuron`."""
        return {}

    @abstractmethod
    def for_neuron(self) -> dict[str, Any]:
        """Its part of the description from which `NeuronCell` builds it."""

    @abstractmethod
    def mod_files(self) -> list[Sources]:
        """What NEURON must compile beside dendlearn's own mechanisms, in one set for each library."""
