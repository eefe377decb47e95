"""A trial's first step, as terms in the given values. NEURON advances no state in it, so it is no routine."""

from functools import lru_cache

from dendlearn.nmodl.calculus import adjoints
from dendlearn.nmodl.patch import START_VOLTAGE, Patch
from dendlearn.nmodl.terms import Value
from dendlearn.simulators.codegen.routines import REFERENCE, node_load


def first_step_values(patch: Patch) -> list[Value]:
    """The states that it leaves, and then y and b."""
    v = patch.graph.leaf("given", START_VOLTAGE) - patch.graph.leaf("given", REFERENCE)
    return [*patch.first.carried.values(), *node_load(patch, *patch.first[1:], v)]


@lru_cache(64)
def first_step_adjoint(patch: Patch, names: frozenset[str]) -> dict[str, Value]:
    """The derivative by each parameter that has an effect.

    Its leaves are the "worth" of each state, the worth of an "inflow" of current, and the "new" voltage.
    """
    leaf, (*states, y, b) = patch.graph.leaf, first_step_values(patch)
    seeds = [(state, leaf("worth", name)) for name, state in zip(patch.initial, states, strict=True)]
    found = adjoints(
        [*seeds, (b - y * leaf("new"), leaf("inflow"))], [leaf("given", n) for n in sorted(names)]
    )
    return {name: term for name, term in zip(sorted(names), found, strict=True) if term != 0.0}
