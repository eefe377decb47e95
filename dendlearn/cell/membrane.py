"""Which mechanisms each compartment has, and with what values. Every cell's channels take this one form."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import compress
from typing import Any

import numpy as np

from dendlearn.nmodl.mechanism import Mechanism, ion_variables
from dendlearn.nmodl.patch import Patch, in_neuron_order, patch_equations
from dendlearn.nmodl.phases import Ion
from dendlearn.nmodl.terms import Term, Value, evaluate
from dendlearn.support.arrays import Booleans, Integers
from dendlearn.support.errors import InputError
from dendlearn.support.locations import data_folder

HOLDING = "dl_holding"  # the mechanism that carries a holding current

Sources = dict[str, str]  # NMODL by file name


@dataclass(frozen=True, eq=False)
class Group:
    """Compartments with the same mechanisms and ion styles, in which the same variables have a start."""

    compartments: Integers
    mechanisms: tuple[Mechanism, ...]
    ions: tuple[Ion, ...]
    untabled: frozenset[str]
    started: frozenset[str]

    def equations(self, watched: Sequence[str] = (), is_implicit: bool = False) -> Patch:
        known = self.variables() if watched else []
        recorded = tuple(name for name in watched if name in known)
        return patch_equations(self.mechanisms, self.ions, self.untabled, recorded, self.started, is_implicit)

    def variables(self) -> list[str]:
        """Those that can be recorded, by NEURON's names."""
        ionic = [name for ion in self.ions for name in ion_variables(ion.name)]
        return ionic + [
            key
            for one in self.mechanisms
            if one.name != HOLDING
            for name, variable in one.variables.items()
            if (name in one.listed or name in one.currents or variable.kind == "STATE")
            and not one.is_shared(name)
            if name in one.listed or not one.is_ionic(name)
            for key in one.keys(name)
        ]


@dataclass(frozen=True, eq=False)
class Membrane:
    inserted: dict[Mechanism, Booleans]  # in which compartments
    groups: list[Group]
    values: dict[str, Any]  # by NEURON's name and in its unit: a number, or one per compartment
    leaks_in_cable: Booleans  # where pas reverses at `rest`, so that the cable solve takes it at no cost
    start: dict[str, Any]  # given values that are no parameters: the initial states and holding currents

    def mechanism(self, name: str) -> Mechanism:
        return next(one for one in self.inserted if one.name == name)

    def given(self, name: str, compartments: Integers) -> Any:
        """A variable that no one has set has the value that its file declares."""
        value = self.values.get(name, self.start.get(name))
        if value is None:
            declared = ((one, *item) for one in self.inserted for item in one.variables.items())
            defaults = (variable.default for one, own, variable in declared if name in one.keys(own))
            return next(defaults, 0.0)
        if np.ndim(value) and np.isnan(value[compartments]).any():
            raise InputError(f"{name} has a value in some sections with its mechanism, but not in all.")
        return value[compartments] if np.ndim(value) else value

    def evaluate(self, values: Sequence[Value], compartments: Integers, **others: Any) -> list[Any]:
        """`others` take the place of given values, and give the other leaves: by label, or else by kind."""

        def leaf(term: Term) -> Any:
            name = term.label if term.operation == "given" else f"{term.operation} {term.label or ''}".strip()
            return others[name] if name in others else self.given(name, compartments)

        return evaluate(values, leaf)


@cache
def published_mod_files() -> Sources:
    return {path.name: path.read_text(encoding="utf-8") for path in data_folder("mechanisms").glob("*.mod")}


def group_compartments(
    inserted: dict[Mechanism, Booleans],
    styles: dict[tuple[str, float], Integers],
    started: dict[str, Booleans],
    untabled: frozenset[str] = frozenset(),
) -> list[Group]:
    """`styles` has each compartment's ion_style, or −1, by the ion's name and charge."""
    if not inserted:
        return []
    table = np.array([*inserted.values(), *styles.values(), *started.values()]).T
    kinds, kind_of = np.unique(table, axis=0, return_inverse=True)
    groups = []
    for number, kind in enumerate(kinds.tolist()):
        own_styles = kind[len(inserted) :]
        own_starts = frozenset(compress(started, own_styles[len(styles) :]))
        ions = tuple(Ion(*ion, style) for ion, style in zip(styles, own_styles, strict=False) if style >= 0)
        if own := list(compress(inserted, kind)):
            places = np.flatnonzero(kind_of.ravel() == number)
            groups.append(Group(places, in_neuron_order(own), ions, untabled, own_starts))
    return groups
