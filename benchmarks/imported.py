"""Imported cells under a spiking step, beside NEURON and Arbor: one core, a process each, taking turns."""

import argparse
import multiprocessing
import time
from collections.abc import Callable
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import numpy as np

import dendlearn as dl
from benchmarks.common import peak_megabytes, pin_to_one_core
from benchmarks.published import models_folder, packaged_models, stored_model
from dendlearn.cell.synapses import NO_SYNAPSES
from dendlearn.simulators.importing.settings import DURATION, START, STOP

CATALOGUES = {"L5_TTPC1_cADpyr232_1": "bbp", "allen-all-active": "allen", "allen-l23": "allen"}
BATCH = 16  # trials, each with its own current


def _ours(cell: dl.Cell, current: float, trials: int) -> Callable[[], Any]:
    steps = [[dl.Step(START, STOP, current * (1 + k / 50))] for k in range(trials)]
    return lambda: [trace.soma for trace in dl.simulate(cell, duration=DURATION, stimuli=steps, workers=1)]


def _neuron(cell: dl.Cell, current: float) -> Callable[[], Any]:
    built = dl.to_neuron(cell)
    from neuron import h

    h.CVode().cache_efficient(True)
    clamp, soma = h.IClamp(built.soma(0.5)), h.Vector().record(built.soma(0.5)._ref_v)
    clamp.delay, clamp.dur, clamp.amp = START, STOP - START, current

    def run(_keep: Any = clamp) -> Any:
        built.run((), DURATION, settled=False)
        return [np.array(soma)]

    return run


def serve(form: str, path: Path, pipe: Connection) -> None:
    cell = dl.load_cell(path, synapses=NO_SYNAPSES)
    current = cell.biophysics.imported.document["check"]["current_nA"]
    if form == "Arbor":
        from benchmarks.forms.imported_in_arbor import step_response

        run = step_response(cell, current, CATALOGUES[path.stem])
    else:
        run = (
            _neuron(cell, current)
            if form == "NEURON"
            else _ours(cell, current, 1 if "alone" in form else BATCH)
        )
    soma = run()[0]
    pipe.send(
        dl.Trace(cell.biophysics.dt * np.arange(len(soma)), soma, {}, cell.spiking.threshold).spike_times
    )
    while pipe.recv():
        started = time.process_time()
        trials = len(run())
        pipe.send((1000 * (time.process_time() - started) / trials, peak_megabytes()))


def compare(path: Path, rounds: int) -> None:
    pipes, spikes, context = {}, {}, multiprocessing.get_context("spawn")
    for form in ("NEURON", "Arbor", "dendlearn", "dendlearn, one trial alone"):
        pipes[form], theirs = context.Pipe()
        context.Process(target=serve, args=(form, path, theirs), daemon=True).start()
        theirs.close()
        spikes[form] = pipes[form].recv()
        # A wrong result's time does not count. Arbor's step and geometry differ a little from NEURON's.
        if (
            abs(len(spikes[form]) - len(spikes["NEURON"])) > (form == "Arbor")
            or abs(spikes[form][0] - spikes["NEURON"][0]) > 2
        ):
            raise SystemExit(
                f"{form} spikes at {spikes[form]} ms in {path.stem}, and NEURON at {spikes['NEURON']}."
            )
    measured: dict[str, list[Any]] = {form: [] for form in pipes}
    for _ in range(rounds):
        for form, pipe in pipes.items():
            pipe.send(True)
            measured[form].append(pipe.recv())
    for form, pipe in pipes.items():
        pipe.send(False)
        (cost, memory), ours = np.median(measured[form], axis=0), np.median(measured["dendlearn"], axis=0)[0]
        print(
            f"{path.stem:<22}{form:<28}{cost:9.1f}{cost / ours:8.1f}{memory:9.0f}{len(spikes[form]):8}",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--models", type=Path, default=models_folder())
    options = parser.parse_args()
    paths = [stored_model(name, options.models) for name in CATALOGUES if name in packaged_models()]
    pin_to_one_core()
    print(f"{'':<50}{'ms/trial':>9}{'× ours':>8}{'peak MB':>9}{'spikes':>8}")
    for path in paths:
        compare(path, options.rounds)


if __name__ == "__main__":
    main()
