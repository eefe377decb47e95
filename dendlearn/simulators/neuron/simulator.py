"""NEURON behind the `Simulator` protocol. It integrates all that is in its process, so it gets its own."""

from collections.abc import Iterator, Sequence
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
    Trial,
    diverged,
    last_steps,
)
from dendlearn.support.arrays import Floats, Integers
from dendlearn.support.steps import nearest_step


class NeuronSimulator(Configured):
    def __init__(self, cell: Cell) -> None:
        self.cell, self.dt = cell, cell.biophysics.dt
        self._h = h = import_neuron()
        self._built: Any = build_cell(cell, describe_for_neuron(cell) | {"receptors": joined_receptors(cell)})
        soma = self._built.soma(0.5)
        self._clamp = h.IClamp(soma)
        self._soma = h.Vector().record(soma._ref_v, sec=soma.sec)
        self._detector = h.NetCon(soma._ref_v, None, sec=soma.sec)
        self._detector.threshold = cell.spiking.threshold
        self._detector.record(self._on_spike)
        self._stop_after = np.inf

    def record(
        self,
        trials: Sequence[Trial],
        compartments: Integers,
        *,
        block_spikes: bool = False,
        variables: Sequence[str] = (),
    ) -> Floats:
        vectors = self._recorders(compartments, variables)
        self._settle(trials[0])
        segments = self._segments(np.flatnonzero(blockable(self.cell))) if block_spikes else []
        blocked = [
            (one, name, getattr(one, name))
            for one in segments
            for name in self.cell.spiking.block
            if hasattr(one, name)
        ]
        try:
            self._built.blocked = [one[:2] for one in blocked]
            return np.array([self._recorded(trial, vectors) for trial in trials])
        finally:
            self._built.blocked = []
            for segment, name, density in blocked:
                setattr(segment, name, density)

    def first_spikes(self, trials: Sequence[Trial], after: float) -> Floats:
        return self.dt * np.array([next(iter(self._crossings(trial, after)), np.nan) for trial in trials])

    def respond(self, trials: Sequence[Trial], after: float, readout: Readout) -> Iterator[Response]:
        sites, site_of = self.cell.synapse_sites
        is_recorded = readout.spike_voltages or readout.history or readout.every
        vectors = self._recorders(np.append(SOMA, sites)) if is_recorded else []
        upswing, window, every = nearest_step((UPSWING, readout.window, readout.every or 0), self.dt).tolist()
        for trial in trials:
            crossings = self._crossings(trial, after if readout.first_only else None)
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

    def _segments(self, compartments: Integers) -> list[Any]:
        places = self.cell.compartments
        return [self._built.segment(int(places.section[c]), float(places.x[c])) for c in compartments]

    def _recorders(self, compartments: Integers, variables: Sequence[str] = ()) -> list[Any]:
        pairs = zip(self._segments(compartments), variables or ["v"] * len(compartments), strict=True)
        return [self._h.Vector().record(reference(one, name), sec=one.sec) for one, name in pairs]

    def _settle(self, trial: Trial) -> None:
        if not trial.fresh:
            self._clamp.amp, self._stop_after, self._h.stoprun = 0.0, np.inf, 0
            self._built.settle()

    @contextmanager
    def _electrodes(self, injection: Injection | None) -> Iterator[None]:
        playing = []
        if injection:
            for segment, current in zip(
                self._segments(injection.compartments), injection.current, strict=True
            ):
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

    def _recorded(self, trial: Trial, vectors: list[Any]) -> Floats:
        self._run(trial, stop_after=np.inf)
        return np.array([vector.as_numpy() for vector in vectors])

    def _crossings(self, trial: Trial, after: float | None) -> Integers:
        """In steps: all of them, or only the first that is later than `after`."""
        first = int(nearest_step(after or 0, self.dt))
        soma = self._run(trial, stop_after=np.inf if after is None else (first + 0.5) * self.dt)
        above = soma[first:] >= self.cell.spiking.threshold
        return (first + 1 + np.flatnonzero(above[1:] & ~above[:-1]))[: None if after is None else 1]

    def _on_spike(self) -> None:
        if self._h.t > self._stop_after:
            self._h.stoprun = 1

    def _run(self, trial: Trial, stop_after: float) -> Floats:
        self._settle(trial)
        on, off, duration = (
            nearest_step((*trial.current_window, trial.duration), self.dt) * self.dt
        ).tolist()
        self._clamp.delay, self._clamp.dur, self._clamp.amp = on, off - on, trial.current
        self._built.set_weights(trial.weights.tolist())
        self._stop_after, self._h.stoprun = stop_after, 0
        times = nearest_step(np.minimum(trial.time, trial.duration), self.dt) * self.dt
        with self._electrodes(trial.injection):
            self._built.run(
                zip(trial.synapse.tolist(), times.tolist(), strict=True), duration, settled=not trial.fresh
            )
        soma = np.array(self._soma.as_numpy())
        if not (sane := np.abs(soma - self.cell.biophysics.rest) < VOLTAGE_LIMIT).all():
            raise diverged(int(np.argmin(sane)) * self.dt, trial.number)
        return soma
