"""A cell's state at the end of one trial, and what another trial that starts from it still has to receive."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from dendlearn.cell.cell import Cell, dynamics_key
from dendlearn.inputs.spikes import Spikes
from dendlearn.inputs.stimuli import Stimulus, current_by_step
from dendlearn.support.arrays import Floats, Integers
from dendlearn.support.errors import InputError
from dendlearn.support.steps import nearest_step

ABSENT = -1
NO_SPIKES = Spikes([], [])


class StateVector(NamedTuple):
    values: Floats
    rows: Mapping[str, Integers]  # for each variable: its place among them in each compartment, or ABSENT
    rest: float  # mV, from which voltages are measured
    cell: tuple[str, str]  # its `cell_key`


class Given(NamedTuple):
    """A trial's input, as the user gave it."""

    spikes: Spikes = NO_SPIKES
    stimuli: Sequence[Stimulus] = ()


@dataclass(frozen=True, eq=False)
class CellState:
    """All of a cell's variables at the end of a trial, from which other trials can start. `Trace.state` gives it.

    It holds the voltages, the synaptic conductances, the channels' states and the ions. It never changes, so any
    number of trials can start from it. Their clocks go on from its time.

    Attributes:
        time: When the trial ended, in ms.

    Example:
        Two halves give what one whole trial gives:

        >>> step = [dl.Step(20, 180, 0.4)]
        >>> state = dl.simulate(cell, duration=100, stimuli=step).state
        >>> state
        CellState(time=100.0)
        >>> second = dl.simulate(cell, duration=100, stimuli=step, start=state)
        >>> whole = dl.simulate(cell, duration=200, stimuli=step)
        >>> np.array_equal(second.spike_times, whole.spike_times[whole.spike_times > 100])
        True
    """

    time: float
    _vector: StateVector = field(repr=False)
    _given: Given = field(repr=False)

    @property
    def voltage(self) -> Floats:
        """The voltage of each of `cell.compartments`, in mV."""
        return np.add(self._vector.values[self._vector.rows["v"]], self._vector.rest, dtype=float)


def cell_key(cell: Cell) -> tuple[str, str]:
    """Equal for cells that differ in their weights at most."""
    return dynamics_key(cell), cell.model


def vector_of(state: CellState) -> StateVector:
    return state._vector


def steps_before(state: CellState | None, dt: float) -> int:
    return round(state.time / dt) if state else 0


def spikes_after(state: CellState, spikes: Spikes, dt: float) -> tuple[Integers, Floats]:
    """Their synapses, and their times from the state's. Those of its last half step are delivered only now."""
    earlier, first, is_later = state._given.spikes, steps_before(state, dt), spikes.time >= state.time
    if len(new := np.setdiff1d(spikes.time[~is_later], earlier.time)):
        raise _too_early(f"A spike arrives at {new[0]:g} ms", state)
    is_due = (earlier.time < state.time) & (earlier.time > state.time - dt)
    is_due[is_due] = nearest_step(earlier.time[is_due], dt) == first
    times = np.append(earlier.time[is_due], spikes.time[is_later])
    steps = nearest_step(np.minimum(times, 1e15 * dt), dt) - first
    return np.append(earlier.synapse[is_due], spikes.synapse[is_later]), steps * dt


def current_after(state: CellState | None, stimulus: Stimulus, steps: int, dt: float) -> Floats:
    """The nA in so many steps from the state's time, or from 0."""
    current = current_by_step(stimulus, (first := steps_before(state, dt)) + steps, dt)
    if state and current[:first].any() and repr(stimulus) not in map(repr, state._given.stimuli):
        raise _too_early(f"{stimulus} begins at {np.argmax(current != 0) * dt:g} ms", state)
    return current[first:]


def _too_early(what: str, state: CellState) -> InputError:
    return InputError(
        f"{what}, before the start at {state.time:g} ms, and the trial that left that state did not have it. "
        "The clock goes on from a state, so add state.time to times that count from the start."
    )
