"""A `Cell` as the arrays that compiled code reads. Voltages are relative to rest, which float32 needs."""

import threading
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
from dendlearn.simulators.solver import clock
from dendlearn.simulators.solver.circuit import DROPPED, Circuit, condensed, whole_circuit
from dendlearn.simulators.solver.error_control import ErrorControl, error_control, is_tight
from dendlearn.simulators.solver.free_parameters import (
    LaneValues,
    membrane_patches,
    resistance_per_resistivity,
)
from dendlearn.simulators.solver.receptors import EXPONENTIALS, receptors_of
from dendlearn.simulators.solver.schedule import FIXED, Schedule, schedule
from dendlearn.simulators.state import ABSENT, CellState, StateVector, cell_key, vector_of
from dendlearn.support.arrays import Floats, Integers
from dendlearn.support.errors import InputError

_KEPT_LAYOUTS = 6


class Cable(NamedTuple):
    sweeps: Integers
    parent: Integers
    first_child: Integers
    second_child: Integers
    resistance: Floats  # GΩ to the parent; by lane too, if Ra differs by lane
    capacity: Floats  # C / dt in nS; for adaptive steps, C in pF
    passive: (
        Floats  # nS: C / dt, the leak, and the admittance of fixed children; for adaptive steps, the leak
    )
    transfer: Floats  # of a fixed node: the share of its current that reaches its parent
    unsynaptic: Integers  # the loaded nodes that carry no synapse
    loaded_count: int
    root: int
    soma: int


class Layout:
    """The compiled form of a cell, with spiking and without, and where things are in a state vector."""

    def __init__(self, cell: Cell, settings: Settings) -> None:
        scheme, free, biophysics = settings.scheme, settings.free, cell.biophysics
        self.cell, self.scheme, self.free, self._watched = cell, scheme, free, settings.sites.variables
        self.dtype = dtype = np.dtype(settings.precision).type
        self.dt = float(biophysics.dt)
        circuit, plan = _circuit_and_schedule(cell, scheme, free)
        self.node_of = np.where(circuit.node_of == DROPPED, DROPPED, plan.node_of[circuit.node_of])
        self.loaded_count, self._with_membrane = plan.loaded_count, plan.node_of
        self.synapse_node = self.node_of[cell.synapse_compartment].astype(np.int32)
        sites, site = np.unique(self.synapse_node, return_inverse=True)
        self.patches = Patches(cell, settings, self.node_of)
        self.cable = self._make_cable(circuit, plan, sites)
        self.control = control = self._error_control(scheme.tolerance) if scheme.tolerance else None
        longest = control and float(control.longest)
        self.receptors = receptors_of(biophysics, sites, dtype, longest)
        self.block_steps, self.site_count = len(self.receptors.decay) - 1, len(sites)
        self._site_row = EXPONENTIALS * site
        self.synapse_row = (self._site_row + (EXPONENTIALS - 2) * ~cell.synapses.excitatory).astype(np.int32)
        nodes, history = (
            len(plan.parent),
            control.order * plan.loaded_count + len(control.nodes) if control else 0,
        )
        sizes = nodes, history, self.patches.size, clock.ROWS * scheme.is_adaptive, EXPONENTIALS * len(sites)
        edges = np.cumsum([0, *sizes]).tolist()
        self.voltages, self.history, self.gates, self.clock, self.amplitudes = map(slice, edges, edges[1:])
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
        for k in range(EXPONENTIALS):
            own = rows[f"synaptic exponential {k}"] = np.full(len(self.node_of), ABSENT)
            own[self.cell.synapse_compartment] = self.amplitudes.start + self._site_row + k
        return rows

    def rows_of(self, sites: Sites) -> Integers:
        pairs = zip(sites.compartments, sites.names, strict=True)
        return np.array([self.rows[name if name == "v" else watch_key(name)][place] for place, name in pairs])

    def settles(self, trial: Trial) -> bool:
        """Whether it starts from a rest that must be simulated first."""
        return bool(self.cell.spiking.settling_time and not (trial.fresh or trial.start))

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
        state[self.gates] = self.patches.initial_states(voltage)[:, 0]
        if self.control:
            state[self.history] = np.append(
                state[: self.loaded_count].repeat(self.control.order), state[self.control.nodes]
            )
            state[self.clock] = clock.new_clock()
        return state

    def initial_states(self, lanes: LaneValues) -> Floats:
        """As `[lane, row]`, where parameters differ by lane."""
        gates = self.patches.initial_states(lanes=lanes).T
        states = np.tile(self.initial, (len(gates), 1))
        states[:, self.gates] = gates
        return states

    def restarted(self, states: Floats, step: Integers | int) -> Floats:
        """For runs that begin afresh at this step. Adaptive ones must have ended on a step."""
        if self.control:
            states = states.copy()
            states[:, self.clock.start + clock.STEP] = step
            clock.restart(states[:, self.clock])
        return states

    def synapse_voltages(self, states: Floats) -> Floats:
        return states.take(self.synapse_node, axis=-1) + self.cell.biophysics.rest

    def _make_cable(self, circuit: Circuit, plan: Schedule, sites: Integers) -> Cable:
        real, is_adaptive = self.dtype, self.scheme.is_adaptive
        capacity, passive, transfer = np.zeros((3, len(plan.parent)))
        capacity[plan.node_of] = circuit.capacitance / (1 if is_adaptive else self.dt)
        passive[plan.node_of] = (0 if is_adaptive else capacity[plan.node_of]) + circuit.leak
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
            loaded_count=plan.loaded_count,
            root=plan.root,
            soma=int(plan.node_of[SOMA]),
        )

    def _error_control(self, tolerance: float) -> ErrorControl:
        compartments, active = self.cell.compartments, self.patches.compartments
        membrane, is_axon = (
            np.zeros((2, self.loaded_count)),
            np.asarray(compartments.region)[active] == "axon",
        )
        membrane[np.where(is_axon, 0, 1), self.node_of[active]] = compartments.capacitance[active]
        watched = self.node_of[[SOMA, *self.scheme.kept]]
        return error_control(tolerance, self.dt, watched, membrane[0], membrane[1], self.dtype)


def _circuit_and_schedule(cell: Cell, scheme: Scheme, free: FreeParameters) -> tuple[Circuit, Schedule]:
    circuit = whole_circuit(cell, free)
    # A passive node takes a current as a charge, and so needs a capacitance. A free Ra leaves nothing fixed.
    is_loaded = (circuit.capacitance == 0) | ("Ra" in free.names)
    for compartments, _ in membrane_patches(cell, (), free, scheme.is_adaptive):
        is_loaded[compartments] = True
    is_loaded[SOMA] = True
    is_active = is_loaded.copy()
    is_loaded[cell.synapse_compartment] = True
    if scheme.tolerance and not is_tight(scheme.tolerance):
        wanted = is_loaded.copy()
        wanted[list(scheme.kept)] = True
        circuit = condensed(circuit, wanted, is_active)
    loaded = (circuit.capacitance > 0) & scheme.is_adaptive  # no subtree is fixed if the step is not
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
