"""Checking a user's spikes, weights and duration, and making trials of them."""

from collections.abc import Sequence

from numpy.typing import ArrayLike

from dendlearn.cell.cell import Cell
from dendlearn.cell.synapses import weights_or_own
from dendlearn.inputs.spikes import Spikes, synapse_rows
from dendlearn.simulators.protocol import Trial
from dendlearn.support.errors import InputError, require_number

MAX_STEPS = 10_000_000
MAX_SAMPLES = 250_000_000  # of voltage, in one result


def make_trials(
    cell: Cell, spikes: Sequence[Spikes], duration: float, weights: ArrayLike | None, name: str = "duration"
) -> list[Trial]:
    """`weights` is one row for all trials or a row for each; by default the cell's own."""
    dt = cell.biophysics.dt
    require_number(name, duration, dt, MAX_STEPS * dt, "ms")
    if not (isinstance(spikes, Sequence) and spikes and all(isinstance(one, Spikes) for one in spikes)):
        raise InputError("spikes must be a dendlearn.Spikes, or a list of one or more.")
    rows = weights_or_own(cell.synapses, weights, trials=len(spikes))
    return [
        Trial(synapse_rows(one.synapse, cell.synapses), one.time, row, duration)
        for one, row in zip(spikes, rows, strict=True)
    ]


def require_fits(cell: Cell, duration: float, traces: int) -> None:
    if (samples := traces * duration / cell.biophysics.dt) > MAX_SAMPLES:
        raise InputError(
            f"The result would hold {samples:,.0f} samples, over the limit of {MAX_SAMPLES:,}. "
            "Ask for fewer trials, sites or milliseconds at a time."
        )
