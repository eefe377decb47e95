"""The membrane of a model that was imported from NEURON."""

from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from dendlearn.cell import imported_shape as shape
from dendlearn.cell.biophysics import UNUSED_BY_IMPORT, Biophysics
from dendlearn.cell.compartments import Compartments
from dendlearn.cell.edits import format_model
from dendlearn.cell.geometry import contradicted
from dendlearn.cell.imported import BOUND_START, BUILT_IN, LEAK, ImportedModel, changed_parameters, compact
from dendlearn.cell.kind import MembraneKind
from dendlearn.cell.membrane import HOLDING, Membrane, Sources, group_compartments, published_mod_files
from dendlearn.cell.spiking import Spiking
from dendlearn.nmodl.mechanism import parse_mechanism
from dendlearn.nmodl.patch import INITIAL_VOLTAGE, START_VOLTAGE, start_key
from dendlearn.nmodl.text import for_neuron, refusal
from dendlearn.support.arrays import Floats
from dendlearn.support.errors import InputError

# A holding current is one more mechanism, so that every method and gradient has it. 1 nA/µm² is 100 mA/cm².
_HOLDING_SOURCE = """NEURON { SUFFIX dl_holding NONSPECIFIC_CURRENT i RANGE amp }
PARAMETER { amp (nA) }
BREAKPOINT { i = -100 * amp / area }
"""


