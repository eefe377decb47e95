"""Simulating trials with every compartment recorded, and keeping little of that."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from dendlearn.analysis.explorer.cases import Case
from dendlearn.cell.cell import Cell
from dendlearn.morphology.tree import SOMA
from dendlearn.plots.viewer.packing import pack
from dendlearn.simulators.protocol import UPSWING, Trial, credited_time
from dendlearn.simulators.simulation import Trace
from dendlearn.simulators.solver.gradients import AdjointSimulator
from dendlearn.simulators.solver.workspace import prepare_inputs
from dendlearn.support.arrays import Floats, Integers
from dendlearn.support.errors import SimulationError

FRAME = 1.0  # ms between the kept moments of the whole tree, ...
MOST_FRAMES = 1000  # ... unless that makes more than so many. As many again may be added where it moves fast
_KINK = 15.0  # mV off the straight line between two frames, anywhere, at which the steps between are kept
_SOMA_PRECISION, _TREE_PRECISION = 0.1, 0.2  # mV
_MOST_INPUTS = 50_000  # spikes in a raster

Response = dict[str, Any]


class Showing(NamedTuple):
    case: Case
    number: int  # among its trials

    @property
    def trial(self) -> Trial:
        return self.case.trials[self.number]


def respond(cell: Cell, showings: Sequence[Showing]) -> list[Response]:
    """All of one duration."""
    simulator, trials = AdjointSimulator(cell, np.float32), [one.trial for one in showings]
    voltages = simulator.record(trials, np.arange(len(cell.compartments)))
    responses = [_response(cell, *pair) for pair in zip(showings, voltages, strict=True)]
    del voltages
    moments = np.array([response["moment"] for response in responses])
    for response, gradient in zip(responses, _gradients(simulator, trials, moments), strict=True):
        response["gradient"] = None if gradient is None else pack(gradient, None)
    return responses


def _response(cell: Cell, showing: Showing, voltage: Floats) -> Response:
    case, dt, soma = showing.case, cell.biophysics.dt, voltage[SOMA]
    onset = min(round(case.stimulus[0] / dt), len(soma) - 2)
    spikes = Trace(np.arange(len(soma)) * dt, soma, {}, cell.spiking.threshold).spike_times
    spikes = spikes[spikes > onset * dt]
    if len(spikes):
        moment, when = max(round(credited_time(spikes[0]) / dt), 1), f"{UPSWING:g} ms before the spike"
    else:
        moment, when = onset + 1 + int(soma[onset + 1 :].argmax()), "its peak, since there is no spike"
    frames = np.union1d(kept_steps(voltage, dt), [moment])
    return {
        "frames": pack(frames),
        "voltage": pack(voltage[:, frames].T, _TREE_PRECISION),
        "soma": pack(soma, _SOMA_PRECISION),
        "moment": moment,
        "gradientTitle": f"Gradient of the soma's voltage (mV/nS) at {case.start + moment * dt:.1f} ms, {when}",
        "outcome": case.outcome(spikes, has_learned=showing.number > 0),
    }


def kept_steps(voltage: Floats, dt: float) -> Integers:
    """Of `[compartment, step]`: regular ones, and more around spikes, which would fall between those."""
    last = voltage.shape[1] - 1
    stride = max(round(FRAME / dt), -(-last // MOST_FRAMES), 1)
    regular = np.append(np.arange(0, last, stride), last)
    starts, ends = voltage[:, regular[:-1]], voltage[:, regular[1:]]
    offsets = np.arange(1, stride, max(1, round(0.2 * stride)))
    kink = np.zeros(len(regular) - 1)
    for offset in offsets:
        between = np.minimum(regular[:-1] + offset, last)
        line = starts + (ends - starts) * ((between - regular[:-1]) / np.diff(regular))
        kink = np.maximum(kink, np.abs(voltage[:, between] - line).max(axis=0))
    worst = np.argsort(-kink)[: min((kink > _KINK).sum(), MOST_FRAMES // max(len(offsets), 1))]
    return np.union1d(regular, np.minimum(np.add.outer(regular[worst], offsets), last).ravel())


def _gradients(simulator: AdjointSimulator, trials: Sequence[Trial], steps: Integers) -> list[Floats | None]:
    """As `gradient` gives them, or None for a trial whose gradient is not finite."""
    inputs, numbers = prepare_inputs(simulator.layout, trials), np.arange(len(trials))
    try:
        found = simulator.at_steps(inputs, numbers, 0 * numbers, simulator.start(inputs), steps)
    except SimulationError:
        if len(trials) == 1:
            return [None]
        return [_gradients(simulator, [trials[n]], steps[n : n + 1])[0] for n in range(len(trials))]
    count = len(simulator.cell.synapses)
    return [one.by_synapse(trial, count) for trial, one in zip(trials, found, strict=True)]


def pattern_contents(cell: Cell, case: Case, responses: Sequence[Response]) -> dict[str, Any]:
    trial, dt = case.trials[0], cell.biophysics.dt
    inside = np.flatnonzero((trial.time >= 0) & (trial.time <= trial.duration))
    thinning = -(-len(inside) // _MOST_INPUTS) or 1
    inside = inside[trial.synapse[inside] % thinning == 0]
    inside = inside[np.argsort(trial.time[inside], kind="stable")]
    return {
        "number": case.pattern,
        "name": case.name,
        "start": case.start,
        "stimulus": case.stimulus,
        "dt": dt,
        "steps": responses[0]["soma"]["shape"][1] - 1,
        "synapse": pack(trial.synapse[inside]),
        "step": pack(trial.time[inside] / dt),
        "thinning": thinning,
        "before": responses[0],
        "after": responses[1:],
    }
