"""Injected currents: b += I. They depend on no state, so the adjoint only reads off ∂loss/∂I = λ."""

from dendlearn.simulators.solver.inputs import Inputs, Runs
from dendlearn.simulators.solver.lanes import WIDTH, add, load, store
from dendlearn.simulators.solver.layout import Cable
from dendlearn.simulators.solver.step.phase import Phase
from dendlearn.simulators.solver.step.work import IDLE, NEVER, Clocks, Loss, State, System
from dendlearn.support.compiling import inlined


@inlined
def _inject(
    cable: Cable, inputs: Inputs, runs: Runs, state: State, system: System, clocks: Clocks, step: int
) -> None:
    if step >= clocks.next_switch[0]:
        _switch_somatic_currents(inputs, runs, clocks, step)
    add(system.b, cable.soma, load(clocks.injected, 0))
    electrodes = inputs.electrodes
    for lane in range(WIDTH if len(electrodes.node) else 0):
        if clocks.run[lane] == IDLE:
            continue
        trial = runs.trial[clocks.run[lane]]
        for electrode in range(electrodes.of_trial[trial, 0], electrodes.of_trial[trial, 1]):
            node = electrodes.node[electrode]
            sample = electrodes.first_sample[electrode] + step + clocks.offset[lane]
            if sample >= electrodes.first_sample[electrode + 1]:
                continue
            if node < cable.loaded_count:
                system.b[node, lane] += electrodes.samples[sample]
            else:  # the solve takes a passive node's current from its voltage, so the charge goes there
                state.voltage[node, lane] += electrodes.samples[sample] / cable.capacity[node]


@inlined
def _switch_somatic_currents(inputs: Inputs, runs: Runs, clocks: Clocks, step: int) -> None:
    clocks.next_switch[0] = NEVER
    for lane in range(WIDTH):
        run = clocks.run[lane]
        if run != IDLE:
            on = inputs.current_steps[runs.trial[run], 0] - clocks.offset[lane]
            off = inputs.current_steps[runs.trial[run], 1] - clocks.offset[lane]
            clocks.injected[lane] = runs.current[run] if on <= step < off else 0
            clocks.next_switch[0] = min(
                clocks.next_switch[0], on if step < on else off if step < off else NEVER
            )


@inlined
def _adjoint(adjoint: State, loss: Loss, step: int) -> None:
    for index, node in enumerate(loss.nodes):
        store(loss.currents, step * len(loss.nodes) + index, load(adjoint.voltage, node))


INJECT_CURRENTS = Phase(_inject, adjoint=_adjoint)