@dataclass(eq=False)
class ImportedMembrane(MembraneKind):
    """The model's entry "measured" says which `Spiking` values were found, and from which cell. The others are the
    user's. Without that entry, all count as found from the cell as it is.
    """

    model: ImportedModel

    export_scripts = ("imported_cell.py", "parameters.py")
    export_note = """
To give the original model these parameters, build it as usual, and before it first runs:

    from parameters import set_parameters
    set_parameters(soma)              # its soma's section
"""

    @cached_property
    def compartments(self) -> Compartments:
        if [one.name for one in self.morphology.sections] != [one["name"] for one in self.model.sections]:
            raise InputError("The biophysics of an imported cell fit only that cell's own morphology.")
        return shape.imported_compartments(self.model)

    @cached_property
    def membrane(self) -> Membrane:
        model, sections, places = self.model, self.model.sections, self.compartments
        names = dict.fromkeys(name for section in sections for name in section["values"])
        values = model.document["globals"] | {name: shape.range_values(model, name) for name in names}
        values |= {"dt": self.biophysics.dt, "area": places.area}
        values["Ra"] = shape.by_compartment(model, [float(s["Ra"]) for s in sections])
        inserted = {
            one: shape.by_compartment(model, [name in s["mechanisms"] for s in sections])
            for name, one in model.mechanisms.items()
        }
        leaks_in_cable = np.zeros(len(places), bool)
        if (leak := model.mechanisms.get("pas")) and leak.source == LEAK:
            leaks_in_cable = inserted[leak] & (values.get("e_pas") == self.biophysics.rest)
            inserted[leak] = inserted[leak] & ~leaks_in_cable
        styles = {
            (name, charge): shape.by_compartment(model, [s["ion_styles"].get(name, -1) for s in sections])
            for name, charge in model.document["ions"].items()
        }
        names = dict.fromkeys(name for s in sections for name in s.get("start", ()) if name != "v")
        start = {start_key(name): shape.range_values(model, name, "start") for name in names}
        started = {name: ~np.isnan(start[start_key(name)]) for name in names}
        voltage = shape.range_values(model, "v", "start")
        start[START_VOLTAGE] = np.where(np.isnan(voltage), values[INITIAL_VOLTAGE], voltage)
        held = {}
        if (holding := shape.holding_currents(model, places)).any():
            held[parse_mechanism(_HOLDING_SOURCE, f"{HOLDING}.mod")] = holding != 0
            start[f"amp_{HOLDING}"] = holding
        untabled = frozenset(name for name in model.mechanisms if not values.get(f"usetable_{name}", 1))
        groups = group_compartments(inserted | held, styles, started, untabled)
        _require_alike(membrane := Membrane(inserted, groups, values, leaks_in_cable, start))
        return membrane

    def with_values(self, values: Mapping[str, Floats]) -> Biophysics:
        shared = {name: float(value) for name, value in values.items() if not np.ndim(value)}
        sections = [one | {"values": dict(one["values"])} for one in self.model.sections]
        for name in values.keys() - shared.keys():
            for section, row in zip(sections, shape.by_section(self.model, values[name]), strict=True):
                if name == "Ra":
                    factor, section["Ra"] = row[0] / section["Ra"], row[0]
                    section["resistance"] = [factor * resistance for resistance in section["resistance"]]
                elif name in section["values"]:
                    section["values"][name] = compact(row)
        shared = self.model.document["globals"] | shared
        model = self.model.replaced(globals=shared, sections=sections, measured=self._record())
        return replace(self.biophysics, imported=model, rest=shape.leak_reversal(model))

    def require_tunable(self, names: Collection[str]) -> None:
        if names and "start_for" in self.model.document:
            raise InputError(f"{min(names)} cannot vary in this cell, because {BOUND_START}")
        if "Ra" in names and any(one["x"] in (0, 1) for one in self.model.holding):
            raise InputError(
                "Ra cannot vary in this cell, because it decides how the holding current at a section's end "
                "divides. Use with_parameters for each value, or move that electrode inside its section."
            )

    def _record(self) -> dict[str, Any]:
        record = self.model.document.get("measured")
        return record or self.model.as_measured(self.biophysics.dt).document["measured"]

    def _is_as_measured(self) -> bool:
        return bool(self._record()["of"] == self.model.measurement_digest(self.biophysics.dt))

    def is_stale(self) -> bool:
        return "rheobase" in self._record() or not self._is_as_measured()

    def rheobase_to_confirm(self) -> float | None:
        return self._record().get("rheobase") if self._is_as_measured() else None

    def given_spiking(self) -> dict[str, Any]:
        found, own = self._record()["spiking"], asdict(self.spiking)
        return {name: value for name, value in own.items() if not np.array_equal(found.get(name), value)}

    def with_spiking(self, spiking: Spiking) -> Biophysics:
        model = self.model.replaced(spiking=asdict(spiking), check=None)  # the check was of another cell
        return replace(self.biophysics, imported=model.as_measured(self.biophysics.dt, self.given_spiking()))

    def how_to_set(self, name: str, value: Any) -> str:
        if name == "block_dendrites":
            return 'Set "block_dendrites": true in its file.'
        flags = " ".join(f"--{name} {one}" for one in np.atleast_1d(value))
        return f"Open it with load_cell(path, {name}={value}), or import it with {flags}."

    def files(self) -> dict[str, str]:
        return {"cell.json": format_model(self.model, self.parameters, self.biophysics.dt)}

    def for_neuron(self) -> dict[str, Any]:
        """Without areas and resistances, which NEURON works out itself."""
        model, sections = self.model, []
        for section in model.sections:
            if "area" in contradicted(section, spines=False):
                raise InputError(
                    f"NEURON cannot rebuild section {section['name']}, whose area is more than its points give. "
                    "If the model uses setSpineArea, scale its cm and densities instead, and import it again."
                )
            own = {key: value for key, value in section.items() if key not in ("area", "resistance")}
            sections.append({"name": section["name"], "nseg": len(section["area"])} | own)
        changing = [key for one in model.mechanisms.values() for key in changed_parameters(one)]
        shared = {"globals": model.document["globals"], "holding": model.holding}
        return {"version": 4, "imported": shared | {"changed_parameters": changing, "sections": sections}}

    def mod_files(self) -> list[Sources]:
        """Numbered, because NEURON loads files, and so runs mechanisms, in the order of their names."""
        provided = (*BUILT_IN, *(file.removesuffix(".mod") for file in published_mod_files()))
        own = [one for name, one in self.model.mechanisms.items() if name not in provided]
        sources = {f"m{k:03}_{one.name}.mod": for_neuron(one.source, one.file) for k, one in enumerate(own)}
        return [sources] if sources else []


def imported_biophysics(model: ImportedModel, dt: float | None = None) -> Biophysics:
    radius = float(np.clip(np.sqrt(sum(model.sections[0]["area"]) / (4 * np.pi)), 0.1, 100))
    rest, step = shape.leak_reversal(model), model.document["dt"] if dt is None else dt
    return Biophysics(**UNUSED_BY_IMPORT, imported=model, rest=rest, soma_radius=radius, dt=step)


def imported_membrane(model: ImportedModel) -> ImportedMembrane:
    morphology = shape.imported_morphology(model)
    return ImportedMembrane(morphology, imported_biophysics(model), model.spiking, model)


def _require_alike(membrane: Membrane) -> None:
    """Where NEURON would let one compartment's value stand in for another's, they must be the same."""
    for alike, inputs in (pair for group in membrane.groups for pair in group.equations().alike):
        mechanism = membrane.mechanism(alike.mechanism)
        places = np.flatnonzero(membrane.inserted[mechanism])
        for leaf in inputs if len(places) > 1 or "TABLE" in alike.reason else ():
            if leaf.operation != "given" or np.ptp(membrane.given(leaf.label, places)):
                cause = alike.reason.format(leaf.label if isinstance(leaf.label, str) else leaf.operation)
                raise refusal(mechanism.file, alike.line, f"{cause}, which varies", mechanism.name)
