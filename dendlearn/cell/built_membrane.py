"""The membrane that `Biophysics` builds on a morphology. By default it is the paper's."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from dendlearn.cell.biophysics import Biophysics, published_membrane
from dendlearn.cell.channel_nmodl import mod_file
from dendlearn.cell.channels import density_profile
from dendlearn.cell.compartments import PER_AREA, S_PER_MS, Compartments, discretise, passive_values
from dendlearn.cell.imported import LEAK
from dendlearn.cell.kind import MembraneKind
from dendlearn.cell.membrane import Membrane, Sources, group_compartments, published_mod_files
from dendlearn.cell.spiking import PUBLISHED_SPIKING, Spiking
from dendlearn.morphology.swc import format_swc
from dendlearn.nmodl.mechanism import parse_mechanism
from dendlearn.nmodl.patch import INITIAL_VOLTAGE, START_VOLTAGE
from dendlearn.support.arrays import Floats

EXCITABLE_DENDRITES = {"na": 2.0, "kdr": 1.0, "km": 0.15}  # mS/cm²
HCN_DENSITY = 0.17  # mS/cm²; unpublished, and set for a sag of 10% (docs/model.md)


class BuiltMembrane(MembraneKind):
    starts_in_steady_state = True
    known_block = PUBLISHED_SPIKING["block"]
    preferred_threshold = PUBLISHED_SPIKING["threshold"]
    keeps_dendritic_spikes = True
    must_fire_to_train = False
    export_note = "morphology.swc is the shape that the sections came from.\n"

    @cached_property
    def compartments(self) -> Compartments:
        return discretise(self.morphology, self.biophysics)

    @cached_property
    def membrane(self) -> Membrane:
        biophysics, places = self.biophysics, self.compartments
        values: dict[str, Any] = {"dt": biophysics.dt, "area": places.area, INITIAL_VOLTAGE: biophysics.rest}
        values |= passive_values(biophysics, places.region)
        inserted = {}
        for name, (file, source), by_region in _channels(biophysics):
            one = parse_mechanism(source, file)
            declared = {one.keys(n)[0]: v.default for n, v in one.variables.items() if v.kind == "PARAMETER"}
            values |= {key: np.full(len(places), default) for key, default in declared.items()}
            density = density_profile(name, by_region, places.region, places.distance)
            values[f"gbar_{one.name}"], inserted[one] = S_PER_MS * density, density > 0
        values |= {name: np.array(row) for name, row in biophysics.tuned}
        leaks_in_cable = values["e_pas"] == biophysics.rest
        if not leaks_in_cable.all():
            inserted[parse_mechanism(LEAK, "pas.mod")] = ~leaks_in_cable
        groups = group_compartments(inserted, {}, {})
        return Membrane(inserted, groups, values, leaks_in_cable, {START_VOLTAGE: biophysics.rest})

    def with_values(self, values: Mapping[str, Floats]) -> Biophysics:
        tuned = dict(self.biophysics.tuned) | {name: row.tolist() for name, row in values.items()}
        return replace(self.biophysics, tuned=tuple(tuned.items()), spiking=None)

    def require_tunable(self, names: Collection[str]) -> None:
        """All may."""

    def is_stale(self) -> bool:
        return self.biophysics.spiking is None and self.biophysics != self.published()

    def given_spiking(self) -> dict[str, Any]:
        return {"settling_time": 0.0}  # as the published cell, it starts each trial at its leak's reversal

    def published(self) -> Biophysics:
        return published_membrane(self.biophysics)

    def with_spiking(self, spiking: Spiking) -> Biophysics:
        return replace(self.biophysics, spiking=spiking)

    def how_to_set(self, name: str, value: Any) -> str:
        return f"Set {name}={value} in the spiking of its Biophysics."

    def files(self) -> dict[str, str]:
        return {"morphology.swc": format_swc(self.morphology)}

    export_files = files

    def for_neuron(self) -> dict[str, Any]:
        sections = list(map(self._section, range(len(self.morphology.sections))))
        shared = {"rest": self.biophysics.rest, "Ra": self.biophysics.resistivity}
        return {"version": 3 if self.biophysics.tuned else 1, **shared, "sections": sections}

    def _section(self, number: int) -> dict[str, Any]:
        section, places, values = self.morphology.sections[number], self.compartments, self.membrane.values
        own = slice(*places.first[number : number + 2])
        area = PER_AREA * places.area[own].sum()
        channels = [one.name for one, there in self.membrane.inserted.items() if there[own].any()]
        names = [name for name, _ in self.biophysics.tuned if self.parameters.present(name)[own].any()]
        tuned = {name: values[name][own].tolist() for name in names}
        described = {
            "region": section.region,
            "parent": section.parent,
            "L": float(places.length[own].sum()),
            "diam": (2 * places.radius[own]).tolist(),
            "cm": float(places.capacitance[own].sum() / area),
            "g_pas": float(S_PER_MS * places.leak[own].sum() / area),
            "gbar": {name: values[f"gbar_{name}"][own].tolist() for name in channels if name != "pas"},
        }
        return described | ({"values": tuned} if self.biophysics.tuned else {})

    def mod_files(self) -> list[Sources]:
        return [dict([mod_file(channel)]) for channel in self.biophysics.channels]


def _channels(biophysics: Biophysics) -> list[tuple[str, tuple[str, str], Mapping[str, str | float]]]:
    """Each one's name, the name and text of its mod file, and its mS/cm² by region."""
    soma = {"na": biophysics.soma_na, "kdr": biophysics.soma_kdr, "km": biophysics.soma_km}
    dendrites = dict(EXCITABLE_DENDRITES) if biophysics.excitable else {}
    if biophysics.hcn:
        soma["hcn"] = dendrites["hcn"] = HCN_DENSITY
    files = {name: (file := f"dl_{name}.mod", published_mod_files()[file]) for name in soma}
    published = [(n, files[n], {"soma": soma[n], "dendrites": dendrites.get(n, 0.0)}) for n in soma]
    return [*published, *((one.name, mod_file(one), one.density) for one in biophysics.channels)]
