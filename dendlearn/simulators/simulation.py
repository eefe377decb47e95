"""Simulating given spikes."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from typing import overload

import numpy as np
from numpy.typing import ArrayLike

from dendlearn.cell.biophysics import SPIKE_THRESHOLD
from dendlearn.cell.cell import Cell
from dendlearn.inputs.spikes import Spikes
from dendlearn.morphology.tree import SOMA
from dendlearn.simulators.backends import lane_count, open_simulator, open_workers
from dendlearn.simulators.protocol import Trial
from dendlearn.simulators.trials import make_trials, require_fits
from dendlearn.support.arrays import Floats, Integers
from dendlearn.support.errors import require_number
from dendlearn.support.workers import Workers, shares, worker_count

Site = tuple[int, float]  # a section, and the position from 0 to 1 along it


@dataclass(frozen=True, eq=False)
class Trace:
    """Voltages in mV at the times `time`, in ms: of the soma, and of each recorded (section, x)."""

    time: Floats
    soma: Floats
    recorded: dict[Site, Floats]

    @property
    def spike_times(self) -> Floats:
        """When the soma crossed 0 mV upwards."""
        above = self.soma >= SPIKE_THRESHOLD
        return self.time[1:][above[1:] & ~above[:-1]]


@overload
def simulate(
    cell: Cell,
    spikes: Spikes,
    duration: float,
    *,
    weights: ArrayLike | None = ...,
    current: float = ...,
    record: Sequence[Site] = ...,
    block_spikes: bool = ...,
    backend: str = ...,
    precision: str = ...,
    workers: int | None = ...,
) -> Trace: ...
@overload
def simulate(
    cell: Cell,
    spikes: Sequence[Spikes],
    duration: float,
    *,
    weights: ArrayLike | None = ...,
    current: float = ...,
    record: Sequence[Site] = ...,
    block_spikes: bool = ...,
    backend: str = ...,
    precision: str = ...,
    workers: int | None = ...,
) -> list[Trace]: ...
def simulate(
    cell: Cell,
    spikes: Spikes | Sequence[Spikes],
    duration: float,
    *,
    weights: ArrayLike | None = None,
    current: float = 0.0,
    record: Sequence[Site] = (),
    block_spikes: bool = False,
    backend: str = "numba",
    precision: str = "float32",
    workers: int | None = None,
) -> Trace | list[Trace]:
    """Run the cell from rest for `duration` ms. A list of spikes gives a list of traces, and is far faster.

    `weights` (nS) replace the cell's own; `current` (nA) enters the soma throughout; `record` lists
    (section, x) sites to record beside the soma; `block_spikes` removes the soma's Na and K channels.
    """
    require_number("current", current, -1000, 1000, "nA")
    trials = make_trials(cell, [spikes] if isinstance(spikes, Spikes) else spikes, duration, weights)
    trials = [replace(trial, current=current, current_window=(0.0, duration)) for trial in trials]
    sites = [(section, x) for section, x in record]
    compartments = cell.compartments.at(*zip((SOMA, 0.5), *sites, strict=True))
    require_fits(cell, duration, len(trials) * len(compartments))

    needed = len(shares(trials, worker_count(workers), lane_count(backend)))
    with open_workers(backend, needed, cell.biophysics.channels) as pool:
        voltages = _record_on(pool, cell, backend, precision, compartments, block_spikes, trials)
    time = np.arange(voltages[0].shape[1]) * cell.biophysics.dt
    traces = [Trace(time, voltage[0], dict(zip(sites, voltage[1:], strict=True))) for voltage in voltages]
    return traces[0] if isinstance(spikes, Spikes) else traces


def record_somata(
    cell: Cell, trials: Sequence[Trial], pool: Workers, *, block_spikes: bool = False
) -> Floats:
    """As `[trial, step]`."""
    return np.array(_record_on(pool, cell, "numba", "float32", np.array([SOMA]), block_spikes, trials))[:, 0]


def _record_on(
    pool: Workers,
    cell: Cell,
    backend: str,
    precision: str,
    compartments: Integers,
    block_spikes: bool,
    trials: Sequence[Trial],
) -> list[Floats]:
    record_share = partial(_record, cell, backend, precision, compartments, block_spikes)
    parts = pool.executor.map(record_share, shares(trials, pool.count(), lane_count(backend)))
    return [voltage for part in parts for voltage in part]


def _record(
    cell: Cell,
    backend: str,
    precision: str,
    compartments: Integers,
    block_spikes: bool,
    trials: Sequence[Trial],
) -> Floats:
    with closing(open_simulator(cell, backend, precision)) as simulator:
        return simulator.record(trials, compartments, block_spikes=block_spikes)
