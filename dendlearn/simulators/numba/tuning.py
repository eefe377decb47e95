"""Parameters that the solver must keep apart from the rest, since they differ by lane or are differentiated."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from dendlearn.cell.compartments import S_PER_MS, Compartments
from dendlearn.cell.membrane import Membrane
from dendlearn.nmodl.patch import INITIAL_VOLTAGE, Patch, Step
from dendlearn.nmodl.terms import Graph, divide
from dendlearn.simulators.numba.schedule import NO_NODE, Schedule
from dendlearn.support.arrays import Floats, Integers

LaneValues = Mapping[str, Floats]  # by name: [lane, compartment]


@dataclass(frozen=True, slots=True)
class Tuning:
    """The generated code depends on these names, and not on any value."""

    by_lane: frozenset[str] = frozenset()
    differentiated: frozenset[str] = frozenset()

    @property
    def names(self) -> frozenset[str]:
        return self.by_lane | self.differentiated

    @property
    def has_leak(self) -> bool:
        return not self.names.isdisjoint({"g_pas", "e_pas"})

    def among(self, names: set[str]) -> "Tuning":
        return Tuning(self.by_lane & names, self.differentiated & names)


UNTUNED = Tuning()


def passive_patches(membrane: Membrane, tuning: Tuning) -> list[tuple[Integers, Patch]]:
    """A tuned leak or capacitance leaves the cable, and is a patch like any mechanism. Each with its compartments."""
    patches: list[tuple[Integers, Patch]] = []
    if tuning.has_leak and membrane.leaks_in_cable.any():
        patches.append((np.flatnonzero(membrane.leaks_in_cable), _leak()))
    if "cm" in tuning.names:
        patches.append((np.arange(len(membrane.leaks_in_cable)), _capacitance()))
    return patches


@cache
def _leak() -> Patch:
    leaf = (graph := Graph()).leaf
    conductance, voltages = leaf("given", "g_pas"), (leaf("given", INITIAL_VOLTAGE), leaf("v"))
    first, step = (Step({}, conductance * (v - leaf("given", "e_pas")), conductance) for v in voltages)
    return Patch(graph, {}, first, step, {}, [])


@cache
def _capacitance() -> Patch:
    """To an implicit step it is a conductance that passes no current at the old voltage."""
    leaf = (graph := Graph()).leaf
    step = Step({}, 0.0, divide(S_PER_MS * leaf("given", "cm"), leaf("given", "dt")))
    return Patch(graph, {}, step, step, {}, [])


def resistance_per_resistivity(compartments: Compartments, resistivity: Floats, plan: Schedule) -> Any:
    """A sparse `[node, compartment]`, which gives each node's GΩ to its parent from the compartments' Ra."""
    from scipy import sparse

    owners = compartments.link_owners[used := plan.link_node != NO_NODE]
    halves = compartments.half_resistance[owners]
    resistance = np.array([link[2] for link in compartments.links])[used]
    parts = resistance[:, None] * halves / halves.sum(axis=1, keepdims=True) / resistivity[owners]
    places = plan.link_node[used].repeat(2), owners.ravel()
    return sparse.csr_matrix((parts.ravel(), places), (len(plan.parent), len(compartments)))
