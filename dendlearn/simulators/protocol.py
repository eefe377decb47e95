"""What is asked of a simulator."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from dendlearn.cell.cell import Cell
from dendlearn.simulators.settings import Settings
from dendlearn.simulators.state import CellState, Given, StateVector
from dendlearn.support.arrays import Booleans, Floats, Integers
from dendlearn.support.errors import SimulationError

VOLTAGE_LIMIT = 1000.0  # mV; a soma beyond it has diverged
UPSWING = 2.0  # ms
_NOTHING = Given()


@dataclass(frozen=True, eq=False, slots=True)
class Injection:
    """What a trial's stimuli add up to."""

    compartments: Integers
    current: Floats  # nA as [compartment, step]


@dataclass(slots=True)  # not frozen, which would make it four times as slow to build
class Trial:
    """One run of the cell. Its times count from its own start.

    If it fails, the simulator raises a `SimulationError`, or else gives that to `on_failure`, perhaps more than once.
    It then has no spikes and NaN for its numbers, and the other trials are as they would be without it.
    """

    synapse: Integers  # each spike's row in the cell's table of synapses
    time: Floats  # ms, in any order
    weights: Floats  # nS per synapse
    duration: float  # ms
    current: float = 0.0  # nA into the soma ...
    current_window: tuple[float, float] = (0.0, 0.0)  # ... between these times
    passive: bool = False  # without the magnesium block; an active cell's Numba simulator runs both kinds
    injection: Injection | None = None
    fresh: bool = False  # from NEURON's initialisation, not from the settled rest; alike in a batch
    start: CellState | None = None  # in place of either; in all of a batch or in none. Only Numba takes it
    parameters: Mapping[str, Floats] | None = None  # by compartment; the settings must have them free
    number: int | None = None  # among those that a user gave, for a message
    given: Given = _NOTHING  # for the state that it leaves
    on_failure: Callable[[SimulationError], None] | None = None

    def diverge(self, time: float) -> None:
        time += self.start.time if self.start else 0
        self._fail(
            "simulation",
            f"went non-finite or beyond ±{VOLTAGE_LIMIT:g} mV at {time:g} ms. Check that weights are in nS, "
            "currents in nA and parameters in NEURON's units, or lower the step dt.",
        )

    def stall(self, time: float) -> None:
        self._fail(
            "simulation",
            f"could not meet its tolerance at {time:g} ms, however short its steps. A mechanism may jump back and "
            'forth there, or float32 may be too coarse. Raise the tolerance, or use method="reference".',
        )

    def explode(self) -> None:
        self._fail(
            "gradient",
            "went non-finite, although the voltage did not. That happens if the firing is chaotic, or if an "
            'equation has no derivative at these values. Try a shorter trial, or precision="float64".',
        )

    def _fail(self, what: str, how: str) -> None:
        error = SimulationError(
            f"The {what}{'' if self.number is None else f' of trial {self.number}'} {how}"
        )
        if self.on_failure is None:
            raise error
        self.on_failure(error)


@dataclass(slots=True, eq=False)
class TrialTable(Sequence[Trial]):
    """The `chosen` ones of some trials that differ only in these columns. The fields are as in a `Trial`.

    The solver reads the columns, which spares making an object of each trial.
    """

    synapse: Integers  # of all spikes, one trial after another
    time: Floats
    edges: Integers  # where each trial's spikes start, and lastly their number
    weights: Floats  # [row, synapse]
    weight_row: Integers  # by trial, as are the next two
    current: Floats
    passive: Booleans
    duration: float
    current_window: tuple[float, float]
    on_failure: Callable[[int, SimulationError], Any]  # is also told which trial
    chosen: Integers

    def __len__(self) -> int:
        return len(self.chosen)

    def __getitem__(self, place: Any) -> Any:
        if isinstance(place, slice):
            return replace(self, chosen=self.chosen[place])
        trial = self.chosen.item(place)
        spikes = slice(self.edges.item(trial), self.edges.item(trial + 1))
        return Trial(
            self.synapse[spikes],
            self.time[spikes],
            self.weights[self.weight_row.item(trial)],
            self.duration,
            self.current.item(trial),
            self.current_window,
            self.passive.item(trial),
            on_failure=partial(self.on_failure, trial),
        )


class Traces(NamedTuple):
    values: Floats  # [trial, site, sample], from the trial's start: mV, or a variable in NEURON's unit
    lengths: Integers  # by trial: the samples that count, which are fewer if it ended at a spike
    states: Sequence[StateVector] = ()  # by trial, if the settings keep them

    @property
    def soma(self) -> Floats:
        """Of the first site, which is the soma by default."""
        return self.values[:, 0]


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


class Configured:
    """`blocked` and `spiking` are the same simulator with one setting changed. They share its memory and its thread."""

    settings: Settings

    @property
    def blocked(self) -> Self:
        return self._with(replace(self.settings, is_blocked=True))

    @property
    def spiking(self) -> Self:
        return self._with(replace(self.settings, is_blocked=False))

    def _with(self, settings: Settings) -> Self:
        twin = copy(self)
        twin.settings = settings
        return twin


class Simulator(Protocol):
    """Runs any number of trials of one cell. An instance serves one thread."""

    cell: Cell

    @property
    def blocked(self) -> Self: ...

    def traces(self, trials: Sequence[Trial]) -> Traces:
        """At the sites of its settings. Only Numba takes trials of different lengths."""

    def first_spikes(self, trials: Sequence[Trial], after: float) -> Floats:
        """The time of each trial's first somatic spike later than `after`, or NaN."""

    def respond(self, trials: Sequence[Trial], after: float, readout: Readout) -> Iterator[Response]:
        """To each trial in turn. `after` is the time from which a first spike counts."""

    def close(self) -> None:
        """Release what the simulator holds."""


def first_spike_times(responses: Iterable[Response]) -> Floats:
    """NaN for a trial without a spike."""
    return np.array([next(iter(response.spike_times), np.nan) for response in responses])


def credited_time(crossing: float) -> float:
    """The moment whose voltage plasticity acts on."""
    # Later than this the sodium current has taken over, and synapses no longer matter.
    return crossing - UPSWING


def last_steps(voltage: Floats, end: int, steps: int) -> Floats:
    """The columns `end - steps` to `end`, with the first standing in for the time before the trial."""
    return voltage[:, np.arange(end - steps, end + 1).clip(0)]
