"""An imported cell in Arbor: its own vectorised catalogues, and one CV per compartment."""

from collections.abc import Callable
from typing import Any

import arbor
import numpy as np
from arbor import units

import dendlearn as dl
from benchmarks.forms.arbor_cell import SOMA, OneCell, runner
from dendlearn.simulators.importing.settings import DURATION, START, STOP


def step_response(
    cell: dl.Cell,
    current: float,
    catalogue: str,
    times: tuple[float, float, float] = (START, STOP, DURATION),
    dt: float | None = None,
) -> Callable[[], Any]:
    return runner(_Recipe(cell, current, catalogue, *times[:2]), times[2], dt or cell.biophysics.dt)


class _Recipe(OneCell):
    def __init__(self, cell: dl.Cell, current: float, catalogue: str, start: float, stop: float) -> None:
        super().__init__(getattr(arbor, f"{catalogue}_catalogue")())
        self.model, self.current, self.start, self.stop = cell.biophysics.imported, current, start, stop

    def cell_description(self, gid: int) -> Any:
        """Each compartment is a cylinder with NEURON's area, and about its resistance."""
        tree, decor, last = arbor.segment_tree(), arbor.decor(), []
        kelvin = (self.model.document["globals"]["celsius"] + 273.15) * units.Kelvin
        decor.set_property(Vm=self.model.sections[0]["values"]["v_init"] * units.mV, tempK=kelvin)
        decor.set_ion("ca", method=arbor.mechanism("nernst/x=ca"))
        for section in self.model.sections:
            count, joints = len(section["area"]), np.array(section["resistance"])
            joints[1:-1] /= 2
            parent, length = last[section["parent"]] if last else arbor.mnpos, section["L"] / count
            for number, area in enumerate(section["area"]):
                radius = area / (2 * np.pi * length)
                parent = tree.append(parent, *(arbor.mpoint(x, 0, 0, radius) for x in (0, length)), tag=1)
                resistivity = 100 * joints[number : number + 2].sum() * np.pi * radius**2 / length
                values = {
                    key: np.broadcast_to(value, count)[number] for key, value in section["values"].items()
                }
                self._paint(decor, f"(segment {parent})", section["mechanisms"], values, resistivity)
            last.append(parent)
        clamp = arbor.i_clamp(
            self.start * units.ms, (self.stop - self.start) * units.ms, self.current * units.nA
        )
        decor.place(SOMA, clamp)
        return arbor.cable_cell(tree, decor, discretization=arbor.cv_policy_every_segment())

    def _paint(
        self, decor: Any, region: str, mechanisms: list[str], values: dict[str, float], resistivity: float
    ) -> None:
        decor.paint(
            region, cm=0.01 * values["cm"] * units.F / units.m2, rL=resistivity * units.Ohm * units.cm
        )
        for ion in ("na", "k"):
            if f"e{ion}" in values:
                decor.paint(region, ion=ion, rev_pot=values[f"e{ion}"] * units.mV)
        for name in mechanisms:
            keys = self.properties.catalogue[name].parameters
            given = {key: values[f"{key}_{name}"] for key in keys if f"{key}_{name}" in values}
            decor.paint(region, arbor.density(f"pas/e={values['e_pas']}" if name == "pas" else name, given))
