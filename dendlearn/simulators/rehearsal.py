"""A simulation of next to nothing, for `compiled_ahead`."""

from typing import Any

from dendlearn.cell.cell import Cell
from dendlearn.cell.synapses import NO_SYNAPSES
from dendlearn.morphology.loading import load_morphology
from dendlearn.simulators.simulation import simulate


def rehearse(**options: Any) -> None:
    """It leaves the time loop for these options of `simulate` in the cache."""
    simulate(Cell(load_morphology(), synapses=NO_SYNAPSES), duration=1, **options)
