"""The cost of all densities' gradients: in plain runs of L5_TTPC1, and beside Jaxley. One core, taking turns."""

import argparse
import multiprocessing
import time
from collections.abc import Callable
from multiprocessing.connection import Connection
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

import dendlearn as dl
from benchmarks.common import DURATION, benchmark_cell, interleaved, peak_megabytes, pin_to_one_core
from benchmarks.published import models_folder, stored_model
from dendlearn.cell.synapses import NO_SYNAPSES
from dendlearn.simulators.numba.lanes import WIDTH

HH_DENSITIES, HH_DURATION = ("gnabar_hh", "gkbar_hh", "gl_hh"), 50.0  # ms
# Jaxley's solver, its checkpoints and its trials in a batch. Each form is timed, and the best counts.
JAXLEY_FORMS = [
    ("jaxley.dhs.cpu", None, 16),
    ("jaxley.dhs.cpu", [40, 50], 16),
    ("jaxley.dhs.cpu", [40, 50], 64),
    ("jaxley.stone", [40, 50], 16),
]


def mean(soma: np.ndarray, trial: int) -> np.ndarray:
    return np.full(len(soma), 1 / len(soma))


def in_plain_runs(path: Path, rounds: int) -> None:
    for label, synapses in (("without synapses", NO_SYNAPSES), ("with 1000 synapses", None)):
        cell = dl.load_cell(path, synapses=synapses)
        names = [name for name in cell.parameters if name == "g_pas" or "bar" in name]
        trials = {"stimuli": [[dl.Step(100, 500, 0.65 * (1 + k / 50))] for k in range(WIDTH)], "workers": 1}
        cases = {
            "plain": lambda c=cell, t=trials: dl.simulate(c, None, DURATION, **t),
            "gradient": lambda c=cell, n=names, t=trials: dl.parameter_gradient(
                c, n, None, DURATION, mean, **t
            ),
        }
        seconds, values = (
            interleaved(cases, rounds),
            sum(cell.parameters.present(name).sum() for name in names),
        )
        print(
            f"{path.stem} {label}: {values} values of {len(names)} densities cost "
            f"{seconds['gradient'] / seconds['plain']:.2f} plain runs of {1000 * seconds['plain'] / WIDTH:.0f} ms a "
            f"trial; peak {peak_megabytes():.0f} MB",
            flush=True,
        )


def store_hh_cell(path: Path) -> None:
    """The benchmark cell's cylinders, with NEURON's hh throughout. Jaxley's rates have no TABLE."""
    bare = dl.Biophysics(soma_na=0, soma_kdr=0, soma_km=0, dt=0.025)
    built = dl.to_neuron(dl.Cell(benchmark_cell().morphology, synapses=NO_SYNAPSES, biophysics=bare))
    from neuron import h

    for section in built.sections:
        section.uninsert("pas")
        section.insert("hh")
    h.usetable_hh = 0
    dl.save_cell(dl.from_neuron(built.soma, v_init=-65), path)


def _ours(cell: dl.Cell, currents: np.ndarray) -> Callable[[], Any]:
    trials = {"stimuli": [[dl.Step(0, HH_DURATION, current)] for current in currents], "workers": 1}

    def run() -> np.ndarray:
        found = dl.parameter_gradient(cell, HH_DENSITIES, None, HH_DURATION, mean, **trials)
        return np.array([rows.sum(axis=0) for rows in found.values()])

    return run


def serve(path: Path, form: tuple | None, pipe: Connection) -> None:
    cell, trials = dl.load_cell(path, synapses=NO_SYNAPSES), form[2] if form else 16
    currents, started = np.resize(np.linspace(1, 2, 16), trials), time.perf_counter()
    if form:
        from benchmarks.forms.densities_in_jaxley import gradient

        run = gradient(cell, currents, HH_DURATION, *form[:2])
    else:
        run = _ours(cell, currents)
    pipe.send((run() / trials, time.perf_counter() - started))
    while pipe.recv():
        started = time.process_time()
        run()
        pipe.send((1000 * (time.process_time() - started) / trials, peak_megabytes()))


def beside_jaxley(path: Path, rounds: int) -> None:
    context = multiprocessing.get_context("spawn")
    (builder := context.Process(target=store_hh_cell, args=(path,))).start()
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
    print(f"{f'hh in {expected.shape[1]} compartments':<46}ms/trial  × ours  peak MB  first call (s)  apart")
    for name, pipe in pipes.items():
        pipe.send(False)
        (cost, memory), (found, first) = np.median(measured[name], axis=0), firsts[name]
        apart = (np.linalg.norm(found - expected, axis=1) / np.linalg.norm(expected, axis=1)).max()
        print(f"{name:<46}{cost:8.1f}{cost / ours:8.1f}{memory:9.0f}{first:16.0f}{apart:7.1%}", flush=True)
        # A wrong result's time does not count. The two cut a time step at different points.
        if not apart < 0.1:
            raise SystemExit(f"{name} gives another gradient.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=7)
    parser.add_argument("--models", type=Path, default=models_folder())
    parser.add_argument("--only", choices=("cost", "jaxley"))
    options = parser.parse_args()
    pin_to_one_core()
    if options.only != "jaxley":
        in_plain_runs(stored_model("L5_TTPC1_cADpyr232_1", options.models), options.rounds)
    if options.only != "cost":
        with TemporaryDirectory() as folder:
            beside_jaxley(Path(folder) / "hh.json", options.rounds)


if __name__ == "__main__":
    main()
