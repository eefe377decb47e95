"""The cost of all densities' gradients: in plain runs of L5_TTPC1, and beside Jaxley. One core, taking turns."""

import argparse
import multiprocessing
import time
from collections.abc import Callable
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

import dendlearn as dl
from benchmarks.common import DURATION, interleaved, peak_megabytes, pin_to_one_core
from benchmarks.published import models_folder, stored_model
from dendlearn.cell.synapses import NO_SYNAPSES
from dendlearn.simulators.neuron.mechanisms import load_mechanisms
from dendlearn.simulators.solver.lanes import WIDTH

L5 = "L5_TTPC1_cADpyr232_1"
PARTS = ("cost", "own", "hh")
SHORT = 50.0  # ms, for which Jaxley's tape fits in memory
# Jaxley's checkpoints and its trials in a batch. Batches of 2 and 16, and stretches of 4 and 50 steps, are slower.
JAXLEY_FORMS = [([200, 10], 8)]


def mean(soma: np.ndarray, trial: int) -> np.ndarray:
    return np.full(len(soma), 1 / len(soma))


def in_plain_runs(path: Path, rounds: int, workers: int) -> None:
    for label, synapses in (("without synapses", NO_SYNAPSES), ("with 1000 synapses", None)):
        cell = dl.load_cell(path, synapses=synapses)
        names = densities(cell)
        trials = {
            "stimuli": [[dl.Step(100, 500, 0.65 * (1 + k / 50))] for k in range(WIDTH)],
            "workers": workers,
        }
        cases = {"plain": partial(dl.simulate, cell, None, DURATION, **trials)} | {
            precision: partial(
                dl.parameter_gradient, cell, names, None, DURATION, mean, precision=precision, **trials
            )
            for precision in ("float64", "float32")
        }
        seconds, values = (
            interleaved(cases, rounds, time.perf_counter),
            sum(cell.parameters.present(name).sum() for name in names),
        )
        print(
            f"{label}, {workers} worker(s): {values} values of {len(names)} densities cost "
            f"{seconds['float64'] / seconds['plain']:.2f} plain runs, or {seconds['float32'] / seconds['plain']:.2f} "
            f"in float32, of {1000 * seconds['plain'] / WIDTH:.0f} ms a trial; peak {peak_megabytes():.0f} MB",
            flush=True,
        )


def store_cylinders(source: Path, channels: str, path: Path) -> None:
    """The cell with its "own" channels or with "hh", as cylinders that join end to end, as Jaxley needs."""
    cell = dl.load_cell(source, synapses=NO_SYNAPSES)
    load_mechanisms(cell)
    from neuron import h

    compartments, sections = cell.compartments, []
    for number, stored in enumerate(cell.morphology.sections):
        own = np.flatnonzero(compartments.section == number)
        sections.append(section := h.Section(name=stored.name))
        section.nseg, section.L, section.Ra = len(own), compartments.length[own].sum(), 100
        if number:
            section.connect(sections[stored.parent](1))
        for name in ["hh"] if channels == "hh" else cell.biophysics.imported.sections[number]["mechanisms"]:
            section.insert(name)
        for segment, place in zip(section, own, strict=True):
            segment.diam = 2 * compartments.radius[place]
            for name, values in cell.parameters.items() if channels == "own" else ():
                if cell.parameters.scope(name) == "compartment" and hasattr(segment, name):
                    setattr(segment, name, values[place])
    # As in Jaxley's ports.
    h.usetable_hh, h.celsius = 0, 6.3 if channels == "hh" else 34
    dl.save_cell(dl.from_neuron(sections[0], v_init=-65, settling_time=0), path)


def densities(cell: dl.Cell) -> list[str]:
    return [name for name in cell.parameters if name in ("g_pas", "gl_hh") or "bar" in name]


def _ours(cell: dl.Cell, currents: np.ndarray) -> Callable[[], Any]:
    trials = {"stimuli": [[dl.Step(0, SHORT, current)] for current in currents], "workers": 1}

    def run() -> np.ndarray:
        found = dl.parameter_gradient(cell, densities(cell), None, SHORT, mean, precision="float32", **trials)
        return np.concatenate(
            [rows.sum(axis=0)[cell.parameters.present(name)] for name, rows in found.items()]
        )

    return run


def serve(path: Path, form: tuple | None, pipe: Connection) -> None:
    cell, trials = dl.load_cell(path, synapses=NO_SYNAPSES), form[1] if form else 64
    currents, started = np.resize(np.linspace(1, 2, 8), trials), time.perf_counter()
    if form:
        from benchmarks.forms.densities_in_jaxley import gradient

        run = gradient(cell, densities(cell), currents, SHORT, form[0])
    else:
        run = _ours(cell, currents)
    values = np.concatenate(
        [cell.parameters[name][cell.parameters.present(name)] for name in densities(cell)]
    )
    pipe.send((run() * values / trials, time.perf_counter() - started))
    while pipe.recv():
        started = time.process_time()
        run()
        pipe.send((1000 * (time.process_time() - started) / trials, peak_megabytes()))


def beside_jaxley(source: Path, channels: str, path: Path, rounds: int) -> None:
    context = multiprocessing.get_context("spawn")
    (builder := context.Process(target=store_cylinders, args=(source, channels, path))).start()
    builder.join()
    forms = {"dendlearn": None} | {f"Jaxley {form}": form for form in JAXLEY_FORMS}
    pipes, firsts = {}, {}
    for name, form in forms.items():
        pipes[name], theirs = context.Pipe()
        context.Process(target=serve, args=(path, form, theirs), daemon=True).start()
        theirs.close()
        firsts[name] = pipes[name].recv()
    measured: dict[str, list[Any]] = {name: [] for name in forms}
    for _ in range(rounds):
        for name, pipe in pipes.items():
            pipe.send(True)
            measured[name].append(pipe.recv())
    expected, ours = firsts["dendlearn"][0], np.median(measured["dendlearn"], axis=0)[0]
    print(f"{len(expected)} densities, with {channels} channels")
    print(f"{'':<26}ms/trial  × ours  peak MB  first call (s)  apart")
    for name, pipe in pipes.items():
        pipe.send(False)
        (cost, memory), (found, first) = np.median(measured[name], axis=0), firsts[name]
        apart = np.linalg.norm(found - expected) / np.linalg.norm(expected)
        print(f"{name:<26}{cost:8.1f}{cost / ours:8.1f}{memory:9.0f}{first:16.0f}{apart:7.1%}", flush=True)
        # Both must compute the same thing. In float32 Jaxley's hh may give NaN, and its time is then still shown.
        if apart > 0.1:
            raise SystemExit(f"{name} gives another gradient.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=7)
    parser.add_argument("--models", type=Path, default=models_folder())
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    options = parser.parse_args()
    source = stored_model(L5, options.models)
    if "cost" in options.only:
        in_plain_runs(source, options.rounds, workers=2)
    pin_to_one_core()
    if "cost" in options.only:
        in_plain_runs(source, options.rounds, workers=1)
    for channels in (part for part in options.only if part != "cost"):
        with TemporaryDirectory() as folder:
            beside_jaxley(source, channels, Path(folder) / "cell.json", options.rounds)


if __name__ == "__main__":
    main()
