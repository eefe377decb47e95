"""An imported cell with synapses under NEURON's fixed step, with one point process a segment."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

import dendlearn as dl
from benchmarks.common import DURATION
from benchmarks.forms.setting import Setting, exponentials, shared_spikes
from dendlearn.simulators.neuron.description import build_cell, describe_for_neuron, joined_receptors


def plain(cell: dl.Cell, trials: Sequence[dl.Spikes], setting: Setting) -> Callable[[], Any]:
    """NEURON integrates every section that exists, so drop one such call before making the next."""
    built = build_cell(
        cell, describe_for_neuron(cell) | {"dt": setting.dt, "receptors": joined_receptors(cell)}
    )
    from neuron import h

    for process in built.receptors.values():
        for number, size in enumerate(exponentials(cell, setting)[0]):
            process.size[number] = size
    events: list[list[Any]] = [[] for _ in trials]
    for own, spikes in zip(events, trials, strict=True):
        for row, step, weight in shared_spikes(cell, spikes, setting):
            own.append((h.NetCon(None, built.netcons[row][0].syn()), step * setting.dt))
            own[-1][0].weight[0] = weight
    soma, context = h.Vector().record(built.soma(0.5)._ref_v), h.ParallelContext()
    h.CVode().cache_efficient(1)

    def run(own: list[Any]) -> np.ndarray:
        built.run((), 0, settled=False)
        h.secondorder = 2 * setting.is_second_order
        for netcon, time in own:
            netcon.event(time)
        context.psolve(DURATION)
        return soma.as_numpy().copy()

    return lambda: list(map(run, events))
