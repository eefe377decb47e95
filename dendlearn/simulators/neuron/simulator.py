"""NEURON behind the `Simulator` protocol. It integrates all that is in its process, so it gets its own."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from dendlearn.cell.cell import Cell, blockable
from dendlearn.morphology.tree import SOMA
from dendlearn.simulators.neuron.description import build_cell, describe_for_neuron, joined_receptors
from dendlearn.simulators.neuron.mechanisms import import_neuron
from dendlearn.simulators.neuron.standalone.imported_cell import reference
from dendlearn.simulators.protocol import (
    UPSWING,
    VOLTAGE_LIMIT,
    Configured,
    Injection,
    Readout,
    Response,
    Traces,
    Trial,
    first_spike_times,
    last_steps,
)
from dendlearn.simulators.settings import Settings, Sites
from dendlearn.support.arrays import Floats, Integers
from dendlearn.support.steps import nearest_step


class NeuronSimulator(Configured):
    def __init__(self, cell: Cell, settings: Settings) -> None:
        self.cell, self.settings, self.dt = cell, settings, cell.biophysics.dt
        self._h = h = import_neuron()
        self._built: Any = build_cell(cell, describe_for_neuron(cell) | {"receptors": joined_receptors(cell)})
        soma = self._built.soma(0.5)
        self._clamp = h.IClamp(soma)
        self._soma = h.Vector().record(soma._ref_v, sec=soma.sec)
        self._detector = h.NetCon(soma._ref_v, None, sec=soma.sec)
        self._detector.threshold = cell.spiking.threshold
        self._detector.record(self._on_spike)
        self._stop_after = [np.inf]  # in a list, which `blocked` shares

    def traces(self, trials: Sequence[Trial]) -> Traces:
        vectors, samples = self._recorders(self.settings.sites), nearest_step(trials[0].duration, self.dt) + 1
        values, lengths = np.full((len(trials), len(vectors), samples), np.nan), np.full(len(trials), samples)
        for number, trial in enumerate(trials):
            crossings = self._crossings(trial, 0.0 if self.settings.until_spike else None)
            if crossings is None:
                continue
            if self.settings.until_spike and len(crossings):
                lengths[number] = crossings[0] + 1
            values[number, :, : lengths[number]] = [one.as_numpy()[: lengths[number]] for one in vectors]
        return Traces(values, lengths)

    def first_spikes(self, trials: Sequence[Trial], after: float) -> Floats:
        return first_spike_times(self.respond(trials, after, Readout(first_only=True)))

    def respond(self, trials: Sequence[Trial], after: float, readout: Readout) -> Iterator[Response]:
        sites, site_of = self.cell.synapse_sites
        is_recorded = readout.spike_voltages or readout.history or readout.every
        vectors = self._recorders(Sites.voltages([SOMA, *sites])) if is_recorded else []
        upswing, window, every = nearest_step((UPSWING, readout.window, readout.every or 0), self.dt).tolist()
        for trial in trials:
            crossings = self._crossings(trial, after if readout.first_only else None)
            if crossings is None:
                yield Response(np.zeros(0))
                continue
            response, credited = Response(self.dt * crossings), (crossings - upswing).clip(0)
            voltage = np.array([vector.as_numpy() for vector in vectors])
            if readout.spike_voltages:
                response.voltages = voltage[1:, credited].T[:, site_of]
            if readout.history:
                response.histories = [last_steps(voltage[1:], end, window) for end in credited]
            if every:
                end = crossings[0] + 1 if readout.first_only and len(crossings) else None
                response.sampled = voltage[:, :end:every]
            yield response

    def close(self) -> None:
        """Sections leave NEURON with their last reference, and the callback holds one."""
        self._detector.record(None)
        self._detector = self._clamp = self._soma = self._built = None

    def _segments(self, compartments: Iterable[int]) -> list[Any]:
        places = self.cell.compartments
        return [self._built.segment(int(places.section[c]), float(places.x[c])) for c in compartments]

    def _recorders(self, sites: Sites) -> list[Any]:
        pairs = zip(self._segments(sites.compartments), sites.names, strict=True)
        return [self._h.Vector().record(reference(one, name), sec=one.sec) for one, name in pairs]

    @contextmanager
    def _electrodes(self, injection: Injection | None) -> Iterator[None]:
        playing = []
        if injection:
            segments = self._segments(injection.compartments)
            for segment, current in zip(segments, injection.current, strict=True):
                clamp, vector = self._h.IClamp(segment), self._h.Vector(current)
                clamp.dur = np.inf
                vector.play(clamp, clamp._ref_amp, self.dt)
                playing.append((clamp, vector))
        try:
            yield
        finally:
            for clamp, vector in playing:
                vector.play_remove()
                clamp.amp = 0

    def _crossings(self, trial: Trial, after: float | None) -> Integers | None:
        """In steps: all of them, or only the first that is later than `after`. None if the trial diverged."""
        first = int(nearest_step(after or 0, self.dt))
        soma = self._run(trial, stop_after=np.inf if after is None else (first + 0.5) * self.dt)
        if not (sane := np.abs(soma - self.cell.biophysics.rest) < VOLTAGE_LIMIT).all():
            trial.diverge(int(np.argmin(sane)) * self.dt)
            return None
        above = soma[first:] >= self.cell.spiking.threshold
        return (first + 1 + np.flatnonzero(above[1:] & ~above[:-1]))[: None if after is None else 1]

    def _on_spike(self) -> None:
        if self._h.t > self._stop_after[0]:
            self._h.stoprun = 1

    def _run(self, trial: Trial, stop_after: float) -> Floats:
        if not trial.fresh:
            self._clamp.amp, self._stop_after[0], self._h.stoprun = 0.0, np.inf, 0
            self._built.blocked = []
            self._built.settle()
        steps = nearest_step((*trial.current_window, trial.duration), self.dt)
        on, off, duration = (steps * self.dt).tolist()
        self._clamp.delay, self._clamp.dur, self._clamp.amp = on, off - on, trial.current
        self._built.set_weights(trial.weights.tolist())
        self._stop_after[0], self._h.stoprun = stop_after, 0
        times = nearest_step(np.minimum(trial.time, trial.duration), self.dt) * self.dt
        spikes = zip(trial.synapse.tolist(), times.tolist(), strict=True)
        segments = self._segments(np.flatnonzero(blockable(self.cell))) if self.settings.is_blocked else []
        names = self.cell.spiking.block
        self._built.blocked = [(one, name) for one in segments for name in names if hasattr(one, name)]
        with self._electrodes(trial.injection):
            self._built.run(spikes, duration, settled=not trial.fresh)
        return np.array(self._soma.as_numpy())
