"""Which mechanisms each compartment has, and with what values. Every cell's channels take this one form."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import compress
from typing import Any

import numpy as np

from dendlearn.cell.biophysics import Biophysics, published_densities
from dendlearn.cell.channel_nmodl import generate_nmodl, mechanism_name
from dendlearn.cell.channels import density_profile
from dendlearn.cell.compartments import S_PER_MS, Compartments, passive_values, tuned_values
from dendlearn.cell.imported import LEAK, ImportedModel
from dendlearn.cell.imported_shape import by_compartment, holding_currents, range_values
from dendlearn.nmodl.mechanism import Mechanism, ion_variables, parse_mechanism
from dendlearn.nmodl.patch import (
    INITIAL_VOLTAGE,
    START_VOLTAGE,
    Patch,
    in_neuron_order,
    patch_equations,
    start_key,
)
from dendlearn.nmodl.phases import Ion
from dendlearn.nmodl.terms import Term, Value, evaluate
from dendlearn.nmodl.text import refusal
from dendlearn.support.arrays import Booleans, Integers
from dendlearn.support.errors import InputError
from dendlearn.support.locations import data_folder

# A holding current is one more mechanism, so that every method and gradient has it. 1 nA/µm² is 100 mA/cm².
_HOLDING = "dl_holding"
_HOLDING_SOURCE = """NEURON { SUFFIX dl_holding NONSPECIFIC_CURRENT i RANGE amp }
PARAMETER { amp (nA) }
BREAKPOINT { i = -100 * amp / area }
"""


@dataclass(frozen=True, eq=False)
class Group:
    """Compartments with the same mechanisms and ion styles, in which the same variables have a start."""

    compartments: Integers
    mechanisms: tuple[Mechanism, ...]
    ions: tuple[Ion, ...]
    untabled: frozenset[str]
    started: frozenset[str]

    def equations(self, watched: Sequence[str] = ()) -> Patch:
        known = self.variables() if watched else {}
        return patch_equations(
            self.mechanisms, self.ions, self.untabled, tuple(n for n in watched if n in known), self.started
        )

    def variables(self) -> list[str]:
        """Those that can be recorded, by NEURON's names."""
        ionic = [name for ion in self.ions for name in ion_variables(ion.name)]
        return ionic + [
            key
            for one in self.mechanisms
            if one.name != _HOLDING
            for name, variable in one.variables.items()
            if (name in one.listed or name in one.currents or variable.kind == "STATE")
            and not one.is_shared(name)
            if name in one.listed or not one.is_ionic(name)
            for key in one.keys(name)
        ]


@dataclass(frozen=True, eq=False)
class Membrane:
    mechanisms: dict[str, Mechanism]
    inserted: dict[str, Booleans]  # by mechanism and compartment
    groups: list[Group]
    values: dict[str, Any]  # by NEURON's name and in its unit: a number, or one per compartment
    leaks_in_cable: Booleans  # where pas reverses at `rest`, so that the cable solve takes it at no cost
    start: dict[
        str, Any
    ]  # given values that are no parameters: those under `start_key`, and holding currents

    def given(self, name: str, compartments: Integers) -> Any:
        """A variable that no one has set has the value that its file declares."""
        value = self.values.get(name, self.start.get(name))
        if value is None:
            mechanisms = self.mechanisms.values()
            defaults = (
                v.default for one in mechanisms for n, v in one.variables.items() if name in one.keys(n)
            )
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


def build_membrane(biophysics: Biophysics, compartments: Compartments) -> Membrane:
    shared = {"dt": biophysics.dt, "area": compartments.area}
    if biophysics.imported:
        return _imported(biophysics.imported, biophysics.rest, compartments, shared)
    channels: list[tuple[str, Mechanism, Mapping[str, str | float]]] = [
        (name, _published(f"dl_{name}"), by_region)
        for name, by_region in published_densities(biophysics).items()
    ]
    for channel in biophysics.channels:
        mechanism = parse_mechanism(generate_nmodl(channel), f"{mechanism_name(channel)}.mod")
        channels.append((channel.name, mechanism, channel.density))
    mechanisms = {mechanism.name: mechanism for _, mechanism, _ in channels}
    gbar = {
        mechanism.name: S_PER_MS
        * density_profile(name, by_region, compartments.region, compartments.distance)
        for name, mechanism, by_region in channels
    }
    inserted = {name: density > 0 for name, density in gbar.items()}
    values: dict[str, Any] = shared | {INITIAL_VOLTAGE: biophysics.rest}
    values |= passive_values(biophysics, compartments.region)
    for one in mechanisms.values():
        declared = {one.keys(n)[0]: v.default for n, v in one.variables.items() if v.kind == "PARAMETER"}
        values |= {key: np.full(len(compartments), default) for key, default in declared.items()}
    values |= {f"gbar_{name}": density for name, density in gbar.items()}
    values |= tuned_values(biophysics, len(compartments))
    leaks_in_cable = values["e_pas"] == biophysics.rest
    if not leaks_in_cable.all():
        mechanisms["pas"], inserted["pas"] = parse_mechanism(LEAK, "pas.mod"), ~leaks_in_cable
    groups = _groups(mechanisms, inserted, {}, frozenset(), {})
    start = {START_VOLTAGE: biophysics.rest}
    return Membrane(mechanisms, inserted, groups, values, leaks_in_cable, start)


