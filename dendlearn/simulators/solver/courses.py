"""Running a lane's worth of trials so that they can be gone back over, and going back."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dendlearn.simulators.solver.backward import Loss, Tallies, TwoSteps, propagate_adjoint
from dendlearn.simulators.solver.events import Events
from dendlearn.simulators.solver.lanes import WIDTH
from dendlearn.simulators.solver.linearised import Slopes
from dendlearn.simulators.solver.model import Layout, Model
from dendlearn.simulators.solver.runs import Probes, Stretches, Tape
from dendlearn.simulators.solver.simulator import NumbaSimulator
from dendlearn.simulators.solver.workspace import Inputs, Scratch, State, lane_rows, new_scratch, new_state
from dendlearn.support.arrays import Floats, Integers
from dendlearn.support.turns import outside_python


@dataclass(frozen=True, slots=True)
class Course:
    """Runs of one length, the k-th in lane k. Each stretch of them can be run again from its checkpoint."""

    model: Model
    inputs: Inputs  # a trial for each run, with the events of its steps alone
    runs: Stretches
    edges: list[int]  # the steps from a run's start at which the stretches meet
    checkpoints: Floats  # [stretch, state, lane]
    rows: Integers  # of the state
    recorded: Floats  # [run, row, step]
    tape: Tape | None  # if it holds the whole course


class Adjoint(NamedTuple):
    """The worth of the state, as it passes from one stretch to that before."""

    state: State
    scratch: Scratch
    two: TwoSteps


def new_adjoint(layout: Layout) -> Adjoint:
    two = TwoSteps(*lane_rows(3, layout.loaded_count, dtype=layout.dtype))
    return Adjoint(new_state(layout), new_scratch(layout), two)


def new_tape(layout: Layout, size: int, least_steps: int = 0) -> Tape:
    """For whole blocks of steps, in so many bytes unless that is too few. It still needs its plan.

    Pages that are never written cost no memory.
    """
    block, dtype = layout.block_steps, layout.dtype
    gates, amplitudes = (part.stop - part.start for part in (layout.gates, layout.amplitudes))
    rows = block * (layout.taped_nodes + gates) + amplitudes
    blocks = max(1, size // (rows * WIDTH * np.dtype(dtype).itemsize), least_steps // block)
    return Tape(
        voltage=lane_rows(blocks * block + 1, layout.taped_nodes, dtype=dtype),
        earlier=lane_rows(layout.loaded_count, dtype=dtype),
        gates=lane_rows(blocks * block + 1, gates, dtype=dtype),
        amplitudes=lane_rows(blocks, amplitudes, dtype=dtype),
        overwritten=np.zeros((0, 0, 0), dtype),
        plan=np.zeros((0, 0), np.int64),
    )


def run_course(
    simulator: NumbaSimulator,
    model: Model,
    inputs: Inputs,
    trial: Integers,
    start: Integers,
    states: Floats,
    steps: int,
    rows: Integers,
    stride: int,
    tape: Tape | None = None,
) -> Course:
    """These trials for so many steps from these starts and states. A tape is filled if one stretch is enough."""
    layout, inputs = simulator.layout, _windows(inputs, trial, start - model.cable.reach, start + steps)
    edges = [*range(0, max(steps, 1), stride), steps]
    tape = _with_room(tape, inputs) if tape and steps <= stride else None
    runs = simulator.plan(inputs, None, start, start + steps, states, keep_final=True)
    probes = Probes(rows, np.empty((len(trial), len(rows), steps + 1), layout.dtype))
    checkpoints = lane_rows(len(edges) - 1, layout.size, dtype=layout.dtype)
    watch = simulator.watch(len(trial), after=0, spikes=0)
    watch = watch._replace(checkpoints=checkpoints, spacing=stride // layout.block_steps)
    simulator.run(inputs, runs, model=model, watch=watch, probes=probes, tape=tape)
    return Course(model, inputs, runs, edges, checkpoints, rows, probes.voltage, tape)


def go_back(
    simulator: NumbaSimulator,
    course: Course,
    slopes: Slopes,
    tapes: Sequence[Tape],
    adjoint: Adjoint,
    seeds: Floats,
    tallies: Tallies,
) -> Floats:
    """The derivative by each event's weight, of a loss that depends on each step's new rows by `seeds`."""
    layout, inputs = simulator.layout, course.inputs
    gradient, last_event = np.zeros(inputs.first_event[-1]), inputs.first_event[1:] - 1
    adjoint.scratch.passive[0, : len(inputs.passive)] = inputs.passive
    for number, stretch, tape in _taped_stretches(simulator, course, tapes):
        (begin, end), states = course.edges[number : number + 2], course.checkpoints[number]
        if layout.scheme.is_second_order:
            earlier = 4 * states[layout.voltages] - 3 * states[layout.origins]
            tape.earlier[:] = earlier[: layout.loaded_count]
        wanted = tallies._replace(
            currents=tallies.currents[begin:end], leaves_first_step=tallies.leaves_first_step and not begin
        )
        with outside_python():
            propagate_adjoint(
                course.model,
                *adjoint,
                slopes,
                inputs.events,
                stretch,
                tape,
                Loss(course.rows, seeds[begin:end]),
                last_event,
                gradient,
                wanted,
            )
    return gradient


def _taped_stretches(
    simulator: NumbaSimulator, course: Course, tapes: Sequence[Tape]
) -> Iterator[tuple[int, Stretches, Tape]]:
    """From the last to the first. Given two tapes, another thread fills one while the other is gone back over."""
    if course.tape:
        yield 0, course.runs, course.tape
        return
    runs, tapes = course.runs, [_with_room(tape, course.inputs) for tape in tapes]
    resumed = runs._replace(initial=runs.initial[:0], final=runs.final[:0])
    watch, last = simulator.watch(len(runs.trial), after=0, spikes=0), len(course.checkpoints) - 1

    def run_again(number: int) -> tuple[int, Stretches, Tape]:
        (begin, end), tape = course.edges[number : number + 2], tapes[number % len(tapes)]
        stretch = resumed._replace(first_step=runs.first_step + begin, last_step=runs.first_step + end)
        simulator.state.whole[:] = course.checkpoints[number]
        simulator.run(course.inputs, stretch, model=course.model, watch=watch, tape=tape)
        return number, stretch, tape

    if len(tapes) == 1:
        yield from map(run_again, range(last, -1, -1))
        return
    ready = run_again(last)
    with ThreadPoolExecutor(1) as helper:
        for number in range(last - 1, -1, -1):
            ahead = helper.submit(run_again, number)
            yield ready
            ready = ahead.result()
    yield ready


def _with_room(tape: Tape, inputs: Inputs) -> Tape:
    return tape._replace(overwritten=np.empty((inputs.first_event[-1], 2, 4), tape.voltage.dtype))


def _windows(inputs: Inputs, trial: Integers, start: Integers, end: Integers) -> Inputs:
    """Inputs with one trial per run, since runs may share a trial."""
    parts = list(map(inputs.between, trial, start, end))
    return Inputs(
        events=Events._make(np.concatenate([column[part] for part in parts]) for column in inputs.events),
        electrodes=inputs.electrodes,
        own_electrodes=inputs.own_electrodes[trial],
        first_event=np.cumsum([0, *(part.stop - part.start for part in parts)]),
        steps=end,
        current=inputs.current[trial],
        current_steps=inputs.current_steps[trial],
        passive=inputs.passive[trial],
        fresh=inputs.fresh,
        numbers=[inputs.numbers[one] for one in trial],
    )
