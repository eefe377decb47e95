"""A `Cell` as the arrays that compiled code reads. Voltages are relative to rest, which float32 needs."""

import threading
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from dendlearn.cell.cell import Cell, dynamics_key, membrane_of
from dendlearn.morphology.tree import SOMA
from dendlearn.nmodl.patch import START_VOLTAGE
from dendlearn.simulators.codegen.patches import ALL_ALIKE, Patches, Plan
from dendlearn.simulators.protocol import VOLTAGE_LIMIT, Sites
from dendlearn.simulators.schemes import REFERENCE, Scheme, spike_level
from dendlearn.simulators.solver.circuit import DROPPED, Circuit, condensed, whole_circuit
from dendlearn.simulators.solver.lanes import WIDTH, aligned_zeros
from dendlearn.simulators.solver.receptors import (
    MERGED_ROWS,
    Receptors,
    averaged_receptors,
    onset_delay,
    sampled_receptors,
)
from dendlearn.simulators.solver.schedule import FIXED, Schedule, schedule
from dendlearn.simulators.solver.tuning import (
    UNTUNED,
    LaneValues,
    Tuning,
    resistance_per_resistivity,
    tuned_patches,
)
from dendlearn.support.arrays import Floats, Integers

_KEPT_LAYOUTS = 6
_SLOWEST_DROPPED = 5  # of the cell's own steps: the time constant up to which cable is condensed


class Cable(NamedTuple):
    sweeps: Integers
    parent: Integers
    first_child: Integers
    second_child: Integers
    resistance: Floats  # GΩ to the parent; by lane too, if Ra differs by lane
    capacity: Floats  # C over the implicit step, in nS
    passive: Floats  # capacity, leak, and the admittance of fixed children
    transfer: Floats  # of a fixed node: the share of its current that reaches its parent
    unsynaptic: Integers  # the loaded nodes that carry no synapse
    patched: Integers  # those that carry channels
    loaded_count: int
    root: int
    soma: int
    threshold: float
    limit: float
    is_second_order: bool
    reach: int  # steps after its own in which part of a spike may arrive


class FirstStep(NamedTuple):
    """NEURON advances no state before its first solve, so that step of a fresh trial is worked out beforehand."""

    gates: Floats  # [state, lane]
    y: Floats  # [loaded node, lane]; empty if the states start at rest, where advancing changes nothing
    b: Floats


class Model(NamedTuple):
    cable: Cable
    receptors: Receptors
    patches: Integers  # the plan of the generated step
    first: FirstStep


