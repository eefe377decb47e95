"""A `Cell` as the arrays that compiled code reads. Voltages are relative to rest, which float32 needs."""

import math
import threading
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from dendlearn.cell.biophysics import MAGNESIUM_BLOCK, MAGNESIUM_SLOPE, receptor_amplitudes
from dendlearn.cell.cell import Cell, dynamics_key, membrane_of
from dendlearn.morphology.tree import SOMA
from dendlearn.nmodl.patch import INITIAL_VOLTAGE
from dendlearn.simulators.numba.generated.patches import Patches
from dendlearn.simulators.numba.schedule import FIXED, Schedule, schedule
from dendlearn.simulators.protocol import VOLTAGE_LIMIT
from dendlearn.support.arrays import Floats, Integers

AMPA, NMDA, GABA = 0, 1, 2
EXPONENTIALS = 6  # per synaptic site: the decay and the rise of each receptor

_KEPT_LAYOUTS = 4
_LONGEST_BLOCK = 64  # steps
_LARGEST_EXPONENT = 65  # of a decay within a block, whose inverse must fit in a float32


class Cable(NamedTuple):
    sweeps: Integers
    parent: Integers
    first_child: Integers
    second_child: Integers
    resistance: Floats  # GΩ to the parent
    capacity: Floats  # C / dt, in nS
    passive: Floats  # capacity, leak, and the admittance of fixed children
    transfer: Floats  # of a fixed node: the share of its current that reaches its parent
    unsynaptic: Integers  # the loaded nodes that carry no synapse
    loaded_count: int
    root: int
    soma: int
    threshold: float
    limit: float


class Receptors(NamedTuple):
    """Within a block of steps, an exponential is a stored amplitude times `decay[phase]`.

    So amplitudes are only written when a spike arrives or a block ends.
    """

    node: Integers  # by synaptic site
    decay: Floats  # [phase, exponential]
    kick: Floats  # [phase, exponential]: what a spike of 1 nS adds to the amplitude
    reversal: Floats
    magnesium_slope: Any
    magnesium_offset: Any  # the NMDA channel's open share is logistic(slope v + offset)


class FirstStep(NamedTuple):
    """NEURON advances no state before its first solve, so that step of a fresh trial is worked out beforehand."""

    gates: Floats  # empty if the states start at rest, where advancing changes nothing
    y: Floats  # by loaded node
    b: Floats


class Model(NamedTuple):
    cable: Cable
    receptors: Receptors
    patches: Integers  # the plan of the generated step
    first: FirstStep


class Layout:
    """The compiled form of a cell, with spiking and without, and where things are in a state vector."""

    def __init__(self, cell: Cell, dtype: type[np.floating[Any]], watched: Sequence[str] = ()) -> None:
        self.cell, self.dtype, membrane = cell, dtype, membrane_of(cell)
        loaded = np.zeros(len(cell.compartments), bool)
        loaded[SOMA] = loaded[cell.synapse_compartment] = True
        for group in membrane.groups:
            loaded[group.compartments] = True
        plan = schedule(cell.compartments, loaded)
        self.node_of, self.loaded_count = plan.node_of, plan.loaded_count
        self.synapse_node = self.node_of[cell.synapse_compartment].astype(np.int32)
        sites, self.synapse_site = np.unique(self.synapse_node, return_inverse=True)
        self.patches = Patches(cell, self.node_of, dtype, watched)
        cable, receptors = _cable(cell, plan, sites, dtype), _receptors(cell, sites, dtype)
        self.block_steps, self.site_count = len(receptors.decay) - 1, len(sites)
        self.voltages = slice(0, len(plan.parent))
        self.gates = slice(self.voltages.stop, self.voltages.stop + self.patches.size)
        self.amplitudes = slice(self.gates.stop, self.gates.stop + EXPONENTIALS * len(sites))
        self.size = self.amplitudes.stop
        self.initial = self.initial_state()
        self.rest: Floats | None = None  # until a simulator has settled it
        self.spiking, self.blocked = (
            Model(cable, receptors, self.patches.plan("step", blocked), self._first_step(cable, blocked))
            for blocked in (False, True)
        )

    def initial_state(self, voltage: float | None = None) -> Floats:
        """At the cell's own initial voltage, or at this one."""
        state = np.zeros(self.size, self.dtype)
        initial = membrane_of(self.cell).values[INITIAL_VOLTAGE] if voltage is None else voltage
        state[self.node_of] = initial - self.cell.biophysics.rest
        state[self.gates] = self.patches.initial_states(voltage)
        return state

    def synapse_voltages(self, states: Floats) -> Floats:
        return states[..., self.synapse_node] + self.cell.biophysics.rest

    def _first_step(self, cable: Cable, blocked: bool) -> FirstStep:
        if not self.cell.biophysics.imported:
            return FirstStep(*np.zeros((3, 0), self.dtype))
        gates, y, b = self.patches.first_step(self.loaded_count, blocked)
        y, b = y + cable.passive[: len(y)], b + (cable.capacity * self.initial[self.voltages])[: len(b)]
        return FirstStep(*(array.astype(self.dtype) for array in (gates, y, b)))


_LAYOUTS: dict[object, Layout] = {}
_LAYOUTS_LOCK = threading.Lock()


def layout_of(cell: Cell, dtype: type[np.floating[Any]], watched: Sequence[str] = ()) -> Layout:
    """The last few are kept, since tables and a settled rest take longer to make than a trial to run."""
    key = dynamics_key(cell), cell.model, dtype, tuple(watched)
    with _LAYOUTS_LOCK:
        _LAYOUTS[key] = _LAYOUTS.pop(key) if key in _LAYOUTS else Layout(cell, dtype, watched)
        if len(_LAYOUTS) > _KEPT_LAYOUTS:
            del _LAYOUTS[next(iter(_LAYOUTS))]
        return _LAYOUTS[key]


def _cable(cell: Cell, plan: Schedule, sites: Integers, real: type[np.floating[Any]]) -> Cable:
    capacity, passive, transfer = np.zeros((3, len(plan.parent)))
    capacity[plan.node_of] = cell.compartments.capacitance / cell.biophysics.dt
    passive[plan.node_of] = capacity[plan.node_of] + membrane_of(cell).leak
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
        threshold=float(cell.spiking.threshold - cell.biophysics.rest),
        limit=VOLTAGE_LIMIT,
    )


def _receptors(cell: Cell, sites: Integers, real: type[np.floating[Any]]) -> Receptors:
    biophysics = cell.biophysics
    receptors = (biophysics.ampa, biophysics.nmda, biophysics.gaba)
    rates = biophysics.dt / np.array([(receptor.decay, receptor.rise) for receptor in receptors]).ravel()
    block_steps = min(_LONGEST_BLOCK, int(_LARGEST_EXPONENT / rates.max()))
    decay = np.exp(-np.outer(np.arange(block_steps + 1), rates))
    return Receptors(
        node=sites.astype(np.uint32),
        decay=decay.astype(real),
        kick=(np.outer(receptor_amplitudes(biophysics), (1, -1)).ravel() / decay).astype(real),
        reversal=np.array([receptor.reversal - biophysics.rest for receptor in receptors], real),
        magnesium_slope=real(MAGNESIUM_SLOPE),
        magnesium_offset=real(MAGNESIUM_SLOPE * biophysics.rest - math.log(MAGNESIUM_BLOCK)),
    )
