"""Many trials as columns, from which the solver can read without a Python object for each."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from dendlearn.simulators.protocol import Trial
from dendlearn.support.arrays import Booleans, Floats, Integers
from dendlearn.support.errors import SimulationError


@dataclass(slots=True, eq=False)
class TrialTable(Sequence[Trial]):
    """The `chosen` ones of some trials that differ only in these columns. The fields are as in a `Trial`."""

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