class Layout:
    """The compiled form of a cell, with spiking and without, and where things are in a state vector."""

    def __init__(
        self,
        cell: Cell,
        dtype: type[np.floating[Any]],
        watched: Sequence[str],
        scheme: Scheme,
        tuning: Tuning,
    ) -> None:
        self.cell, self.dtype, biophysics = cell, dtype, cell.biophysics
        self.scheme, self.tuning = scheme, tuning
        self.dt = float(biophysics.dt * scheme.stride)
        self.onset_delay = float(onset_delay(biophysics, self.dt) if scheme.is_resampled else 0)
        circuit, plan = _circuit_and_schedule(cell, scheme, tuning)
        self.node_of = np.where(circuit.node_of == DROPPED, DROPPED, plan.node_of[circuit.node_of])
        self.loaded_count, self._with_membrane = plan.loaded_count, plan.node_of
        self.synapse_node = self.node_of[cell.synapse_compartment].astype(np.int32)
        sites, site = np.unique(self.synapse_node, return_inverse=True)
        self.patches = Patches(cell, self.node_of, dtype, watched, self.dt, tuning)
        self._cable = self._make_cable(circuit, plan, sites)
        if scheme.is_resampled:
            receptors = averaged_receptors(biophysics, sites, dtype, self.dt, scheme.is_second_order)
        else:
            receptors = sampled_receptors(biophysics, sites, dtype)
        self._receptors = receptors
        self.block_steps, self.site_count = len(receptors.decay) - 1, len(sites)
        self.exponentials = receptors.decay.shape[1]
        inhibitory_row = np.where(cell.synapses.excitatory, 0, self.exponentials - 2)
        self.synapse_row = (self.exponentials * site + inhibitory_row).astype(np.int32)
        self.voltages = slice(0, nodes := len(plan.parent))
        self.origins = slice(nodes, 2 * nodes) if self.scheme.is_second_order else self.voltages
        self.gates = slice(self.origins.stop, self.origins.stop + self.patches.size)
        self.amplitudes = slice(self.gates.stop, self.gates.stop + self.exponentials * len(sites))
        self.size = self.amplitudes.stop
        self.taped_nodes = nodes if "Ra" in tuning.differentiated else self.loaded_count
        if "Ra" in tuning.names:
            self.resistivity_map = resistance_per_resistivity(cell.compartments, cell.parameters["Ra"], plan)
        self.initial = self.initial_state()
        self.rest: Floats | None = None  # until a simulator has settled it
        self._plans = {blocked: self.patches.plan("step", blocked) for blocked in (False, True)}
        self.spiking, self.blocked = (self.model(*pair, ALL_ALIKE) for pair in self._plans.items())

    def model(self, blocked: bool, step: Plan, lanes: LaneValues) -> Model:
        cable = self._cable
        if "Ra" in lanes:
            cable = cable._replace(resistance=self._in_lanes(self.resistivity_map @ lanes["Ra"].T))
        return Model(cable, self._receptors, step.rows, self._first_step(blocked, lanes))

    def rows_of(self, sites: Sites) -> Integers:
        """Of the state."""
        rows = [
            self.node_of[place] if name == "v" else self.gates.start + self.patches.watched_row(name, place)
            for place, name in zip(*sites, strict=True)
        ]
        return np.array(rows, np.int64)

    def initial_state(self, voltage: float | None = None) -> Floats:
        """At the cell's own initial voltage, or at this one."""
        state = np.zeros(self.size, self.dtype)
        initial = membrane_of(self.cell).start[START_VOLTAGE] if voltage is None else voltage
        relative = np.full(len(self.node_of), initial) - self.cell.biophysics.rest
        is_kept = self.node_of != DROPPED
        state[self._with_membrane] = relative[SOMA]  # for forks and modes, which are no compartment
        state[self.node_of[is_kept]] = relative[is_kept]
        state[self.origins] = state[self.voltages]
        state[self.gates] = self.patches.initial_states(voltage)
        return state

    def taken_over(self, other: "Layout", states: Floats) -> Floats:
        """Second-order states from those of another resampled scheme on the same circuit."""
        taken = np.empty((len(states), self.size), self.dtype)
        taken[:, self.voltages] = taken[:, self.origins] = states[:, other.voltages]
        taken[:, self.gates] = states[:, other.gates]
        ours, theirs = self.spiking.receptors, other.spiking.receptors
        rows = slice(None) if self.exponentials == other.exponentials else MERGED_ROWS
        # A state counts a spike's age from half a step after its onset.
        older = (self.dt - other.dt) / 2 - (self.onset_delay - other.onset_delay)
        factors = ours.kick[0] / theirs.kick[0, rows] * ours.decay[1] ** (older / self.dt)
        amplitudes = states[:, other.amplitudes].reshape(len(states), self.site_count, other.exponentials)
        taken[:, self.amplitudes] = (amplitudes[..., rows] * factors).reshape(len(states), -1)
        return taken

    def synapse_voltages(self, states: Floats) -> Floats:
        return states.take(self.synapse_node, axis=-1) + self.cell.biophysics.rest

    def _first_step(self, blocked: bool, lanes: LaneValues) -> FirstStep:
        # With tuned parameters it also stands for the initial states, which depend on them.
        if self.scheme.is_resampled or not (self.cell.biophysics.imported or self.tuning.names):
            return FirstStep(*np.zeros((3, 0, WIDTH), self.dtype))
        cable, (gates, y, b) = self._cable, self.patches.first_step(self.loaded_count, blocked, lanes)
        charge = cable.capacity * self.initial[self.voltages]
        y, b = y + cable.passive[: len(y), None], b + charge[: len(b), None]
        return FirstStep(*map(self._in_lanes, (gates, y, b)))

    def _in_lanes(self, values: Floats) -> Floats:
        rows = aligned_zeros((len(values), WIDTH), self.dtype)
        with np.errstate(over="ignore"):
            rows[:] = values
        return rows

    def _make_cable(self, circuit: Circuit, plan: Schedule, sites: Integers) -> Cable:
        cell, real = self.cell, self.dtype
        capacity, passive, transfer = np.zeros((3, len(plan.parent)))
        capacity[plan.node_of] = circuit.capacitance / (
            self.dt / 1.5 if self.scheme.is_second_order else self.dt
        )
        passive[plan.node_of] = capacity[plan.node_of] + circuit.leak
        for kind, start, stop in plan.sweeps:
            for node in range(start, stop) if kind == FIXED else ():
                transfer[node] = 1 / (1 + plan.resistance[node] * passive[node])
                passive[plan.parent[node]] += transfer[node] * passive[node]
        return Cable(
            sweeps=plan.sweeps.astype(np.int64),
            parent=plan.parent.astype(np.uint32),
            first_child=plan.children[:, 0].astype(np.uint32),
            second_child=plan.children[:, 1].astype(np.uint32),
            resistance=plan.resistance.astype(real),
            capacity=capacity.astype(real),
            passive=passive.astype(real),
            transfer=transfer.astype(real),
            unsynaptic=np.setdiff1d(np.arange(plan.loaded_count), sites).astype(np.uint32),
            patched=self.patches.nodes,
            loaded_count=plan.loaded_count,
            root=plan.root,
            soma=int(plan.node_of[SOMA]),
            threshold=float(spike_level(cell.spiking, self.scheme) - cell.biophysics.rest),
            limit=VOLTAGE_LIMIT,
            is_second_order=self.scheme.is_second_order,
            reach=int(self.scheme.is_resampled),
        )


