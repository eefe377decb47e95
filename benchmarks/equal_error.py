"""Synaptic input with all its spikes: each simulator's time at an equal error, with many steps, grids and orders."""

import argparse
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

import dendlearn as dl
from benchmarks.common import DURATION, benchmark_trial, pin_to_one_core, with_step
from benchmarks.forms import imported_in_neuron, in_arbor, in_neuron
from benchmarks.forms.cvode import Cvode
from benchmarks.forms.setting import Setting
from benchmarks.ladders import (
    EXACT,
    Ladder,
    Rung,
    Trains,
    climb,
    cost_at,
    crossings,
    in_own_process,
    our_ladder,
    ours,
    show,
    worst_error,
)
from benchmarks.published import models_folder, stored_model

STEPS = (0.2, 0.14, 0.1, 0.07, 0.05, 0.035, 0.025, 0.0175, 0.0125, 0.00875, 0.00625, 0.004, 0.002)  # ms
GRIDS = ((1, 1), (2, 1), (4, 1), (4, 2))
LEADS = {False: (None, 0.5), True: (None, 0.0)}  # by whether the order is second
CVODE_TOLERANCES = (1e-1, 1e-2, 1e-3, 1e-4)
COMPARED = (1e-3, 1e-4)  # our tolerances, at whose errors the peers are timed
BATCH, CHECKED = 64, 4  # trials of the layer 5 cell: those that we run, and those that are compared
LAYER_5 = "L5_TTPC1_cADpyr232_1"
Peers = Iterator[tuple[str, str, Ladder]]  # each with its simulator and its description


def _traced(form: Callable[..., Any], cell: dl.Cell, spikes: Any, setting: Setting) -> Callable[[], Trains]:
    run = form(cell, spikes, setting)
    return lambda: [crossings(soma, setting.dt, cell.spiking.threshold) for soma in run()]


def _fixed(form: Callable[..., Any], cell: dl.Cell, spikes: Any, setting: Setting) -> tuple[str, Ladder]:
    description = f"order {1 + setting.is_second_order}, joining {setting.joined}, lead {setting.lead}"
    return description, {dt: partial(_traced, form, cell, spikes, replace(setting, dt=dt)) for dt in STEPS}


def _cvode(cell: dl.Cell, trials: list[dl.Spikes], is_scaled: bool, tolerance: float) -> Callable[[], Trains]:
    events = [(0.0, list(zip(one.synapse.tolist(), one.time.tolist(), strict=True))) for one in trials]
    return Cvode(cell, DURATION).form(events, is_scaled, tolerance)


def _variable(cell: dl.Cell, trials: list[dl.Spikes]) -> Peers:
    for is_scaled in (False, True):
        ladder = {one: partial(_cvode, cell, trials, is_scaled, one) for one in CVODE_TOLERANCES}
        yield "NEURON", f"CVode{', scaled' * is_scaled}", ladder


def compare(title: str, cell: dl.Cell, trials: list[dl.Spikes], checked: int, peers: Peers) -> dict[str, Any]:
    """The error is the median, over the checked trials, of the worst spike's. It gives each simulator's best ladder."""
    # Read between samples that are 0.1 ms apart, a spike would be up to 0.006 ms late.
    exact = ours(with_step(cell, cell.biophysics.dt / 10), trials[:checked], DURATION, **EXACT)

    def error_of(found: Trains) -> float:
        return float(np.median([worst_error(*pair, DURATION) for pair in zip(found, exact, strict=False)]))

    off = error_of(_cvode(cell, trials[:1], True, 1e-7)())
    print(
        f"{title}: {[len(one) for one in exact]} spikes; the exact ones are {off:.1g} ms from CVode's at 1e-7"
    )
    run = partial(ours, cell, trials, DURATION)
    own = climb(our_ladder(run), error_of, 0)
    compared = [one for one in own if one.setting in COMPARED]
    if off > compared[-1].error / 3:
        raise SystemExit("That is too far for this comparison.")
    show("dendlearn", own)
    show("dendlearn, reference", reference := climb({cell.biophysics.dt: lambda: run}, error_of, 0))
    found = {(name, how): climb(ladder, error_of, compared[-1].error) for name, how, ladder in peers}
    best = {"dendlearn, adaptive": own, "dendlearn, reference": reference}
    for rung, simulator in product(compared, dict.fromkeys(name for name, _ in found)):
        costs = {how: _cost(rungs, rung.error) for (name, how), rungs in found.items() if name == simulator}
        how = min(costs, key=costs.__getitem__)
        show(
            f"{simulator}, {how}", best.setdefault(simulator, found[simulator, how]) and found[simulator, how]
        )
        print(
            f"  at {rung.error:.2g} ms (tolerance {rung.setting:g}): {costs[how] / rung.cost:.0f}× {simulator}"
        )
    return best


