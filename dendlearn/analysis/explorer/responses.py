"""A pattern's trials before and after learning, and what the viewer shows of each."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dendlearn.analysis.explorer.frames import Film
from dendlearn.cell.cell import Cell
from dendlearn.plots.viewer.contents import Contents
from dendlearn.plots.viewer.packing import pack
from dendlearn.simulators.backends import open_solver
from dendlearn.simulators.protocol import UPSWING, Trial, credited_time
from dendlearn.simulators.settings import Settings, Sites
from dendlearn.simulators.simulation import Trace
from dendlearn.simulators.solver.gradients import BatchRunner
from dendlearn.simulators.solver.trajectory import by_synapse
from dendlearn.support.arrays import Floats, Integers
from dendlearn.training.run import Presentation, Run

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
    trials = [case.trials[number] for case, number in batch]
    film = Film(open_solver(cell, Settings(sites=Sites.voltages(range(len(cell.compartments))))), trials)
    responses = [_response(cell, *one, soma) for one, soma in zip(batch, film.somata, strict=True)]
    moments = np.array([response["moment"] for response in responses])
    for response, (steps, voltage) in zip(responses, film.frames(moments), strict=True):
        response |= {"frames": pack(steps), "voltage": pack(voltage, _TREE_PRECISION)}
    return responses


def with_gradients(
    cell: Cell, batch: Sequence[tuple[Case, int]], responses: list[Contents]
) -> list[Contents]:
    trials = [case.trials[number] for case, number in batch]
    gradients = _gradients(cell, trials, np.array([response["moment"] for response in responses]))
    return [
        response | {"gradient": pack(gradient, None) if np.isfinite(gradient).all() else None}
        for response, gradient in zip(responses, gradients, strict=True)
    ]


def rehearse(cell: Cell) -> None:
    """Compile what the gradients need, and simulate next to nothing."""
    silent = Trial(np.zeros(0, np.int64), np.zeros(0), cell.synapses.weight, 0.0, fresh=True)
    _gradients(cell, [silent], np.array([2]))


def _gradients(cell: Cell, trials: Sequence[Trial], moments: Integers) -> Floats:
    """Of the blocked soma at these steps. `gradients_at` would keep a tape of 200 MB."""
    duration = moments.max() * cell.biophysics.dt
    # A trial whose gradient is not finite is still shown, without one.
    trials = [replace(trial, duration=duration, on_failure=lambda error: None) for trial in trials]
    runner = BatchRunner([open_solver(cell, Settings(is_blocked=True))], trials)
    seeds = np.equal.outer(moments[:, None], range(runner.forward().shape[2]))
    return by_synapse(runner.backward(seeds), trials, len(cell.synapses))


def _response(cell: Cell, case: Case, number: int, soma: Floats) -> Contents:
    start, dt = case.shown.start, cell.biophysics.dt
    onset = min(round(case.shown.stimulus[0] / dt), len(soma) - 2)
    spikes = Trace(np.arange(len(soma)) * dt, soma, {}, cell.spiking.threshold).spike_times
    spikes = spikes[spikes > onset * dt]
    if len(spikes):
        moment, when = max(round(credited_time(spikes[0]) / dt), 1), f"{UPSWING:g} ms before the spike"
    else:
        moment, when = onset + 1 + int(soma[onset + 1 :].argmax()), "its peak, since there is no spike"
    return {
        "soma": pack(soma, _SOMA_PRECISION),
        "moment": moment,
        "gradientTitle": f"Gradient of the soma's voltage (mV/nS) at {start + moment * dt:.1f} ms, {when}",
        "outcome": case.outcome(spikes, has_learned=number > 0),
    }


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
