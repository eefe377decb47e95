"""dendlearn beside NEURON, Arbor and Jaxley: one core, a process each, taking turns."""

import argparse
import multiprocessing
import time
from importlib import import_module
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import numpy as np

import dendlearn as dl
from benchmarks.common import DATA, DURATION, GRADIENT_AT, benchmark_trial, peak_megabytes, pin_to_one_core

FORMS = {
    "dendlearn": "ours.batch",
    "dendlearn, one trial alone": "ours.alone",
    "Arbor": "in_arbor.plain",
    "Jaxley": "in_jaxley.plain",
    "CoreNEURON": "in_neuron.core",
    "NEURON": "in_neuron.plain",
    "dendlearn, 200 ms": "ours.plain_to_gradient_time",
    "dendlearn gradient": "ours.gradient",
    "Jaxley gradient": "in_jaxley.gradient",
}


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


def expectations() -> tuple[np.ndarray, np.ndarray]:
    """The authors' trace, or else NEURON's; and the gradient by the forward equations in float64."""
    cell, spikes = benchmark_trial()
    reference = DATA / "reference" / "trial-active" / "voltage.csv"
    soma = (
        np.loadtxt(reference, delimiter=",", skiprows=1)[:, 1]
        if reference.exists()
        else dl.simulate(cell, spikes, DURATION, backend="neuron").soma
    )
    return soma, dl.gradient(cell, spikes, GRADIENT_AT, method="forward", precision="float64").per_synapse


def check(name: str, result: np.ndarray, soma: np.ndarray, gradient: np.ndarray) -> str:
    """A wrong result's time does not count."""
    if name.endswith("gradient"):
        error = np.linalg.norm(result - gradient) / np.linalg.norm(gradient)
        is_right, report = error < 0.03, f"error {error:.1e}"
    else:
        steps = min(len(result), len(soma))
        found, expected = (
            dl.Trace(np.arange(steps) / 10, trace[:steps], {}).spike_times for trace in (result, soma)
        )
        is_right = len(found) == len(expected) > 0 and abs(found[0] - expected[0]) < 0.3
        report = f"{len(found)} of {len(expected)} spikes, the first at {found[:1].round(1)} ms"
    if not is_right:
        raise SystemExit(f"{name} does not reproduce the trial: {report}")
    return report


def plot(milliseconds: dict[str, float], path: Path) -> None:
    from dendlearn.plots.style import BLUE, GREY, new_figure

    figure, panels = new_figure("CPU time per trial on one core", [5.5, 4], managed=False, height=2.8)
    groups = (
        [n for n in milliseconds if "gradient" not in n and "200" not in n],
        [n for n in milliseconds if "gradient" in n],
    )
    for panel, names, what in zip(
        panels, groups, ("Simulating 550 ms", "Gradient at 200 ms, all weights"), strict=True
    ):
        names.sort(key=milliseconds.__getitem__, reverse=True)
        colours = [BLUE if name.startswith("dendlearn") else GREY for name in names]
        bars = panel.barh(
            [name.removesuffix(" gradient") for name in names],
            [milliseconds[n] for n in names],
            color=colours,
        )
        panel.bar_label(bars, fmt="%.3g", padding=3)
        panel.set(xlabel=f"{what} (ms)", xlim=(0, 1.15 * milliseconds[names[0]]))
    figure.savefig(path, dpi=130)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=7)
    parser.add_argument("--only", nargs="+", choices=FORMS, default=list(FORMS))
    parser.add_argument("--plot", type=Path)
    options = parser.parse_args()
    pin_to_one_core()
    expected, context = expectations(), multiprocessing.get_context("spawn")
    pipes: dict[str, Any] = {}
    notes = {}
    for name in options.only:
        pipes[name], theirs = context.Pipe()
        context.Process(target=serve, args=(FORMS[name], theirs), daemon=True).start()
        theirs.close()
        result, build, first = pipes[name].recv()
        notes[name] = f"{build:8.1f}{first:12.1f}  {check(name, result, *expected)}"
    measured: dict[str, list[Any]] = {name: [] for name in pipes}
    for _ in range(options.rounds):
        for name, pipe in pipes.items():
            pipe.send(True)
            measured[name].append(pipe.recv())
    for pipe in pipes.values():
        pipe.send(False)

    median = {name: float(np.median(values, axis=0)[0]) for name, values in measured.items()}
    print(
        f"{'':<28}{'ms/trial':>9}{'fastest':>9}{'× ours':>8}{'peak MB':>9}{'build s':>8}{'1st call s':>12}  check"
    )
    for name, values in measured.items():
        ratio = median[name] / median.get("dendlearn gradient" if "gradient" in name else "dendlearn", np.nan)
        print(
            f"{name:<28}{median[name]:9.2f}{min(values)[0]:9.2f}{ratio:8.1f}{values[-1][1]:9.0f}{notes[name]}"
        )
    if options.plot:
        plot(median, options.plot)


if __name__ == "__main__":
    main()
