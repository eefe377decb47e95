"""Free parameters, which differ by lane or are differentiated, and so cannot be folded into constants."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np

from dendlearn.cell.cell import Cell, membrane_of
from dendlearn.cell.compartments import S_PER_MS, Compartments
from dendlearn.nmodl.implicit import GAMMA, RISE
from dendlearn.nmodl.patch import START_VOLTAGE, Patch, Step, patch_equations
from dendlearn.nmodl.terms import Term, divide
from dendlearn.simulators.settings import FreeParameters
from dendlearn.simulators.solver.schedule import NO_NODE, Schedule
from dendlearn.support.arrays import Booleans, Floats, Integers

_MOST_EXACT = 64  # compartments

LaneValues = Mapping[str, Floats]  # by name: [lane, compartment], or one row for all lanes


def membrane_patches(
    cell: Cell, watched: Sequence[str], free: FreeParameters, is_implicit: bool
) -> list[tuple[Integers, Patch]]:
    """Each with its compartments. A free leak or capacitance leaves the cable, and joins the mechanisms."""
    membrane, exact = membrane_of(cell), exactly_differentiated(cell, free)
    groups = [(group.compartments, group.equations(watched, is_implicit)) for group in membrane.groups]
    leaks, has_capacitance = membrane.leaks_in_cable & free.has_leak, "cm" in free.names
    is_bare = leaks | has_capacitance
    for compartments, _ in groups:
        is_bare[compartments] = False
    return [
        (some, _with_passive(patch, has_leak, has_capacitance, is_implicit))
        for compartments, patch in [*groups, (np.flatnonzero(is_bare), _bare())]
        for has_leak, is_exact in product((False, True), repeat=2)
        if len(some := compartments[(leaks[compartments] == has_leak) & (exact[compartments] == is_exact)])
    ]


def exactly_differentiated(cell: Cell, free: FreeParameters) -> Booleans:
    """Where spikes start. A table's slopes are up to 1% off, which the timing of spikes magnifies tenfold."""
    compartments = cell.compartments
    candidates = np.flatnonzero(np.isin(compartments.region, ("soma", "axon")) & free.is_through_spikes)
    nearest = candidates[np.argsort(compartments.distance[candidates], kind="stable")[:_MOST_EXACT]]
    return np.isin(np.arange(len(compartments)), nearest)


def _bare() -> Patch:
    return patch_equations((), (), frozenset(), ())


@lru_cache(128)
def _with_passive(patch: Patch, has_leak: bool, has_capacitance: bool, is_implicit: bool) -> Patch:
    leaf = patch.graph.leaf
    leak = leaf("given", "g_pas") if has_leak else 0.0
    # To an implicit step, a capacitance is a conductance that passes no current at the origin: for NEURON, the old v.
    length, rise = (leaf(GAMMA), leaf(RISE)) if is_implicit else (leaf("given", "dt"), 0.0)
    charging = divide(S_PER_MS * leaf("given", "cm"), length) if has_capacitance else 0.0

    def loaded(step: Step, v: Term) -> Step:
        current = step.current + leak * (v - leaf("given", "e_pas")) + charging * rise
        return Step(step.carried, current, step.conductance + (leak + charging))

    first, step = loaded(patch.first, leaf("given", START_VOLTAGE)), loaded(patch.step, leaf("v"))
    return replace(patch, first=first, step=step) if has_leak or has_capacitance else patch


def resistance_per_resistivity(compartments: Compartments, resistivity: Floats, plan: Schedule) -> Any:
    """A sparse `[node, compartment]`, which gives each node's GΩ to its parent from the compartments' Ra."""
    from scipy import sparse

    owners = compartments.link_owners[used := plan.link_node != NO_NODE]
    halves = compartments.half_resistance[owners]
    resistance = np.array([link[2] for link in compartments.links])[used]
    parts = resistance[:, None] * halves / halves.sum(axis=1, keepdims=True) / resistivity[owners]
    places = plan.link_node[used].repeat(2), owners.ravel()
    return sparse.csr_matrix((parts.ravel(), places), (len(plan.parent), len(compartments)))
