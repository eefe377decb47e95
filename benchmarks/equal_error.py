"""Error against time: each simulator with many steps, grids and orders, on one core with spiking blocked."""

import argparse
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import dendlearn as dl
from benchmarks.common import DURATION, benchmark_trial, converged, pin_to_one_core
from benchmarks.forms import in_arbor, in_neuron, ours
from benchmarks.forms.setting import BLOCKED

STEPS = (0.025, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.7, 0.9, 1.2)  # ms
GRIDS = ((1, 1), (2, 1), (4, 1), (100, 1), (4, 2))
LEADS = {False: (None, 0.0, 0.25, 0.5), True: (None, 0.0)}  # by whether the order is second
FAST, REFERENCE = "dendlearn, fast", "dendlearn, reference"
ROUNDS = 7


class Form(NamedTuple):
    simulator: str
    description: str
    dt: float  # between the samples that it gives
    build: Callable[[], Callable[[], Any]]


def forms(cell: dl.Cell, spikes: dl.Spikes) -> Iterator[Form]:
    for name, method in ((FAST, "fast"), (REFERENCE, "reference")):
        for dt in STEPS[:5]:
            own = dl.Cell(cell.morphology, synapses=cell.synapses, biophysics=replace(cell.biophysics, dt=dt))
            yield Form(name, f"the cell's dt {dt:g}", dt, partial(ours.blocked, own, spikes, method))
    for name, form, orders in (
        ("Arbor", in_arbor.plain, [False]),
        ("NEURON", in_neuron.plain, [False, True]),
    ):
        for dt, joined, is_second in product(STEPS, GRIDS, orders):
            for lead in LEADS[is_second]:
                setting = replace(BLOCKED, dt=dt, joined=joined, is_second_order=is_second, lead=lead)
                description = f"dt {dt:g}, joining {joined}, order {1 + is_second}, lead {lead}"
                yield Form(name, description, dt, partial(form, cell, spikes, setting))


def measure(form: Form, repeats: int) -> tuple[np.ndarray, float]:
    """The trace at every 0.1 ms, and the least CPU ms per trial."""
    run, times = form.build(), []
    for _ in range(repeats):
        started = time.process_time()
        traces = run()
        times.append(1000 * (time.process_time() - started) / len(traces))
    wanted = np.arange(round(10 * DURATION) + 1) / 10
    return np.interp(wanted, form.dt * np.arange(len(traces[0])), traces[0]), min(times)


def unbeaten(points: dict[Form, tuple[float, float]], slack: float) -> list[Form]:
    """Those for which no form of the same simulator has less error in under 1/slack of the time."""
    return [
        form
        for form, (error, ms) in points.items()
        if not any(
            o.simulator == form.simulator and e <= error and slack * t < ms for o, (e, t) in points.items()
        )
    ]


def time_at(curve: list[tuple[float, float]], error: float) -> float:
    """The least on a line between a better form and a worse one, as if the step could be chosen freely."""
    pairs = product((one for one in curve if one[0] <= error), (one for one in curve if one[0] >= error))
    return min(float(np.exp(np.interp(np.log(error), *np.log(pair).T))) for pair in pairs)


def plot(
    curves: dict[str, list[tuple[float, float]]], defaults: list[tuple[float, float]], path: Path
) -> None:
    from dendlearn.plots.style import BLUE, GREEN, SKY, VERMILION, new_figure

    figure, (panel,) = new_figure("550 ms with spiking blocked, on one core", [6.5], managed=False, height=4)
    for (name, curve), colour in zip(curves.items(), (BLUE, SKY, GREEN, VERMILION), strict=True):
        errors, times = np.transpose(curve)
        panel.loglog([time_at(curve, error) for error in errors], errors, color=colour, label=name)
        panel.plot(times, errors, "o", color=colour, markersize=3)
    panel.plot(
        *np.transpose(defaults)[::-1], "o", color="black", fillstyle="none", markersize=10, label="as shipped"
    )
    panel.set(xlabel="CPU time per trial (ms)", ylabel="RMS error at the soma (mV)")
    panel.legend(frameon=False, fontsize=9, loc="upper left", bbox_to_anchor=(1, 1))
    figure.savefig(path, dpi=130)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", type=Path)
    options = parser.parse_args()
    pin_to_one_core()
    cell, spikes = benchmark_trial()
    (exact,), rough = converged(cell, [spikes], DURATION), {}
    for form in forms(cell, spikes):
        soma, milliseconds = measure(form, 2)
        rough[form] = float(np.sqrt(np.mean((soma - exact) ** 2))), milliseconds
    near = unbeaten(rough, 1.2)
    contenders = [form for form in rough if form in near or form.simulator in (FAST, REFERENCE)]
    times = np.median([[measure(form, 2)[1] for form in contenders] for _ in range(ROUNDS)], axis=0)
    points = {form: (rough[form][0], ms) for form, ms in zip(contenders, times.tolist(), strict=True)}
    curves: dict[str, list[tuple[float, float]]] = {form.simulator: [] for form in points}
    for form in sorted(unbeaten(points, 1), key=lambda form: (form.simulator, points[form])):
        curves[form.simulator].append(points[form])
        print(f"{form.simulator:<22}{form.description:<48}{points[form][0]:8.4f} mV{points[form][1]:8.2f} ms")
    defaults = [points[form] for form in points if form.simulator in (FAST, REFERENCE) and form.dt == 0.1]
    for error, _ in defaults:
        own = time_at(curves[FAST], error)
        peers = ", ".join(f"{name} {time_at(curves[name], error) / own:.0f}×" for name in ("Arbor", "NEURON"))
        print(f"At an error of {error:.4f} mV the fast method takes {own:.2f} ms; {peers}")
    if options.plot:
        plot(curves, defaults, options.plot)


if __name__ == "__main__":
    main()
