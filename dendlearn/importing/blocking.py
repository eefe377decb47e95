"""Which conductances make a cell spike. Names do not tell, so each is tried under a voltage clamp."""

from typing import Any

import numpy as np

from dendlearn.cell.membrane import Group, Membrane
from dendlearn.nmodl.patch import INITIAL_VOLTAGE
from dendlearn.nmodl.terms import leaves

_HOLDING, _TEST = -80.0, -20.0  # mV
_STEPS, _DT = 40, 0.025  # ms
_GROWTH = 10.0


def spike_densities(membrane: Membrane) -> list[str]:
    """Those of the blockable inward currents, calcium's apart, that a depolarisation opens within 1 ms."""
    return sorted({name for group in membrane.groups for name in _of_group(membrane, group)})


def _of_group(membrane: Membrane, group: Group) -> list[str]:
    places, patch = group.compartments[membrane.blockable[group.compartments]], group.equations()
    if not len(places):
        return []

    def step(states: list[Any], v: float, **others: Any) -> tuple[list[Any], dict[str, Any]]:
        old = {f"old {name}": state for name, state in zip(patch.initial, states, strict=True)}
        values = [*patch.step.carried.values(), *patch.currents.values()]
        found = membrane.evaluate(values, places, v=v, dt=_DT, **old, **others, **{INITIAL_VOLTAGE: _HOLDING})
        return found[: len(states)], dict(zip(patch.currents, found[len(states) :], strict=True))

    states = membrane.evaluate(list(patch.initial.values()), places, **{INITIAL_VOLTAGE: _HOLDING})
    holding = step(states, _HOLDING)[1]
    opened: dict[str, list[Any]] = {}  # each such current, with the states in which it was last open
    for _ in range(_STEPS):
        after, currents = step(states, _TEST)
        opened |= {
            name: states for name in currents if np.any(currents[name] < -_GROWTH * np.abs(holding[name]))
        }
        states = after
    densities = []
    for name, states in opened.items():
        given = [leaf.label for leaf in leaves([patch.currents[name]]) if leaf.operation == "given"]
        own = [one for one in given if np.ndim(membrane.values.get(one, 0)) and one not in ("area", "diam")]
        zeroing = [one for one in own if not np.any(step(states, _TEST, **{one: 0.0})[1][name])]
        if not name.lower().startswith("ica"):
            densities += sorted(zeroing, key=lambda one: not one.startswith("g"))[:1]
    return densities
