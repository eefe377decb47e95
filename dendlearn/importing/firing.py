"""Finding out how an imported cell rests and fires."""

import warnings
from typing import Any

import numpy as np

from dendlearn.cell.cell import Cell, membrane_of
from dendlearn.cell.cell_file import imported_cell
from dendlearn.cell.imported import ImportedModel, Spiking
from dendlearn.cell.synapses import NO_SYNAPSES
from dendlearn.importing.blocking import spike_densities
from dendlearn.morphology.tree import SOMA
from dendlearn.simulators.backends import open_simulator
from dendlearn.simulators.protocol import Trial
from dendlearn.support.arrays import Floats, Integers
from dendlearn.support.errors import SimulationError, warn

PUBLISHED_RHEOBASE = 0.25  # nA: of specimen 502359001, by `_rheobase`

_SETTLING_RUNS, _SETTLING_UNIT = (400.0, 2000.0), 100.0  # ms
_SETTLED = 0.02  # mV from the voltage at the end of such a run
_PULSE = 200.0  # ms
_THRESHOLD_SHARE = 0.6  # of the way from the firing peak to the top of a spike
_USUAL_DRIVE = 1e-3  # nA per pF, in place of the rheobase of a cell that fires without input
_RUNGS = 8  # currents that are tried at once
_SPIKE_HEIGHT, _SPIKE_WIDTH = 15.0, 8.0  # mV above its surroundings, and ms at most


def with_firing(model: ImportedModel, **given: Any) -> tuple[ImportedModel, float | None]:
    """With the `Spiking` values that are not given found from the cell, and its rheobase in nA if it fires."""
    found = {name: value for name, value in given.items() if value is not None}
    cell = _bare(model, found)
    found.setdefault("block", spike_densities(membrane_of(cell)))
    if "settling_time" not in found:
        found["settling_time"] = _settling_time(cell)
    cell = _bare(model, found)
    rheobase = _rheobase(cell)
    if rheobase is None:
        _warn("No current step makes the cell spike, so it can be simulated but not trained.")
        return model.with_spiking(**found), None
    usual = rheobase or _USUAL_DRIVE * cell.compartments.capacitance.sum()
    currents = np.array([rheobase, 1.5 * usual, 3 * usual])
    somata, blocked = _somata(cell, currents[:2]), _somata(cell, currents, block_spikes=True)
    if any(len(_spikes(soma, cell)) for soma in blocked):
        found["block_dendrites"] = True
        if given.get("block") is None:
            found["block"] = spike_densities(membrane_of(_bare(model, found)))
        blocked = _somata(_bare(model, found), currents, block_spikes=True)
    peaks = [soma[_spikes(soma, cell)] for soma in somata]
    firing_peak = blocked[0, : _spikes(somata[0], cell)[0] + 1].max()
    if len(_spikes(blocked[1], cell)):
        names = ", ".join(found["block"]) or "nothing"
        _warn(f"The cell still spikes with {names} blocked. Name the densities to block with --block.")
        firing_peak = np.median(blocked[0])
    peak = min(np.median(one) for one in peaks if len(one))
    found.setdefault(
        "threshold", min(0.0, round(float(firing_peak + _THRESHOLD_SHARE * (peak - firing_peak)), 1))
    )
    found.setdefault(
        "teaching_current", float(f"{Spiking().teaching_current * usual / PUBLISHED_RHEOBASE:.2g}")
    )
    return model.with_spiking(**found, firing_peak=round(float(firing_peak), 1)), rheobase


def _bare(model: ImportedModel, spiking: dict[str, Any]) -> Cell:
    return imported_cell(model.with_spiking(**spiking), synapses=NO_SYNAPSES)


def _warn(message: str) -> None:
    warn(message)


def _somata(cell: Cell, currents: Floats, duration: float = _PULSE, *, block_spikes: bool = False) -> Floats:
    none = np.zeros(0, np.int64)
    trials = [Trial(none, np.zeros(0), np.zeros(0), duration, one, (0.0, duration)) for one in currents]
    return open_simulator(cell).record(trials, np.array([SOMA]), block_spikes=block_spikes)[:, 0]


def _spikes(soma: Floats, cell: Cell) -> Integers:
    """The steps of narrow, tall peaks, however low they are."""
    from scipy.signal import find_peaks

    steps = _SPIKE_WIDTH / cell.biophysics.dt
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about flat peaks
        return np.asarray(find_peaks(soma, prominence=_SPIKE_HEIGHT, wlen=2 * steps + 1)[0])


def _settling_time(cell: Cell) -> float:
    dt = cell.biophysics.dt
    for duration in _SETTLING_RUNS:
        (soma,) = _somata(cell, np.zeros(1), duration)
        half = len(soma) // 2
        if len(_spikes(soma[half:], cell)) > (duration < _SETTLING_RUNS[-1]):
            _warn(
                "The cell fires without input. It has no rest, so training starts each trial just after a spike."
            )
            return round(dt * (half + int(soma[half:].argmin())), 6)
        moving = np.flatnonzero(np.abs(soma - soma[-1]) > _SETTLED).max(initial=0)
        if moving < half:
            break
    return min(duration, _SETTLING_UNIT * (1 + int(dt * moving / _SETTLING_UNIT)))


def _rheobase(cell: Cell) -> float | None:
    """The least current that fires the cell within a pulse, to 2%."""
    currents = 1e-5 * cell.compartments.capacitance.sum() * 3.0 ** np.arange(_RUNGS)
    if len(_spikes(_somata(cell, np.zeros(1))[0], cell)):
        return 0.0
    least = None
    for _ in range(3):
        try:
            fires = [len(_spikes(soma, cell)) > 0 for soma in _somata(cell, currents)]
        except SimulationError:
            currents = currents / 9
            continue
        if any(fires):
            least = float(currents[fires.index(True)])
        if least is None:
            return None
        currents = least * (currents[0] / currents[1]) ** (np.arange(_RUNGS, 0, -1) / (_RUNGS + 1))
    return least
