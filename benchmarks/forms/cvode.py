"""A cell under NEURON's variable step."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

import dendlearn as dl


class Cvode:
    """One electrode at the soma is on from `start` to the end."""

    def __init__(self, cell: dl.Cell, duration: float, start: float = 0.0) -> None:
        self._built, self._duration = dl.to_neuron(cell), duration
        from neuron import h

        soma = self._built.soma
        self._cvode, self._clamp, self._spikes = h.CVode(), h.IClamp(soma(0.5)), h.Vector()
        self._clamp.delay, self._clamp.dur = start, duration
        self._cvode.cache_efficient(True)
        self._cvode.condition_order(2)  # a spike's time is interpolated within its step
        self._detector = h.NetCon(soma(0.5)._ref_v, None, sec=soma)
        self._detector.threshold = cell.spiking.threshold
        self._detector.record(self._spikes)
        self._calcium = "cai" if hasattr(soma(0.5), "cai") else None

    def form(
        self, trials: Sequence[tuple[float, Iterable[tuple[int, float]]]], is_scaled: bool, tolerance: float
    ) -> Callable[[], Any]:
        """A trial is a current and spikes. If `is_scaled`, each state's tolerance suits its size."""
        return lambda: [self._run(*trial, is_scaled, tolerance) for trial in trials]

    def _run(
        self, current: float, spikes: Iterable[tuple[int, float]], is_scaled: bool, tolerance: float
    ) -> Any:
        self._clamp.amp = current
        self._built.run((), 0, settled=False)
        self._cvode.active(True)
        self._cvode.atol(tolerance)
        self._cvode.atolscale("v", 10 if is_scaled else 1)
        if self._calcium:
            self._cvode.atolscale(self._calcium, 1e-3 if is_scaled else 1)
        self._cvode.re_init()
        for synapse, time in spikes:
            for netcon in self._built.netcons[synapse]:
                netcon.event(time)
        self._cvode.solve(self._duration)
        self._cvode.active(False)
        return np.array(self._spikes)
