"""The variational equations: the whole time course of ∂v_soma/∂w, for one weight per lane. First order only."""

from dendlearn.simulators.solver.cable import solve
from dendlearn.simulators.solver.events import Events
from dendlearn.simulators.solver.lanes import WIDTH, load, store
from dendlearn.simulators.solver.linearised import Slopes, linearise, through_patches
from dendlearn.simulators.solver.membrane import (
    conductances,
    copy_rows,
    deliver,
    end_block,
    inject,
    load_membrane,
    receptor_constants,
    redo_first_step,
)
from dendlearn.simulators.solver.model import Model
from dendlearn.simulators.solver.receptors import AMPA, GABA
from dendlearn.simulators.solver.workspace import Electrodes, Scratch, State
from dendlearn.support.arrays import Floats, Integers
from dendlearn.support.compiling import compiled, flush_denormals, inlined, restore_denormals


@compiled
def propagate_sensitivities(
    model: Model,
    state: State,
    before: State,
    tangent: State,
    scratch: Scratch,
    slopes: Slopes,
    events: Events,
    electrodes: Electrodes,
    own_electrodes: Integers,
    event_lane: Integers,
    fresh: bool,
    soma: Floats,
) -> None:
    """Run one trial in every lane, differentiating by the weight of the events that `event_lane` gives it."""
    mode = flush_denormals()
    receptors, event = model.receptors, 0
    old, new = before.voltage, state.voltage
    block_steps = len(receptors.decay) - 1
    for step in range(len(soma) - 1):
        phase = step % block_steps
        while event < len(events.step) and events.step[event] == step:
            for lane in range(WIDTH):
                deliver(receptors, events, event, events.weight[event], state.amplitudes, lane, phase, False)
                if lane == event_lane[event]:
                    deliver(receptors, events, event, 1.0, tangent.amplitudes, lane, phase, False)
            event += 1
        copy_rows(state.whole, before.whole, len(state.voltage) + len(state.gates))
        load_membrane(model, state, scratch, phase, model.patches, before.gates)
        for lane in range(WIDTH):
            if fresh and step == 0:
                redo_first_step(model.first, state, scratch, lane)
            inject(model, state, scratch, electrodes, own_electrodes, step, lane)
        solve(model.cable, scratch.y, scratch.b, state)
        linearise(
            model, old, old, new, before.gates, state.gates, state.amplitudes, phase, scratch, slopes, False
        )
        _perturb_synapses(model, tangent, scratch, slopes, new, phase)
        through_patches(model.cable, slopes, old, new, before.gates, state.gates, tangent, scratch.b)
        solve(model.cable, scratch.y, scratch.b, tangent)
        store(soma, step + 1, load(tangent.voltage, model.cable.soma))
        if phase == block_steps - 1:
            end_block(receptors, state.amplitudes)
            end_block(receptors, tangent.amplitudes)
    restore_denormals(mode)


@inlined
def _perturb_synapses(
    model: Model, tangent: State, scratch: Scratch, slopes: Slopes, new: Floats, phase: int
) -> None:
    """The change in each site's current, from those in its conductances and old voltage."""
    decay, reversal = receptor_constants(model.receptors, phase)
    for site in range(len(slopes.carry)):
        node = model.receptors.node[site]
        v = load(new, node)
        ampa, nmda, gaba = conductances(tangent.amplitudes, site, decay, False)
        synaptic = (
            ampa * (reversal[AMPA] - v) + nmda * load(slopes.nmda_drive, site) + gaba * (reversal[GABA] - v)
        )
        store(scratch.b, node, load(slopes.carry, site) * load(tangent.voltage, node) + synaptic)
