"""Watching the soma: a spike is v[n−1] < threshold ≤ v[n], and a run diverges when v leaves ±limit."""

from typing import NamedTuple

from dendlearn.simulators.protocol import VOLTAGE_LIMIT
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
    block_steps: int
    clock: int  # the first row of an adaptive state's


def detector_of(layout: Layout) -> Detector:
    threshold = float(layout.cell.spiking.threshold - layout.cell.biophysics.rest)
    return Detector(layout.cable.soma, threshold, VOLTAGE_LIMIT, layout.block_steps, layout.clock.start)


@inlined
def is_reported(detection: SpikeDetection, clocks: Clocks, lane: int, crossing: int) -> bool:
    """Count a spike, and note its step if it is wanted."""
    run = clocks.run[lane]
    is_quiet, spike = crossing - clocks.last_crossing[lane] >= detection.quiet, detection.reported[run]
    clocks.last_crossing[lane] = crossing
    detection.crossings[run] += 1
    is_wanted = is_quiet and crossing > detection.after and spike < detection.step.shape[1]
    if is_wanted:
        detection.step[run, spike], detection.reported[run] = crossing, spike + 1
    return bool(is_wanted)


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
            crossing, spike = step + clocks.offset[lane], detection.reported[run]
            if is_reported(detection, clocks, lane, crossing):
                blocks = max(0, crossing - detection.lookback - runs.first_step[run]) // constants.block_steps
                slot = (clocks.first_block[lane] + blocks) % max(1, len(checkpoints.states))
                for row in range(detection.state.shape[2]):
                    detection.state[run, spike, row] = checkpoints.states[slot, row, lane]
                if detection.stop:
                    clocks.end[lane] = clocks.next_end[0] = step
    store(clocks.soma, 0, somata)


DETECT_SPIKES = Phase(_detect, constants=detector_of)
