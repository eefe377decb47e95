"""The voltage of every compartment at a few moments. Every step of it would fill the memory."""

from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from dendlearn.morphology.tree import SOMA
from dendlearn.simulators.protocol import Trial
from dendlearn.simulators.solver.inputs import ALL
from dendlearn.simulators.solver.integrator import Integrator
from dendlearn.simulators.solver.step.work import Probes
from dendlearn.support.arrays import Floats, Integers

FRAME = 1.0  # ms between the kept moments of the whole tree, ...
MOST_FRAMES = 1000  # ... unless that makes more than so many. As many again may be added where it moves fast
_KINK = 15.0  # mV off the straight line between two frames, anywhere, at which the steps between are kept
_SAMPLES_AT_ONCE = 1_000_000
_CHECKPOINTS = 16


class Frames:
    """Of some trials: regular ones, and more around spikes, which would fall between those."""

    def __init__(self, steps: int, dt: float) -> None:
        stride = max(round(FRAME / dt), -(-steps // MOST_FRAMES), 1)
        offsets = range(1, stride, max(1, round(0.2 * stride)))
        ends = pairwise([*range(0, steps, stride), steps])
        self._gaps = deque([start, *(min(start + one, end) for one in offsets), end] for start, end in ends)
        self._wanted, self._most_kinks = np.unique(list(self._gaps)), MOST_FRAMES // max(len(offsets), 1)
        self._regular: dict[int, Floats] = {}  # by step: [trial, compartment]
        self._latest: dict[int, Floats] = {}
        self._kinks: dict[int, list[tuple[float, list[int], Floats]]] = defaultdict(list)  # by trial

    def add(self, first: int, voltage: Floats) -> None:
        """The next stretch, from this step on, as `[trial, compartment, step]`."""
        for step in self._wanted[(self._wanted >= first) & (self._wanted < first + voltage.shape[2])]:
            self._latest[int(step)] = voltage[..., step - first].copy()
        while self._gaps and self._gaps[0][-1] in self._latest:
            start, *_, end = steps = self._gaps.popleft()
            frames = np.array([self._latest[step] for step in steps])
            self._regular |= {step: self._latest[step] for step in (start, end)}
            self._latest = {step: frame for step, frame in self._latest.items() if step >= end}
            shares = np.subtract(steps, start, dtype=frames.dtype)[:, None, None] / (end - start)
            kinks = np.abs(frames[0] + (frames[-1] - frames[0]) * shares - frames).max(axis=(0, 2))
            for trial in np.flatnonzero(kinks > _KINK).tolist():
                self._kinks[trial].append((kinks[trial], steps[1:-1], frames[1:-1, trial].copy()))

    def of(self, trial: int) -> dict[int, Floats]:
        """By step."""
        kept = {step: frame[trial] for step, frame in self._regular.items()}
        for _, steps, frames in sorted(self._kinks[trial], key=lambda kink: -kink[0])[: self._most_kinks]:
            kept.update(zip(steps, frames, strict=True))
        return kept


class Film:
    """Trials of one duration, which are run a stretch at a time."""

    def __init__(self, integrator: Integrator, trials: Sequence[Trial]) -> None:
        self._integrator, self._batch, layout = integrator, integrator.prepare(trials), integrator.layout
        self._rows, self._rest = layout.rows_of(integrator.settings.sites), layout.cell.biophysics.rest
        count, steps, block = len(trials), int(self._batch.steps.max()), layout.block_steps
        # Stopping after whole blocks leaves the arithmetic as it is in one run.
        length = block * max(1, _SAMPLES_AT_ONCE // (count * len(self._rows) * block))
        self._spacing, self._checkpoints = length * (1 + steps // (length * _CHECKPOINTS)), []
        self._frames, self.somata = Frames(steps, integrator.dt), np.empty((count, steps + 1))
        states = np.broadcast_to(self._batch.runs.initial, (count, layout.size)).copy()
        for first in range(0, steps, length):
            if first % self._spacing == 0:
                self._checkpoints.append(states)
            last = min(first + length, steps)
            voltage = np.empty((count, len(self._rows), last - first + 1), layout.dtype)
            stretch = self._batch.between(ALL, np.full(count, first), np.full(count, last), states)
            states = integrator.run(stretch, keep_states=True, probes=Probes(self._rows, voltage)).state
            self.somata[:, first : last + 1] = voltage[:, SOMA]
            self._frames.add(first, voltage)
        self.somata += self._rest

    def frames(self, moments: Integers) -> Iterator[tuple[Integers, Floats]]:
        """For each trial the kept steps, with its moment among them, and the mV as `[frame, compartment]`."""
        before = (moments - 1) // self._spacing
        states = np.array([self._checkpoints[number][trial] for trial, number in enumerate(before)])
        reruns = self._batch.between(ALL, before * self._spacing, moments, states)
        for trial, state in enumerate(self._integrator.run(reruns, keep_states=True).state):
            frames = self._frames.of(trial) | {int(moments[trial]): state[self._rows]}
            steps = sorted(frames)
            yield np.array(steps), np.add([frames[step] for step in steps], self._rest, dtype=float)