@cache
def _published(name: str) -> Mechanism:
    return parse_mechanism(
        (data_folder("mechanisms") / f"{name}.mod").read_text(encoding="utf-8"), f"{name}.mod"
    )


def _imported(
    model: ImportedModel, rest: float, compartments: Compartments, shared: dict[str, Any]
) -> Membrane:
    sections, document = model.sections, model.document
    names = dict.fromkeys(name for section in sections for name in section["values"])
    values = document["globals"] | {name: range_values(model, name) for name in names} | shared
    values["Ra"] = by_compartment(model, [float(s["Ra"]) for s in sections])
    inserted = {
        name: by_compartment(model, [name in s["mechanisms"] for s in sections]) for name in model.mechanisms
    }
    leaks_in_cable = np.zeros(len(compartments), bool)
    if "pas" in inserted and model.mechanisms["pas"].source == LEAK:
        leaks_in_cable = inserted["pas"] & (values["e_pas"] == rest)
        inserted["pas"] = inserted["pas"] & ~leaks_in_cable
    styles = {
        (name, charge): by_compartment(model, [s["ion_styles"].get(name, -1) for s in sections])
        for name, charge in document["ions"].items()
    }
    untabled = frozenset(name for name in inserted if not values.get(f"usetable_{name}", 1))
    names = dict.fromkeys(name for section in sections for name in section.get("start", ()) if name != "v")
    start = {start_key(name): range_values(model, name, "start") for name in names}
    started = {name: ~np.isnan(start[start_key(name)]) for name in names}
    voltage = range_values(model, "v", "start")
    start[START_VOLTAGE] = np.where(np.isnan(voltage), values[INITIAL_VOLTAGE], voltage)
    mechanisms, present = dict(model.mechanisms), dict(inserted)
    if (holding := holding_currents(model, compartments)).any():
        mechanisms[_HOLDING] = parse_mechanism(_HOLDING_SOURCE, f"{_HOLDING}.mod")
        present[_HOLDING], start[f"amp_{_HOLDING}"] = holding != 0, holding
    groups = _groups(mechanisms, present, styles, untabled, started)
    membrane = Membrane(
        model.mechanisms,
        inserted,
        groups,
        values,
        leaks_in_cable,
        start,
    )
    _require_alike(membrane)
    return membrane


def _groups(
    mechanisms: dict[str, Mechanism],
    inserted: dict[str, Any],
    styles: dict[tuple[str, float], Any],
    untabled: frozenset[str],
    started: dict[str, Booleans],
) -> list[Group]:
    if not inserted:
        return []
    kinds, kind_of = np.unique(
        np.array([*inserted.values(), *styles.values(), *started.values()]).T, axis=0, return_inverse=True
    )
    groups = []
    for number, kind in enumerate(kinds.tolist()):
        own = [mechanisms[name] for name, is_there in zip(inserted, kind, strict=False) if is_there]
        ions = tuple(
            Ion(*ion, style) for ion, style in zip(styles, kind[len(inserted) :], strict=False) if style >= 0
        )
        names = frozenset(compress(started, kind[len(inserted) + len(styles) :]))
        if own:
            groups.append(
                Group(np.flatnonzero(kind_of.ravel() == number), in_neuron_order(own), ions, untabled, names)
            )
    return groups


def _require_alike(membrane: Membrane) -> None:
    """Where NEURON would let one compartment's value stand in for another's, they must be the same."""
    for group in membrane.groups:
        for alike, inputs in group.equations().alike:
            places = np.flatnonzero(membrane.inserted[alike.mechanism])
            for leaf in inputs if len(places) > 1 or "TABLE" in alike.reason else ():
                if leaf.operation != "given" or np.ptp(membrane.given(leaf.label, places)):
                    cause = alike.reason.format(leaf.label if isinstance(leaf.label, str) else leaf.operation)
                    error = refusal(
                        membrane.mechanisms[alike.mechanism].file, alike.line, f"{cause}, which varies"
                    )
                    error.mechanism = alike.mechanism
                    raise error
