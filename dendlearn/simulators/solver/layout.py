"""A `Cell` as the arrays that compiled code reads. Voltages are relative to rest, which float32 needs."""

import threading
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from dendlearn.cell.cell import Cell, membrane_kind, membrane_of
from dendlearn.morphology.tree import SOMA
from dendlearn.nmodl.patch import START_VOLTAGE
from dendlearn.nmodl.phases import watch_key
from dendlearn.simulators.codegen.patches import Patches
from dendlearn.simulators.protocol import Trial
from dendlearn.simulators.schemes import Scheme
from dendlearn.simulators.settings import FreeParameters, Settings, Sites
from dendlearn.simulators.solver.circuit import DROPPED, Circuit, condensed, whole_circuit
from dendlearn.simulators.solver.free_parameters import membrane_patches, resistance_per_resistivity
from dendlearn.simulators.solver.receptors import MERGED_ROWS, onset_delay, receptors_of
from dendlearn.simulators.solver.schedule import FIXED, Schedule, schedule
from dendlearn.simulators.state import ABSENT, CellState, StateVector, cell_key, vector_of
from dendlearn.support.arrays import Floats, Integers
from dendlearn.support.errors import InputError
from dendlearn.support.steps import nearest_step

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
    is_second_order: bool
    reach: int  # steps after its own in which part of a spike may arrive


