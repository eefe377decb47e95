"""A cell's passive cable as a circuit, and smaller circuits that load the kept nodes alike."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dendlearn.cell.cell import Cell, membrane_of
from dendlearn.cell.compartments import Link
from dendlearn.morphology.tree import SOMA
from dendlearn.simulators.settings import NONE_FREE, FreeParameters
from dendlearn.support.arrays import Booleans, Floats, Integers

DROPPED = -1

_LEAST_RESISTANCE = 1e-8  # GΩ; it stands in for none, which a matrix of conductances cannot hold
_MOST_RESISTANCE = 1e12  # GΩ, between nodes that are too far apart to feel each other
_MODES = 6
_SLOWEST = 0.5  # ms by which a node that is left out may lag
_NEAR_SPIKES = 100  # times less, where a spike arrives whole
_SPIKE_RATE = 2.0  # per ms


@dataclass(frozen=True, slots=True)
class Circuit:
    """A tree. Node 0 is the soma, and nodes beyond the arrays are junctions without membrane."""

    links: list[Link]
    capacitance: Floats  # pF
    leak: Floats  # nS
    node_of: Integers  # by compartment, or DROPPED


def whole_circuit(cell: Cell, free: FreeParameters = NONE_FREE) -> Circuit:
    """Without what `membrane_patches` takes over."""
    compartments = cell.compartments
    capacitance = compartments.capacitance * ("cm" not in free.names)
    leak = np.where(membrane_of(cell).leaks_in_cable & (not free.has_leak), compartments.leak, 0.0)
    return Circuit(compartments.links, capacitance, leak, np.arange(len(compartments)))


def condensed(circuit: Circuit, wanted: Booleans, active: Booleans) -> Circuit:
    """Keep the wanted compartments, and so many others that none left out lags by much.

    Dropped nodes are taken to be at the steady state that the kept ones give them. So a steady current has
    exactly the same effect as before. Cable that a spike in an active compartment charges may hardly lag at all.
    """
    if not wanted[SOMA + 1 :].any():
        return circuit if len(wanted) <= _MODES + 1 else _modes(_Matrices(circuit), len(circuit.node_of))
    matrices = _Matrices(circuit)
    kept = np.zeros(len(matrices.leak), bool)
    kept[: len(wanted)] = wanted
    slowest = _SLOWEST / (1 + _NEAR_SPIKES * matrices.reach_of(np.flatnonzero(active)) ** 2)
    while True:
        kept |= matrices.forks_between(kept)
        if kept.all():
            return circuit
        dropped = _DroppedCable(matrices, kept)
        if not len(slow := dropped.slowest_nodes(slowest)):
            return dropped.folded(len(circuit.node_of))
        kept[slow] = True


class _Matrices:
    """The circuit as C dv/dt = −G v, with its tree rooted at the soma."""

    def __init__(self, circuit: Circuit) -> None:
        from scipy import sparse

        size = len(circuit.links) + 1
        self.capacitance, self.leak = (
            np.pad(values, (0, size - len(values))) for values in (circuit.capacitance, circuit.leak)
        )
        one, other, resistance = np.reshape(circuit.links, (-1, 3)).T
        ends = one.astype(np.int32), other.astype(np.int32)
        axial = sparse.coo_matrix((1 / np.maximum(resistance, _LEAST_RESISTANCE), ends), (size, size))
        self.axial = (axial + axial.T).tocsr()
        self.conductance = (sparse.diags(self.leak + self.axial @ np.ones(size)) - self.axial).tocsr()
        self.downwards, self.parent = sparse.csgraph.breadth_first_order(self.axial, SOMA)

    def reach_of(self, sources: Integers) -> Floats:
        """The share of a spike in these nodes that arrives at each node."""
        from scipy import sparse

        reach, others = np.ones(len(self.leak)), np.setdiff1d(np.arange(len(self.leak)), sources)
        if len(others):
            matrix = (self.conductance + sparse.diags(_SPIKE_RATE * self.capacitance)).tocsr()[others][
                :, others
            ]
            reach[others] = _factorised(matrix)(self.axial[others][:, sources] @ reach[sources])
        return reach

    def forks_between(self, kept: Booleans) -> Booleans:
        """Without these, the kept nodes would no longer form a tree."""
        leads_to_kept, branches, parent = kept.tolist(), [0] * len(kept), self.parent.tolist()
        for node in self.downwards[:0:-1].tolist():
            if leads_to_kept[node]:
                leads_to_kept[parent[node]] = True
                branches[parent[node]] += 1
        return np.array(branches) > 1


class _DroppedCable:
    """The connected pieces of dropped cable. Each has a kept node above it, and at most one below."""

    def __init__(self, matrices: _Matrices, kept: Booleans) -> None:
        from scipy.sparse.csgraph import connected_components

        self._matrices, self._kept, self._dropped = matrices, np.flatnonzero(kept), np.flatnonzero(~kept)
        inner = matrices.conductance[self._dropped][:, self._dropped]
        self._solve = _factorised(inner)
        self._count, self._piece = connected_components(inner, directed=False)

    def slowest_nodes(self, limit: Floats) -> Integers:
        """Of each piece, if its time constant with the kept nodes clamped is over that node's limit."""
        lag = self._solve(self._matrices.capacitance[self._dropped]) / limit[self._dropped]
        order = np.lexsort((-lag, self._piece))
        worst = order[self._piece[order].searchsorted(np.arange(self._count))]
        return self._dropped[worst[lag[worst] > 1]]

    def folded(self, compartments: int) -> Circuit:
        from scipy import sparse

        matrices, kept = self._matrices, self._kept
        response = self._responses()
        between = matrices.axial[kept][:, kept] + matrices.axial[kept][:, self._dropped] @ response
        shares = response @ np.ones(len(kept))
        node_of = np.full(len(matrices.leak), DROPPED)
        node_of[kept] = np.arange(len(kept))
        upper = self._nearest_kept_above(node_of)[kept[1:]]
        coupling = np.asarray(sparse.csr_matrix(between)[upper, node_of[kept[1:]]]).ravel()
        resistance = 1 / np.maximum(coupling, 1 / _MOST_RESISTANCE)
        return Circuit(
            links=list(zip(upper.tolist(), range(1, len(kept)), resistance.tolist(), strict=True)),
            capacitance=matrices.capacitance[kept]
            + response.T @ (matrices.capacitance[self._dropped] * shares),
            leak=matrices.leak[kept] + response.T @ matrices.leak[self._dropped],
            node_of=node_of[:compartments],
        )

    def _responses(self) -> Any:
        """Each dropped node's steady voltage per mV at each kept one. Two solves serve all pieces."""
        from scipy import sparse

        ties = self._matrices.axial[self._dropped][:, self._kept].tocoo()
        is_above = self._matrices.parent[self._dropped[ties.row]] == self._kept[ties.col]
        shape, parts = (len(self._dropped), len(self._kept)), []
        for side in (is_above, ~is_above):
            end = np.zeros(self._count, int)
            end[self._piece[ties.row[side]]] = ties.col[side]
            voltage = self._solve(np.bincount(ties.row[side], ties.data[side], shape[0]).astype(float))
            parts.append(sparse.csr_matrix((voltage, (np.arange(shape[0]), end[self._piece])), shape))
        return parts[0] + parts[1]

    def _nearest_kept_above(self, node_of: Integers) -> Integers:
        above, parent, number = [0] * len(node_of), self._matrices.parent.tolist(), node_of.tolist()
        for node in self._matrices.downwards[1:].tolist():
            above[node] = above[parent[node]] if number[parent[node]] == DROPPED else number[parent[node]]
        return np.array(above)