def _circuit_and_schedule(cell: Cell, scheme: Scheme, tuning: Tuning) -> tuple[Circuit, Schedule]:
    circuit = whole_circuit(cell, tuning)
    # A passive node takes a current as a charge, and so needs a capacitance. A tuned Ra leaves nothing fixed.
    is_loaded = (circuit.capacitance == 0) | ("Ra" in tuning.names)
    for compartments, _ in tuned_patches(cell, (), tuning):
        is_loaded[compartments] = True
    is_loaded[SOMA] = is_loaded[cell.synapse_compartment] = True
    if scheme.is_condensed:
        wanted = is_loaded.copy()
        wanted[list(scheme.kept)] = True
        circuit = condensed(circuit, wanted, _SLOWEST_DROPPED * cell.biophysics.dt)
    loaded = np.zeros(len(circuit.capacitance), bool)
    loaded[circuit.node_of[is_loaded]] = True
    return circuit, schedule(circuit.links, loaded)


_LAYOUTS: dict[object, Layout] = {}
_LAYOUTS_LOCK = threading.Lock()


def layout_of(
    cell: Cell,
    dtype: type[np.floating[Any]],
    watched: Sequence[str] = (),
    scheme: Scheme = REFERENCE,
    tuning: Tuning = UNTUNED,
) -> Layout:
    """The last few are kept, since tables and a settled rest take longer to make than a trial to run."""
    if tuning.names and cell.biophysics.imported:
        cell.biophysics.imported.require_tunable(tuning.names)
    key = dynamics_key(cell), cell.model, dtype, tuple(watched), scheme, tuning
    with _LAYOUTS_LOCK:
        _LAYOUTS[key] = _LAYOUTS.pop(key) if key in _LAYOUTS else Layout(cell, dtype, watched, scheme, tuning)
        if len(_LAYOUTS) > _KEPT_LAYOUTS:
            del _LAYOUTS[next(iter(_LAYOUTS))]
        return _LAYOUTS[key]
