"""Arbor: its own vectorised catalogue, one CV and one point mechanism per compartment."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import arbor
import numpy as np
from arbor import units

import dendlearn as dl
from benchmarks.common import DURATION
from benchmarks.forms.arbor_cell import OneCell, runner
from benchmarks.forms.setting import BLOCKED, PAPER, Setting, cylinders, deliveries, exponentials


def plain(cell: dl.Cell, spikes: dl.Spikes, setting: Setting = PAPER) -> Callable[[], Any]:
    return runner(_Recipe(cell, spikes, setting), DURATION, setting.dt)


def blocked(cell: dl.Cell, spikes: dl.Spikes) -> Callable[[], Any]:
    return plain(cell, spikes, BLOCKED)


class _Recipe(OneCell):
    def __init__(self, cell: dl.Cell, spikes: dl.Spikes, setting: Setting) -> None:
        super().__init__(_catalogue())
        self.cell, self.setting, self.shapes = cell, setting, cylinders(cell, setting)
        self.first = np.cumsum([0, *(len(shape.radii) for shape in self.shapes)])
        self.inputs: dict[tuple[int, float], list[Any]] = {}  # by segment and weight
        for (section, cylinder), step, weight in deliveries(cell, spikes, setting, self.shapes):
            time = (step + 0.01) * setting.dt * units.ms
            self.inputs.setdefault((self.first[section] + cylinder, weight), []).append(time)

    def event_generators(self, gid: int) -> list[Any]:
        return [
            arbor.event_generator(str(segment), weight, arbor.explicit_schedule(times))
            for (segment, weight), times in self.inputs.items()
        ]

    def cell_description(self, gid: int) -> Any:
        tree = arbor.segment_tree()
        for shape, section in zip(self.shapes, self.cell.morphology.sections, strict=True):
            parent = self.first[section.parent + 1] - 1 if section.parent >= 0 else arbor.mnpos
            for radius in shape.radii:
                ends = (arbor.mpoint(x, 0, 0, radius) for x in (0, shape.length / len(shape.radii)))
                parent = tree.append(parent, *ends, tag=3 if section.parent >= 0 else 1)
        decor = arbor.decor().set_property(
            Vm=-75 * units.mV, cm=0.01 * units.F / units.m2, rL=150 * units.Ohm * units.cm
        )
        spiking = not self.setting.block_spikes
        decor.paint("(all)", arbor.density("pas/e=-75", g=1e-4))
        decor.paint("(tag 1)", arbor.density("soma", gna=0.08 * spiking, gkdr=0.04 * spiking, gkm=0.003))
        sizes, shares = exponentials(self.cell, self.setting)
        name = "synapses/" + ",".join(f"left{k}={share:.17g}" for k, share in enumerate(shares))
        synapse = arbor.synapse(name, {f"size{k}": size for k, size in enumerate(sizes)})
        for segment in sorted({segment for segment, _ in self.inputs}):
            place = f"(on-components 0.5 (segment {segment}))"
            decor.place(place, synapse, str(segment))
        return arbor.cable_cell(tree, decor, discretization=arbor.cv_policy_every_segment())


@cache
def _catalogue() -> Any:
    programs = Path(sys.executable).parent
    with tempfile.TemporaryDirectory() as folder:
        command = [
            programs / "arbor-build-catalogue",
            "bench",
            Path(__file__).parents[1] / "arbor_mechanisms",
        ]
        environment = os.environ | {"PATH": f"{programs}{os.pathsep}{os.environ['PATH']}"}
        subprocess.run(
            [*command, "--cxx", "c++"], cwd=folder, env=environment, check=True, stdout=subprocess.DEVNULL
        )
        return arbor.load_catalogue(str(Path(folder) / "bench-catalogue.so"))