def _cost(rungs: list[Rung], error: float) -> float:
    """A ladder that falls short is carried on as if it were of second order, and had no error of its grid."""
    last = rungs[-1]
    return cost_at(rungs, error) if last.error <= error else last.cost * (last.error / error) ** 0.5


def paper(picture: Path | None) -> None:
    cell, spikes = benchmark_trial()

    def peers() -> Peers:
        for name, form, orders in (
            ("Arbor", in_arbor.plain, [False]),
            ("NEURON", in_neuron.plain, [False, True]),
        ):
            for joined, is_second in product(GRIDS, orders):
                for lead in LEADS[is_second]:
                    yield name, *_fixed(form, cell, spikes, Setting(False, 0, joined, is_second, lead))
        yield from _variable(cell, [spikes])

    best = compare("The paper's trial", cell, [spikes] * BATCH, 1, peers())
    if picture:
        plot(best, picture)


def layer_5(path: Path) -> None:
    cell, rng = dl.load_cell(path, synapses=dl.Placement(scale=2.0)), np.random.default_rng(0)
    trials = [dl.FeatureBinding().for_replicate(cell, rng).draw(0, rng) for _ in range(BATCH)]

    def peers() -> Peers:
        for is_second in (False, True):
            for lead in LEADS[is_second]:
                setting = Setting(is_second_order=is_second, lead=lead)
                description, ladder = _fixed(imported_in_neuron.plain, cell, trials[:CHECKED], setting)
                yield "NEURON", description, {dt: form for dt, form in ladder.items() if dt > 0.01}
        yield from _variable(cell, trials[:CHECKED])

    compare(path.stem, cell, trials, CHECKED, peers())


def plot(ladders: dict[str, list[Rung]], path: Path) -> None:
    from dendlearn.plots.style import BLUE, GREEN, SKY, VERMILION, new_figure

    figure, (panel,) = new_figure(
        "The paper's trial with all its spikes, on one core", [6.5], managed=False, height=4
    )
    for (name, rungs), colour in zip(ladders.items(), (BLUE, SKY, GREEN, VERMILION), strict=True):
        _, errors, costs = np.transpose(rungs)
        panel.loglog(costs, errors, "o-", color=colour, markersize=4, label=name)
    panel.set(xlabel="CPU time per trial (ms)", ylabel="Error of the worst spike (ms)")
    panel.legend(frameon=False, fontsize=9, loc="upper left", bbox_to_anchor=(1, 1))
    figure.savefig(path, dpi=130)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", type=Path)
    parser.add_argument("--models", type=Path, default=models_folder())
    parser.add_argument("--only", choices=("paper", "layer-5"))
    options = parser.parse_args()
    path = stored_model(LAYER_5, options.models) if options.only != "paper" else None
    pin_to_one_core()
    print("Each rung is a tolerance or a step: the CPU time per trial (the error of the worst spike in ms).")
    if options.only != "layer-5":
        in_own_process(paper, options.plot)
    if path:
        in_own_process(layer_5, path)


if __name__ == "__main__":
    main()
