"""Simulating trials with every compartment recorded, and keeping little of that."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dendlearn.cell.cell import Cell
from dendlearn.morphology.tree import SOMA
from dendlearn.plots.viewer.contents import Contents
from dendlearn.plots.viewer.packing import pack
from dendlearn.simulators.backends import open_solver
from dendlearn.simulators.protocol import UPSWING, Trial, credited_time
from dendlearn.simulators.settings import Settings, Sites
from dendlearn.simulators.simulation import Trace
from dendlearn.support.arrays import Floats, Integers
from dendlearn.training.run import Presentation, Run

FRAME = 1.0  # ms between the kept moments of the whole tree, ...
MOST_FRAMES = 1000  # ... unless that makes more than so many. As many again may be added where it moves fast
_KINK = 15.0  # mV off the straight line between two frames, anywhere, at which the steps between are kept
_SOMA_PRECISION, _TREE_PRECISION = 0.1, 0.2  # mV
_MOST_INPUTS = 50_000  # spikes in a raster


class Case(NamedTuple):
    """One pattern of one replicate."""

    replicate: int
    pattern: int
    shown: Presentation
    trials: list[Trial]  # of the same input: before learning, and then for each learned neuron
    is_cut_short: bool

    def outcome(self, spike_times: Floats, *, has_learned: bool) -> str:
        """Of the spikes that count."""
        count, should_spike = len(spike_times), self.shown.should_spike
        when = f"{self.shown.start + spike_times[0]:.1f} ms".replace("-", "−") if count else ""
        what = {0: "does not fire", 1: f"fires at {when}"}.get(count, f"fires {count} spikes, from {when} on")
        part = " in the part shown" * self.is_cut_short
        sentence = f"{'After' if has_learned else 'Before'} learning, the cell {what}{part}"
        if should_spike is not None and (count or not self.is_cut_short):
            sentence += f", which is the {'right' if bool(count) == should_spike else 'wrong'} answer"
        return f"{sentence}. {self.shown.remark if has_learned else ''}".strip()


def case_of(run: Run, replicate: int, pattern: int, longest: float) -> Case:
    """The input is that of the pattern's first test trial, for at most `longest` ms."""
    neurons = run._neurons
    weights = run.initial_weights[replicate], *neurons.weights[replicate, : len(neurons.names)]
    drawn = [neurons.trials(replicate, pattern, own, count=1)[0] for own in weights]
    last = drawn[-1]  # whose spikes all get, since a task that ignores its rng draws others each time
    trials = [replace(last, weights=one.weights, duration=min(last.duration, longest)) for one in drawn]
    return Case(replicate, pattern, neurons.presentation(replicate, pattern), trials, last.duration > longest)


def respond(cell: Cell, batch: Sequence[tuple[Case, int]]) -> list[Contents]:
    """To the numbered trial of each case. All are of one duration."""
    simulator = open_solver(cell, Settings(sites=Sites.voltages(range(len(cell.compartments)))))
    trials = [case.trials[number] for case, number in batch]
    voltages = simulator.traces(trials).values
    responses = [_response(cell, *one, voltage) for one, voltage in zip(batch, voltages, strict=True)]
    del voltages
    # A trial whose gradient is not finite is still shown, without one.
    trials = [replace(trial, on_failure=lambda error: None) for trial in trials]
    found = simulator.gradients_at(trials, np.array([response["moment"] for response in responses]))
    for response, trial, one in zip(responses, trials, found, strict=True):
        gradient = one.by_synapse(trial, len(cell.synapses))
        response["gradient"] = pack(gradient, None) if np.isfinite(gradient).all() else None
    return responses


def _response(cell: Cell, case: Case, number: int, voltage: Floats) -> Contents:
    start, dt, soma = case.shown.start, cell.biophysics.dt, voltage[SOMA]
    onset = min(round(case.shown.stimulus[0] / dt), len(soma) - 2)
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
        "gradientTitle": f"Gradient of the soma's voltage (mV/nS) at {start + moment * dt:.1f} ms, {when}",
        "outcome": case.outcome(spikes, has_learned=number > 0),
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


def pattern_contents(cell: Cell, case: Case, responses: Sequence[Contents]) -> Contents:
    trial, dt = case.trials[0], cell.biophysics.dt
    inside = np.flatnonzero((trial.time >= 0) & (trial.time <= trial.duration))
    thinning = -(-len(inside) // _MOST_INPUTS) or 1
    inside = inside[trial.synapse[inside] % thinning == 0]
    inside = inside[np.argsort(trial.time[inside], kind="stable")]
    return {
        "number": case.pattern,
        "name": case.shown.name,
        "start": case.shown.start,
        "stimulus": case.shown.stimulus,
        "dt": dt,
        "steps": responses[0]["soma"]["shape"][1] - 1,
        "synapse": pack(trial.synapse[inside]),
        "step": pack(trial.time[inside] / dt),
        "thinning": thinning,
        "before": responses[0],
        "after": responses[1:],
    }
