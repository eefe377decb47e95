"""What counts as a spike in a cell, and how spikes are blocked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

from dendlearn.support.arguments import Within, validated

# Those of the paper's cell. Stored runs and digests leave these values out, so they stay when a default changes.
PUBLISHED_SPIKING: dict[str, Any] = {
    "threshold": 0.0,
    "firing_peak": -52.8,
    "teaching_current": 0.1,
    "block": ("gbar_dl_na", "gbar_dl_kdr"),
    "block_dendrites": False,
    "settling_time": 0.0,
}


@validated
@dataclass(frozen=True, kw_only=True)
class Spiking:
    """How a cell fires: what counts as a spike, how spikes are blocked, and how it is helped to fire in training.

    Every cell has one as `cell.spiking`. An import finds these values from the model, and `load_cell` can change
    most of them. The defaults are those of a cell built from a morphology.

    Args:
        threshold: A spike is an upward crossing of this voltage at the soma, in mV.
        firing_peak: How high the soma gets with spiking blocked, in mV, under an input that would just make it fire.
        teaching_current: The current in nA with which the plasticity rules help the cell to fire, at an error of 1.
        block: NEURON's names of the densities that are zero in the soma and axon while spiking is blocked.
        block_dendrites: Whether they are zero in the dendrites too, which would otherwise fire the soma.
        settling_time: How long the cell runs without input to reach the rest from which it is trained, in ms.

    Example:
        >>> cell.spiking.threshold, cell.spiking.block
        (0.0, ('gbar_dl_na', 'gbar_dl_kdr'))
    """

    threshold: Annotated[float, Within(-150, 100, "mV", called="The spike threshold")] = 0.0
    firing_peak: Annotated[float, Within(-150, 100, "mV", called="The firing peak")] = -52.8
    teaching_current: Annotated[float, Within(0, 100, "nA", called="The teaching current")] = 0.1
    block: Sequence[str] = ("gbar_dl_na", "gbar_dl_kdr")
    block_dendrites: bool = False
    settling_time: Annotated[float, Within(0, 60_000, "ms", called="The settling time")] = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "block", tuple(self.block))


def given_values(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Those of a function's arguments that are fields of `Spiking`, and not None."""
    return {name: arguments[name] for name in PUBLISHED_SPIKING if arguments.get(name) is not None}
