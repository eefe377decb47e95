"""What the training loop asks of a simulator."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from dendlearn.cell.cell import Cell
from dendlearn.simulators.settings import DEFAULTS
from dendlearn.support.arrays import Floats, Integers
from dendlearn.support.errors import SimulationError

VOLTAGE_LIMIT = 1000.0  # mV; a soma beyond it has diverged
UPSWING = 2.0  # ms


@dataclass(frozen=True, eq=False, slots=True)
class Injection:
    """What a trial's stimuli add up to."""

    compartments: Integers
    current: Floats  # nA as [compartment, step]


@dataclass(slots=True)  # not frozen, which would make it four times as slow to build
class Trial:
    """One run of the cell."""

    synapse: Integers  # each spike's row in the cell's table of synapses
    time: Floats  # ms, in any order
    weights: Floats  # nS per synapse
    duration: float  # ms
    current: float = 0.0  # nA into the soma ...
    current_window: tuple[float, float] = (0.0, 0.0)  # ... between these times
    passive: bool = False  # without the magnesium block; an active cell's Numba simulator runs both kinds
    injection: Injection | None = None
    fresh: bool = False  # from NEURON's initialisation, not from the settled rest; alike in a batch
    number: int | None = None  # among those that a user gave, for a message
    parameters: Mapping[str, Floats] | None = None  # by compartment; only a `TunedSimulator` takes them
    on_failure: Callable[[SimulationError], None] | None = None


class Sites(NamedTuple):
    """What to record."""

    compartments: Integers
    names: Sequence[str]  # "v", or a variable's

    @property
    def watched(self) -> list[str]:
        return sorted(set(self.names) - {"v"})


@dataclass(frozen=True, slots=True)
class Readout:
    """What is wanted of a trial beside its somatic spikes."""

    first_only: bool = False  # end it at the first that counts, and report no other
    spike_voltages: bool = False
    window: float = 0.0  # ms before each credited time, for the next two
    history: bool = False
    gradient: bool = False  # only Numba computes it
    every: float | None = None  # ms between samples, in whole steps


class Response:
    """Whatever the readout did not ask for is empty."""

    voltages: Floats = np.zeros((0, 0))  # mV as [spike, synapse], at the credited time
    gradients: Floats = np.zeros((0, 0))  # mV/nS as [spike, synapse], through the window
    histories: Sequence[Floats] = ()  # by spike: mV as [synaptic site, step of the window]
    sampled: Floats = np.zeros((0, 0))  # mV as [the soma and each synaptic site, sample]

    def __init__(self, spike_times: Floats, voltages: Floats = voltages) -> None:
        self.spike_times, self.voltages = spike_times, voltages


class Traces(NamedTuple):
    values: Floats  # [trial, site, sample]

    @property
    def soma(self) -> Floats:
        return self.values[:, 0]


class Configured:
    settings = DEFAULTS

    @property
    def blocked(self) -> Any:
        twin = copy(self)
        twin.settings = replace(self.settings, is_blocked=True)
        return twin

    def traces(self: Any, trials: Sequence[Trial]) -> Traces:
        sites = self.settings.sites
        return Traces(
            self.record(trials, np.array(sites.compartments), block_spikes=self.settings.is_blocked)
        )


class Simulator(Protocol):
    """Runs any number of trials of one cell. An instance serves one thread."""

    cell: Cell

    @property
    def blocked(self) -> "Simulator": ...

    def traces(self, trials: Sequence[Trial]) -> Traces: ...

    def record(
        self,
        trials: Sequence[Trial],
        compartments: Integers,
        *,
        block_spikes: bool = False,
        variables: Sequence[str] = (),
    ) -> Floats:
        """As `[trial, compartment, step]`, from time 0: mV, or the variable that is named for each compartment.

        Only Numba takes trials of different lengths.
        """

    def first_spikes(self, trials: Sequence[Trial], after: float) -> Floats:
        """The time of each trial's first somatic spike later than `after`, or NaN."""

    def respond(self, trials: Sequence[Trial], after: float, readout: Readout) -> Iterator[Response]:
        """To each trial in turn. `after` is the time from which a first spike counts."""

    def close(self) -> None:
        """Release what the simulator holds."""


def credited_time(crossing: float) -> float:
    """The moment whose voltage plasticity acts on."""
    # Later than this the sodium current has taken over, and synapses no longer matter.
    return crossing - UPSWING


def last_steps(voltage: Floats, end: int, steps: int) -> Floats:
    """The columns `end - steps` to `end`, with the first standing in for the time before the trial."""
    return voltage[:, np.arange(end - steps, end + 1).clip(0)]


def diverged(time: float, trial: int | None = None) -> SimulationError:
    return SimulationError(
        f"The simulation{_of(trial)} went non-finite or beyond ±{VOLTAGE_LIMIT:g} mV at {time:g} ms. "
        "Check that weights are in nS, currents in nA and parameters in NEURON's units, or lower the step dt."
    )


def exploded(trial: int | None) -> SimulationError:
    return SimulationError(
        f"The gradient{_of(trial)} went non-finite, although the voltage did not. That happens if the firing is "
        'chaotic, or if an equation has no derivative at these values. Try a shorter trial, or precision="float64".'
    )


def _of(trial: int | None) -> str:
    return "" if trial is None else f" of trial {trial}"