def _modes(matrices: _Matrices, compartments: int) -> Circuit:
    """The soma alone, with a resistor and a capacitor for each mode of the cable that hangs on it.

    The modes are those of the cable's responses to a clamp at rates from 0 to 30 per ms, so its admittance is
    exact at these rates.
    """
    from scipy import linalg, sparse

    inner, capacitance = matrices.conductance[1:, 1:], matrices.capacitance[1:]
    ties = matrices.axial[SOMA, 1:].toarray().ravel()
    steady = _factorised(inner)(ties)
    charge = capacitance * steady
    rates = np.append(0, np.geomspace(0.2, 30, _MODES - 1))
    responses = np.column_stack([_factorised(inner + sparse.diags(r * capacitance))(charge) for r in rates])
    basis = linalg.orth(responses / np.linalg.norm(responses, axis=0), rcond=1e-6)
    time_constants, shapes = linalg.eigh(basis.T @ (capacitance[:, None] * basis), basis.T @ (inner @ basis))
    capacitances = (charge @ basis @ shapes) ** 2 / time_constants
    instant = max(0.0, charge @ steady - capacitances.sum())  # of the modes that are too fast to keep
    node_of = np.full(compartments, DROPPED)
    node_of[SOMA] = 0
    return Circuit(
        links=[(0, mode, float(r)) for mode, r in enumerate(time_constants / capacitances, 1)],
        capacitance=np.append(matrices.capacitance[SOMA] + instant, capacitances),
        leak=np.append(matrices.leak[SOMA] + matrices.leak[1:] @ steady, 0 * capacitances),
        node_of=node_of,
    )


def _factorised(matrix: Any) -> Any:
    """This ordering takes a tree from its tips inwards, so nothing fills in."""
    from scipy.sparse.linalg import splu

    return splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).solve
