"""NEURON: the cell built once, one point process a segment, one mechanism in the soma, psolve."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import dendlearn as dl
from benchmarks.common import DURATION
from benchmarks.forms.setting import BLOCKED, PAPER, Setting, cylinders, deliveries, exponentials
from dendlearn.simulators.neuron.description import JOINED, joined_receptors
from dendlearn.simulators.neuron.mechanisms import built, import_neuron
from dendlearn.support.locations import data_folder

_FILES = (
    Path(__file__).parents[1] / "neuron_mechanisms" / "soma.mod",
    data_folder("mechanisms") / f"{JOINED}.mod",
)


def plain(cell: dl.Cell, spikes: dl.Spikes, setting: Setting = PAPER) -> Callable[[], Any]:
    """NEURON integrates every section that exists, so drop one such call before making the next."""
    h = import_neuron()
    for path in _FILES:
        if not hasattr(h, path.stem):
            h.nrn_load_dll(str(built({path.name: path.read_text()})))
    shapes = cylinders(cell, setting)
    sections = _sections(h, cell, shapes, setting)
    processes, events = {}, []
    for place, step, weight in deliveries(cell, spikes, setting, shapes):
        if place not in processes:
            processes[place] = _synapses(h, cell, setting, list(sections[place[0]])[place[1]])
        events.append((h.NetCon(None, processes[place]), step * setting.dt))
        events[-1][0].weight[0] = weight
    soma, context = h.Vector().record(sections[0](0.5)._ref_v), h.ParallelContext()
    h.CVode().cache_efficient(1)

    def run(_kept: Any = (sections, processes)) -> Any:
        h.dt, h.secondorder = setting.dt, int(setting.is_second_order)
        context.set_maxstep(10)
        h.finitialize(cell.biophysics.rest)
        for netcon, time in events:
            netcon.event(time)
        context.psolve((np.ceil(DURATION / setting.dt - 1e-9) + 0.25) * setting.dt)
        return [soma.as_numpy().copy()]

    return run


def blocked(cell: dl.Cell, spikes: dl.Spikes) -> Callable[[], Any]:
    return plain(cell, spikes, BLOCKED)


def core(cell: dl.Cell, spikes: dl.Spikes) -> Callable[[], Any]:
    with tempfile.TemporaryDirectory() as folder:
        for path in _FILES:
            (Path(folder) / path.name).write_text(path.read_text())
        command = [Path(sys.executable).with_name("nrnivmodl"), "-coreneuron", "."]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        os.environ["CORENEURONLIB"] = str(next(Path(folder).glob("*/libcorenrnmech.*")))
        import_neuron().nrn_load_dll(str(next(Path(folder).glob("*/libnrnmech.*"))))
        from neuron import coreneuron

        coreneuron.enable, coreneuron.verbose = True, 0
        run = plain(cell, spikes)
        run()  # loads the library while its folder exists
    return run


def _sections(h: Any, cell: dl.Cell, shapes: list[Any], setting: Setting) -> list[Any]:
    sections = [h.Section() for _ in shapes]
    for section, shape, own in zip(sections, shapes, cell.morphology.sections, strict=True):
        section.nseg, section.L, section.Ra = len(shape.radii), shape.length, 150
        for segment, radius in zip(section, shape.radii, strict=True):
            segment.diam = 2 * radius
        section.insert("pas")
        section.g_pas, section.e_pas = 1e-4, -75
        if own.parent >= 0:
            section.connect(sections[own.parent](1))
    soma, spiking = sections[0].insert("soma")(0.5).soma, not setting.block_spikes
    soma.gna, soma.gkdr, soma.gkm = 0.08 * spiking, 0.04 * spiking, 0.003
    return sections


def _synapses(h: Any, cell: dl.Cell, setting: Setting, segment: Any) -> Any:
    process, parameters = getattr(h, JOINED)(segment), joined_receptors(cell)["joined"]["parameters"]
    for number, size in enumerate(exponentials(cell, setting)[0]):
        process.tau[number], process.size[number] = parameters["tau"][number], size
    for name in ("block", "e_ampa", "e_nmda", "e_gaba"):
        setattr(process, name, parameters[name])
    return process
