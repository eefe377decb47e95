"""A cell under somatic current steps: its spikes, how long it takes to settle, and its rheobase."""

import warnings
from collections.abc import Iterable
from contextlib import suppress

import numpy as np

from dendlearn.cell.cell import Cell
from dendlearn.inputs.stimuli import MAX_CURRENT
from dendlearn.simulators.backends import open_simulator
from dendlearn.simulators.protocol import VOLTAGE_LIMIT, Trial
from dendlearn.simulators.settings import DEFAULTS, Settings
from dendlearn.support.arrays import Floats, Integers
from dendlearn.support.errors import SimulationError

_PULSE = 200.0  # ms
_SETTLING_RUNS, _SETTLING_UNIT = (400.0, 2000.0), 100.0  # ms
_SETTLED = 0.02  # mV from the voltage at the end of such a run
_SPIKE_HEIGHT, _SPIKE_WIDTH = 15.0, 8.0  # mV above its surroundings, and ms at most
_WEAKEST = 1e-5  # nA per pF
_RUNGS, _RUNG = 8, 3.0  # currents that are tried at once, and the factor between them
_ONSET = 20.0  # ms in which a step makes the voltage overshoot, until potassium channels have opened
_REGENERATIVE = 1.3  # times the linear response, which a spike exceeds
_PAST_THRESHOLD = -30.0  # mV: a soma that is driven so far without a spike has none


def step_responses(cell: Cell, currents: Floats, duration: float, settings: Settings) -> Floats:
    """The soma as `[current, step]`."""
    none = np.zeros(0, np.int64)
    trials = [Trial(none, np.zeros(0), np.zeros(0), duration, one, (0.0, duration)) for one in currents]
    try:
        return open_simulator(cell, settings).traces(trials).soma
    except SimulationError:
        drive = f"under a step of {currents.max():.2g} nA" if currents.any() else "without any input"
        raise SimulationError(
            f"The simulation of {cell.morphology.label} goes non-finite or beyond ±{VOLTAGE_LIMIT:g} mV {drive}"
            f"{', with spikes blocked' * settings.is_blocked}, so there is no telling how it fires. Lower the step dt, "
            "check that parameters are in NEURON's units, and look for a formula that overflows or divides by 0."
        ) from None


def spike_peaks(soma: Floats, dt: float) -> Integers:
    """The steps of narrow, tall peaks, however low they are."""
    from scipy.signal import find_peaks

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about flat peaks
        return np.asarray(find_peaks(soma, prominence=_SPIKE_HEIGHT, wlen=2 * _SPIKE_WIDTH / dt + 1)[0])


def settling_time(cell: Cell, settings: Settings) -> float:
    """Of a cell that starts unsettled. One that fires by itself has no rest, and is taken just after a spike."""
    dt = cell.biophysics.dt
    for duration in _SETTLING_RUNS:
        (soma,) = step_responses(cell, np.zeros(1), duration, settings)
        half = len(soma) // 2
        if len(spike_peaks(soma[half:], dt)) > (duration < _SETTLING_RUNS[-1]):
            if settings.scheme.is_adaptive:  # the phase must be that of the method that settles it
                return settling_time(cell, DEFAULTS)
            return round(dt * (half + int(soma[half:].argmin())), 6)
        moving = np.flatnonzero(np.abs(soma - soma[-1]) > _SETTLED).max(initial=0)
        if moving < half:
            break
    return min(duration, _SETTLING_UNIT * (1 + int(dt * moving / _SETTLING_UNIT)))


def step_spikes(cell: Cell, currents: Floats, settings: Settings = DEFAULTS) -> list[tuple[Floats, Integers]]:
    """Under each current, the soma and the steps of its spikes."""
    somata, dt = step_responses(cell, currents, _PULSE, settings), cell.biophysics.dt
    peaks = [spike_peaks(soma, dt) for soma in somata]
    # A lone peak at the onset may be a mere overshoot, which is no higher than a weak step's response scaled up.
    early = [k for k, one in enumerate(peaks) if currents[k] and len(one) == 1 and one[0] * dt < _ONSET]
    if early:
        rest, *weak = step_responses(cell, np.append(0, currents[early] / 10), _ONSET, settings)
        for k, soma in zip(early, weak, strict=True):
            (step,) = peaks[k]
            if somata[k, step] - rest[step] < _REGENERATIVE * 10 * (soma[step] - rest[step]):
                peaks[k] = peaks[k][:0]
    return list(zip(somata, peaks, strict=True))


def rheobase(cell: Cell, settings: Settings) -> float | None:
    """The least current in nA that fires the cell within a pulse, to 2%. None if no current does."""
    if _first_to_fire(cell, settings, np.zeros(1))[0] is not None:
        return 0.0
    currents = _WEAKEST * cell.compartments.capacitance.sum() * _RUNG ** np.arange(_RUNGS)
    least, highest = _first_to_fire(cell, settings, currents)
    while least is None and highest < _PAST_THRESHOLD and currents[-1] * _RUNG < MAX_CURRENT:
        currents = currents[-1:] * _RUNG
        least, highest = _first_to_fire(cell, settings, currents)
    if least is None:
        return None
    for span in (_RUNG, _RUNG ** (1 / (_RUNGS + 1))):
        least = (
            _first_to_fire(cell, settings, least / span ** (np.arange(_RUNGS, 0, -1) / (_RUNGS + 1)))[0]
            or least
        )
    return least


def _first_to_fire(cell: Cell, settings: Settings, currents: Floats) -> tuple[float | None, float]:
    """Of these rising currents, and the highest voltage before it. Only a needlessly strong one may diverge."""
    responses: Iterable[tuple[Floats, Integers]] = (
        step_spikes(cell, one, settings)[0] for one in currents[:, None]
    )
    # Adaptive steps cost little below threshold and much far above it, so they are quicker one current at a time.
    if not settings.scheme.is_adaptive:
        with suppress(SimulationError):
            responses = step_spikes(cell, currents, settings)
    highest = -np.inf
    for current, (soma, spikes) in zip(currents, responses, strict=True):
        if len(spikes):
            return float(current), highest
        highest = soma.max()
        if highest > VOLTAGE_LIMIT / _RUNG**2:  # the next steps would charge it beyond the limit
            break
    return None, highest
