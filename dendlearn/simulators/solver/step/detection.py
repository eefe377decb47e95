"""Watching the soma: a spike is v[n−1] < threshold ≤ v[n], and a run diverges when v leaves ±limit."""

from typing import NamedTuple

from dendlearn.simulators.protocol import VOLTAGE_LIMIT
from dendlearn.simulators.schemes import spike_level
from dendlearn.simulators.solver.inputs import Runs
from dendlearn.simulators.solver.lanes import WIDTH, all_between, load, store
from dendlearn.simulators.solver.layout import Layout
from dendlearn.simulators.solver.step.phase import Phase
from dendlearn.simulators.solver.step.work import IDLE, Checkpoints, Clocks, Ends, SpikeDetection, State
from dendlearn.support.compiling import inlined


class Detector(NamedTuple):
    node: int
    threshold: float
    limit: float
    lag: int  # steps. A long one holds the upswing back by about one
    block_steps: int


def _detector(layout: Layout) -> Detector:
    threshold = float(spike_level(layout.cell.spiking, layout.scheme) - layout.cell.biophysics.rest)
    lag = int(layout.scheme.is_second_order)
    return Detector(layout.cable.soma, threshold, VOLTAGE_LIMIT, lag, layout.block_steps)


@inlined
def _detect(
    constants: Detector,
    runs: Runs,
    state: State,
    clocks: Clocks,
    ends: Ends,
    detection: SpikeDetection,
    checkpoints: Checkpoints,
    step: int,
) -> None:
    somata = load(state.voltage, constants.node)
    for lane in range(0 if all_between(somata, -constants.limit, constants.threshold) else WIDTH):
        run, soma = clocks.run[lane], state.voltage[constants.node, lane]
        if run == IDLE:
            continue
        if not abs(soma) < constants.limit:
            ends.diverged[run], detection.reported[run] = True, 0
            clocks.end[lane] = clocks.next_end[0] = step
        elif soma >= constants.threshold > clocks.soma[lane]:
            crossing, spike = step + clocks.offset[lane] - constants.lag, detection.reported[run]
            is_quiet = crossing - clocks.last_crossing[lane] >= detection.quiet
            clocks.last_crossing[lane] = crossing
            detection.crossings[run] += 1
            if is_quiet and crossing > detection.after and spike < detection.step.shape[1]:
                detection.step[run, spike], detection.reported[run] = crossing, spike + 1
                blocks = max(0, crossing - detection.lookback - runs.first_step[run]) // constants.block_steps
                slot = (clocks.first_block[lane] + blocks) % max(1, len(checkpoints.states))
                for row in range(detection.state.shape[2]):
                    detection.state[run, spike, row] = checkpoints.states[slot, row, lane]
                if detection.stop:
                    clocks.end[lane] = clocks.next_end[0] = step
    store(clocks.soma, 0, somata)


DETECT_SPIKES = Phase(_detect, constants=_detector)
