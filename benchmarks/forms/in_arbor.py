"""Arbor: its own vectorised catalogue, one CV per compartment, synapses merged."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import arbor
import numpy as np
from arbor import units

import dendlearn as dl
from benchmarks.common import DURATION
from benchmarks.forms.arbor_cell import OneCell, runner
from dendlearn.cell.biophysics import receptor_amplitudes
from dendlearn.support.steps import nearest_step


def plain(cell: dl.Cell, spikes: dl.Spikes) -> Callable[[], Any]:
    return runner(_Recipe(cell, spikes), DURATION, cell.biophysics.dt)


class _Recipe(OneCell):
    def __init__(self, cell: dl.Cell, spikes: dl.Spikes) -> None:
        super().__init__(_catalogue())
        self.cell, self.spikes = cell, spikes
        self.targets = [
            f"{int(e)} {c}" for e, c in zip(cell.synapses.excitatory, cell.synapse_compartment, strict=True)
        ]

    def event_generators(self, gid: int) -> list[Any]:
        dt = self.cell.biophysics.dt
        times = (nearest_step(self.spikes.time, dt) + 0.01) * dt
        return [
            arbor.event_generator(
                self.targets[synapse],
                self.cell.synapses.weight[synapse] / 1000,
                arbor.explicit_schedule([time * units.ms for time in times[self.spikes.synapse == synapse]]),
            )
            for synapse in np.unique(self.spikes.synapse)
        ]

    def cell_description(self, gid: int) -> Any:
        compartments, tree = self.cell.compartments, arbor.segment_tree()
        for number, section in enumerate(compartments.section):
            parent = number - 1
            if number == compartments.first[section]:
                parent = compartments.first[self.cell.morphology.sections[section].parent + 1] - 1
            ends = (
                arbor.mpoint(x, 0, 0, compartments.radius[number]) for x in (0, compartments.length[number])
            )
            tree.append(parent if number else arbor.mnpos, *ends, tag=3 if number else 1)
        decor = arbor.decor().set_property(
            Vm=-75 * units.mV, cm=0.01 * units.F / units.m2, rL=150 * units.Ohm * units.cm
        )
        decor.paint("(all)", arbor.density("pas/e=-75", g=1e-4))
        decor.paint("(tag 1)", arbor.density("soma", gna=0.08, gkdr=0.04, gkm=0.003))
        ampa, nmda, _ = receptor_amplitudes(self.cell.biophysics)
        kinds = {
            "1": arbor.synapse("excitation", ampa_amplitude=ampa, nmda_amplitude=nmda),
            "0": arbor.synapse("exp2syn", tau1=1, tau2=5, e=-75),
        }
        for target in sorted(set(self.targets)):
            kind, compartment = target.split()
            decor.place(f"(on-components 0.5 (segment {compartment}))", kinds[kind], target)
        return arbor.cable_cell(tree, decor, discretization=arbor.cv_policy_every_segment())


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
