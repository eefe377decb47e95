"""dendlearn beside NEURON, Arbor and Jaxley: one core, a process each, taking turns."""

import argparse
import multiprocessing
import time
from importlib import import_module
from itertools import groupby
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import numpy as np

import dendlearn as dl
from benchmarks.common import DATA, DURATION, GRADIENT_AT, benchmark_trial, peak_megabytes, pin_to_one_core

SPIKING, BLOCKED, GRADIENT = (
    "550 ms with spikes",
    "550 ms, spiking blocked",
    "Gradient at 200 ms, all weights",
)
FORMS = {  # each group's first is what the others are compared with
    (SPIKING, "dendlearn"): "ours.batch",
    (SPIKING, "dendlearn, one alone"): "ours.alone",
    (SPIKING, "Arbor"): "in_arbor.plain",
    (SPIKING, "Jaxley"): "in_jaxley.plain",
    (SPIKING, "CoreNEURON"): "in_neuron.core",
    (SPIKING, "NEURON"): "in_neuron.plain",
    (BLOCKED, "dendlearn, adaptive"): "ours.adaptive",
    (BLOCKED, "dendlearn"): "ours.blocked",
    (BLOCKED, "Arbor"): "in_arbor.blocked",
    (BLOCKED, "NEURON"): "in_neuron.blocked",
    (GRADIENT, "dendlearn, adaptive"): "ours.adaptive_gradient",
    (GRADIENT, "dendlearn"): "ours.gradient",
    (GRADIENT, "Jaxley"): "in_jaxley.gradient",
}
Case = tuple[str, str]


def serve(form: str, pipe: Connection) -> None:
    cell, spikes = benchmark_trial()
    module, function = form.split(".")
    started = time.perf_counter()
    run = getattr(import_module(f"benchmarks.forms.{module}"), function)(cell, spikes)
    built = time.perf_counter()
    result = np.asarray(run())[-1]
    pipe.send((result, built - started, time.perf_counter() - built))
    while pipe.recv():
        started = time.process_time()
        trials = len(run())
        pipe.send((1000 * (time.process_time() - started) / trials, peak_megabytes()))


def expectations() -> dict[str, np.ndarray]:
    """The authors' traces, or else NEURON's; and the gradient by the forward equations in float64."""
    cell, spikes = benchmark_trial()
    if (reference := DATA / "reference" / "trial-active" / "voltage.csv").exists():
        spiking, blocked = np.loadtxt(reference, delimiter=",", skiprows=1)[:, 1:3].T
    else:
        spiking, blocked = (
            dl.simulate(cell, spikes, DURATION, backend="neuron", block_spikes=one).soma
            for one in (False, True)
        )
    gradient = dl.gradient(cell, spikes, GRADIENT_AT, method="forward", precision="float64").per_synapse
    return {SPIKING: spiking, BLOCKED: blocked, GRADIENT: gradient}


def check(case: Case, result: np.ndarray, wanted: np.ndarray) -> str:
    """A wrong result's time does not count."""
    (group, name), steps = case, min(len(result), len(wanted))
    if group == GRADIENT:
        error = np.linalg.norm(result - wanted) / np.linalg.norm(wanted)
        is_right, report = error < 0.03, f"error {error:.1e}"
    elif group == BLOCKED:
        error = np.sqrt(np.mean((result[:steps] - wanted[:steps]) ** 2))
        is_right, report = error < 0.05, f"RMS difference {error:.1e} mV"
    else:
        found, expected = (
            dl.Trace(np.arange(steps) / 10, trace[:steps], {}).spike_times for trace in (result, wanted)
        )
        is_right = len(found) == len(expected) > 0 and abs(found[0] - expected[0]) < 0.3
        report = f"{len(found)} of {len(expected)} spikes, the first at {found[:1].round(1)} ms"
    if not is_right:
        raise SystemExit(f"{name} does not reproduce the trial: {report}")
    return report


def plot(milliseconds: dict[Case, float], path: Path) -> None:
    from dendlearn.plots.style import BLUE, GREY, new_figure

    figure, panels = new_figure("CPU time per trial on one core", [4, 4, 4], managed=False, height=2.8)
    for panel, group in zip(panels, (SPIKING, BLOCKED, GRADIENT), strict=True):
        times = {name: time for (one, name), time in milliseconds.items() if one == group}
        names = sorted(times, key=times.__getitem__, reverse=True)
        colours = [BLUE if name.startswith("dendlearn") else GREY for name in names]
        panel.bar_label(
            panel.barh(names, [times[name] for name in names], color=colours), fmt="%.3g", padding=3
        )
        panel.set(xlabel=f"{group} (ms)", xlim=(0, 1.18 * times[names[0]]))
    figure.savefig(path, dpi=130)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=7)
    parser.add_argument("--without", nargs="+", default=[], choices=sorted({name for _, name in FORMS}))
    parser.add_argument("--plot", type=Path)
    options = parser.parse_args()
    pin_to_one_core()
    expected, context = expectations(), multiprocessing.get_context("spawn")
    pipes: dict[Case, Any] = {}
    notes = {}
    for case in (case for case in FORMS if case[1] not in options.without):
        pipes[case], theirs = context.Pipe()
        context.Process(target=serve, args=(FORMS[case], theirs), daemon=True).start()
        theirs.close()
        result, build, first = pipes[case].recv()
        notes[case] = f"{build:8.1f}{first:12.1f}  {check(case, result, expected[case[0]])}"
    measured: dict[Case, list[Any]] = {case: [] for case in pipes}
    for _ in range(options.rounds):
        for case, pipe in pipes.items():
            pipe.send(True)
            measured[case].append(pipe.recv())
    for pipe in pipes.values():
        pipe.send(False)

    median = {case: float(np.median(values, axis=0)[0]) for case, values in measured.items()}
    for group, members in groupby(measured, lambda case: case[0]):
        print(
            f"{group:<32}{'ms/trial':>9}{'fastest':>9}{'× first':>8}{'peak MB':>9}{'build s':>8}{'1st call s':>12}"
        )
        for case in (cases := list(members)):
            times = f"{median[case]:9.2f}{min(measured[case])[0]:9.2f}{median[case] / median[cases[0]]:8.1f}"
            print(f"  {case[1]:<30}{times}{measured[case][-1][1]:9.0f}{notes[case]}")
    if options.plot:
        plot(median, options.plot)


if __name__ == "__main__":
    main()