class Layout:
    """The compiled form of a cell, with spiking and without, and where things are in a state vector."""

    def __init__(self, cell: Cell, settings: Settings) -> None:
        scheme, free, biophysics = settings.scheme, settings.free, cell.biophysics
        self.cell, self.scheme, self.free, self._watched = cell, scheme, free, settings.sites.variables
        self.dtype = dtype = np.dtype(settings.precision).type
        self.dt = float(biophysics.dt * scheme.stride)
        self.onset_delay = onset_delay(biophysics, scheme)
        circuit, plan = _circuit_and_schedule(cell, scheme, free)
        self.node_of = np.where(circuit.node_of == DROPPED, DROPPED, plan.node_of[circuit.node_of])
        self.loaded_count, self._with_membrane = plan.loaded_count, plan.node_of
        self.synapse_node = self.node_of[cell.synapse_compartment].astype(np.int32)
        sites, site = np.unique(self.synapse_node, return_inverse=True)
        self.patches = Patches(cell, settings, self.node_of, self.dt)
        self.cable = self._make_cable(circuit, plan, sites)
        self.receptors = receptors = receptors_of(biophysics, sites, dtype, scheme)
        self.block_steps, self.site_count = len(receptors.decay) - 1, len(sites)
        self.exponentials = receptors.decay.shape[1]
        inhibitory_row = np.where(cell.synapses.excitatory, 0, self.exponentials - 2)
        self._site_row = self.exponentials * site
        self.synapse_row = (self._site_row + inhibitory_row).astype(np.int32)
        self.voltages = slice(0, nodes := len(plan.parent))
        self.origins = slice(nodes, 2 * nodes) if self.scheme.is_second_order else self.voltages
        self.gates = slice(self.origins.stop, self.origins.stop + self.patches.size)
        self.amplitudes = slice(self.gates.stop, self.gates.stop + self.exponentials * len(sites))
        self.size = self.amplitudes.stop
        self.taped_nodes = nodes if "Ra" in free.differentiated else self.loaded_count
        if "Ra" in free.names:
            self.resistivity_map = resistance_per_resistivity(cell.compartments, cell.parameters["Ra"], plan)
        self.initial, self._cell_key = self.initial_state(), cell_key(cell)
        self.rest: Floats | None = None  # until an integrator has settled it
        self.first_steps: dict[bool, Any] = {}  # that a `Model` has made with the cell's own values

    @cached_property
    def rows(self) -> dict[str, Integers]:
        """For each variable, its row of the state in each compartment, or ABSENT."""
        rows = self.patches.rows(self.gates.start) | {"v": self.node_of}
        for k in range(self.exponentials):
            own = rows[f"synaptic exponential {k}"] = np.full(len(self.node_of), ABSENT)
            own[self.cell.synapse_compartment] = self.amplitudes.start + self._site_row + k
        return rows

    def rows_of(self, sites: Sites) -> Integers:
        pairs = zip(sites.compartments, sites.names, strict=True)
        return np.array([self.rows[name if name == "v" else watch_key(name)][place] for place, name in pairs])

    def settles(self, trial: Trial) -> bool:
        """Whether it starts from a rest that must be simulated first."""
        return bool(self.cell.spiking.settling_time and not (trial.fresh or trial.start))

    def steps_of(self, durations: Sequence[float]) -> Integers:
        """A resampled scheme's need not divide a trial, and then go on beyond it."""
        own_steps = nearest_step(durations, self.cell.biophysics.dt)
        return np.ceil(own_steps / self.scheme.stride - 1e-9).astype(np.int64)

    def saved(self, state: Floats) -> StateVector:
        return StateVector(state, self.rows, self.cell.biophysics.rest, self._cell_key)

    def restored(self, saved: CellState) -> Floats:
        """Another layout may have left it, with its nodes in another order."""
        state, vector = self.initial.copy(), vector_of(saved)
        for name in self.rows.keys() - map(watch_key, self._watched):
            is_there = self.rows[name] != ABSENT
            if name not in vector.rows or (theirs := vector.rows[name][is_there]).min(initial=0) == ABSENT:
                raise InputError(
                    f"The state lacks {name}, which is computed only for the sake of recording "
                    f"{', '.join(self._watched)}. Record the same in the trial that leaves the state."
                )
            state[self.rows[name][is_there]] = vector.values[theirs]
        return state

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
        ours, theirs = self.receptors, other.receptors
        rows = slice(None) if self.exponentials == other.exponentials else MERGED_ROWS
        # A state counts a spike's age from half a step after its onset.
        older = (self.dt - other.dt) / 2 - (self.onset_delay - other.onset_delay)
        factors = ours.kick[0] / theirs.kick[0, rows] * ours.decay[1] ** (older / self.dt)
        amplitudes = states[:, other.amplitudes].reshape(len(states), self.site_count, other.exponentials)
        taken[:, self.amplitudes] = (amplitudes[..., rows] * factors).reshape(len(states), -1)
        return taken

    def synapse_voltages(self, states: Floats) -> Floats:
        return states.take(self.synapse_node, axis=-1) + self.cell.biophysics.rest

    def _make_cable(self, circuit: Circuit, plan: Schedule, sites: Integers) -> Cable:
        real, implicit_step = self.dtype, self.dt / 1.5 if self.scheme.is_second_order else self.dt
        capacity, passive, transfer = np.zeros((3, len(plan.parent)))
        capacity[plan.node_of] = circuit.capacitance / implicit_step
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
            is_second_order=self.scheme.is_second_order,
            reach=int(self.scheme.is_resampled),
        )


def _circuit_and_schedule(cell: Cell, scheme: Scheme, free: FreeParameters) -> tuple[Circuit, Schedule]:
    circuit = whole_circuit(cell, free)
    # A passive node takes a current as a charge, and so needs a capacitance. A free Ra leaves nothing fixed.
    is_loaded = (circuit.capacitance == 0) | ("Ra" in free.names)
    for compartments, _ in membrane_patches(cell, (), free):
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


def layout_of(cell: Cell, settings: Settings) -> Layout:
    """The last few are kept, since tables and a settled rest take longer to make than a trial to run."""
    membrane_kind(cell).require_tunable(settings.free.names)
    key = cell_key(cell), settings.precision, settings.sites.variables, settings.scheme, settings.free
    with _LAYOUTS_LOCK:
        _LAYOUTS[key] = _LAYOUTS.pop(key) if key in _LAYOUTS else Layout(cell, settings)
        if len(_LAYOUTS) > _KEPT_LAYOUTS:
            del _LAYOUTS[next(iter(_LAYOUTS))]
        return _LAYOUTS[key]
