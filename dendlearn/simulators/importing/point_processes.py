"""A model's own electrodes and synapses: which are its experiment's input, and which are part of the cell."""

import re
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np

from dendlearn.nmodl.text import without_comments
from dendlearn.simulators.neuron.mechanisms import import_neuron
from dendlearn.support.arrays import Booleans

_NO_CURRENT = 1e-9  # nA


def kind_of(process: Any) -> str:
    return str(process.hname()).partition("[")[0]


@cache
def _code(kind: str) -> str:
    kinds = import_neuron().MechanismType(1)
    kinds.select(kind)
    return without_comments(kinds.code())


def _listed(kind: str, keywords: str) -> list[str]:
    lists = re.findall(rf"\b(?:{keywords})\s+(\w+(?:\s*,\s*\w+)*)", _code(kind))
    return re.findall(r"\w+", " ".join(lists))


def is_electrode(kind: str) -> bool:
    return bool(_listed(kind, "ELECTRODE_CURRENT"))


@cache
def is_gap_junction(kind: str) -> bool:
    """Its current follows the difference from a voltage elsewhere, by a POINTER or ParallelContext's transfer."""
    other = "|".join([*_listed(kind, "POINTER"), "vgap", "vpeer"])
    return bool(re.search(rf"\bv\s*-\s*({other})\b|\b({other})\s*-\s*v\b", _code(kind)))


@cache
def _currents(kind: str) -> list[str]:
    ionic = [name for name in _listed(kind, "WRITE") if name.startswith("i")]
    return _listed(kind, "NONSPECIFIC_CURRENT|ELECTRODE_CURRENT") + ionic


def current_pointers(process: Any) -> list[Any]:
    return [
        getattr(process, f"_ref_{name}") for name in _currents(kind_of(process)) if hasattr(process, name)
    ]


def current_meter(processes: Sequence[Any]) -> Callable[[], Booleans]:
    """A function that tells which of them carry a current at that moment."""
    h = import_neuron()
    owners = [(number, pointer) for number, one in enumerate(processes) for pointer in current_pointers(one)]
    if not owners:
        return lambda: np.zeros(len(processes), bool)
    pointers, values = h.PtrVector(len(owners)), h.Vector(len(owners))
    for position, (_, pointer) in enumerate(owners):
        pointers.pset(position, pointer)
    numbers = np.array([number for number, _ in owners])

    def carrying() -> Booleans:
        pointers.gather(values)
        return np.bincount(numbers, np.abs(values.to_python()), len(processes)) > _NO_CURRENT

    return carrying


def cut_off_outside_events(sections: Sequence[Any], processes: Sequence[Any]) -> None:
    """Events that the cell sends to itself go on."""
    own, tree = {one.hname() for one in processes}, set(sections)
    for connection in import_neuron().List("NetCon"):
        target, source, place = connection.syn(), connection.pre(), connection.preseg()
        is_own = source.hname() in own if source is not None else place is not None and place.sec in tree
        if target is not None and target.hname() in own and not is_own:
            connection.active(False)
