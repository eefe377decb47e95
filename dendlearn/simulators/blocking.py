"""Which conductances make a cell spike. Names do not tell, so each is tried under a voltage clamp."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from dendlearn.cell.cell import Cell, blockable, membrane_of
from dendlearn.cell.membrane import Group
from dendlearn.nmodl.patch import INITIAL_VOLTAGE
from dendlearn.nmodl.terms import leaves

_HOLDING, _TEST = -80.013, -20.013  # mV; at a round number, many a rate's formula is 0/0
_DT = 0.025  # ms
_GROWTH = 10.0  # times its size at the holding voltage, from which a current counts as opened

_Current = tuple[str, str]  # its name, and the parameter that scales it


def spike_densities(cell: Cell) -> list[str]:
    """Those of the inward currents, calcium's apart, that a depolarisation opens within 1 ms."""
    opened = (pair for group in membrane_of(cell).groups for pair in _opened(cell, group, 1.0))
    return sorted({density for current, density in opened if not current.lower().startswith("ica")})


def regenerative_densities(cell: Cell) -> set[str]:
    """Those of all inward currents that it opens within 10 ms."""
    return {density for group in membrane_of(cell).groups for _, density in _opened(cell, group, 10.0)}


def _opened(cell: Cell, group: Group, duration: float) -> Iterator[_Current]:
    membrane, places = membrane_of(cell), group.compartments[blockable(cell)[group.compartments]]
    if not len(places):
        return
    patch = replace(group, started=frozenset()).equations()  # so that the states start at the holding voltage

    def step(states: list[Any], v: float, **others: Any) -> tuple[list[Any], dict[str, Any]]:
        old = {f"old {name}": state for name, state in zip(patch.initial, states, strict=True)}
        values = [*patch.step.carried.values(), *patch.currents.values()]
        found = membrane.evaluate(values, places, v=v, dt=_DT, **old, **others, **{INITIAL_VOLTAGE: _HOLDING})
        return found[: len(states)], dict(zip(patch.currents, found[len(states) :], strict=True))

    states = membrane.evaluate(list(patch.initial.values()), places, **{INITIAL_VOLTAGE: _HOLDING})
    holding = step(states, _HOLDING)[1]
    opened: dict[str, list[Any]] = {}  # each such current, with the states in which it was last open
    for _ in range(round(duration / _DT)):
        after, currents = step(states, _TEST)
        opened |= {key: states for key, now in currents.items() if np.any(now < -_GROWTH * abs(holding[key]))}
        states = after
    for name, states in opened.items():
        given = [leaf.label for leaf in leaves([patch.currents[name]]) if leaf.operation == "given"]
        own = [one for one in given if np.ndim(membrane.values.get(one, 0)) and one not in ("area", "diam")]
        zeroing = [one for one in own if not np.any(step(states, _TEST, **{one: 0.0})[1][name])]
        yield from [(name, one) for one in sorted(zeroing, key=lambda one: not one.startswith("g"))[:1]]
