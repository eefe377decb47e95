"""Gradients through spikes on published cells: against finite differences in NEURON, and as a guide for fitting."""

import argparse
import gc
import multiprocessing
from pathlib import Path

import numpy as np

import dendlearn as dl
from benchmarks.published import models_folder, packaged_models, stored_model
from dendlearn.cell.parameters import units_of
from dendlearn.cell.synapses import NO_SYNAPSES

CHECKED = ("allen-l23", "allen-all-active", "L5_TTPC1_cADpyr232_1")
DURATION, ONSET, NUDGE = 40.0, 2.0, 1e-5  # ms, ms and relative
NEGLIGIBLE = 1e-6  # mV for a change of 100%, below which a finite difference is rounding


def _soma_in_neuron(cell: dl.Cell, current: float) -> np.ndarray:
    gc.collect()  # NEURON would integrate the last cell too
    built = dl.to_neuron(cell)
    from neuron import h

    clamp, soma = h.IClamp(built.soma(0.5)), h.Vector().record(built.soma(0.5)._ref_v)
    clamp.delay, clamp.dur, clamp.amp = ONSET, DURATION, current
    built.run((), DURATION, settled=False)
    return np.array(soma)


def against_neuron(path: Path) -> None:
    """Every parameter, each along a random profile over the cell."""
    cell, rng = dl.load_cell(path, synapses=NO_SYNAPSES), np.random.default_rng(0)
    current = 2 * cell.biophysics.imported.document["check"]["current_nA"]
    trace = dl.simulate(cell, None, DURATION, stimuli=(step := [dl.Step(ONSET, 2 * DURATION, current)]))
    weights = (1 + np.cos(trace.time / 5)) / len(trace.time)
    found = {
        precision: dl.parameter_gradient(
            cell, cell.parameters, None, DURATION, lambda *_: weights, stimuli=step, **option
        )
        for precision, option in {"default": {}, "float32": {"precision": "float32"}}.items()
    }
    errors: dict[str, dict[str, float]] = {precision: {} for precision in found}
    for name, values in cell.parameters.items():
        profile = rng.uniform(0.5, 1.5, len(values))[units_of(cell.parameters, cell.parameters.scope(name))]
        direction = profile * (values if values.any() else cell.parameters.present(name))
        more, less = (
            weights @ _soma_in_neuron(cell.with_parameters({name: values + nudge * direction}), current)
            for nudge in (NUDGE, -NUDGE)
        )
        if abs(expected := (more - less) / (2 * NUDGE)) > NEGLIGIBLE:
            for precision, gradients in found.items():
                errors[precision][name] = abs(gradients[name][0] @ direction / expected - 1)
    print(
        f"{path.stem}: {len(trace.spike_times)} spikes; {len(errors['default'])} of {len(cell.parameters)} matter"
    )
    for precision, by_name in errors.items():
        worst, median = max(by_name, key=by_name.__getitem__), np.median(list(by_name.values()))
        print(f"  {precision}: median error {median:.1e}, largest {by_name[worst]:.1e} ({worst})", flush=True)


def as_a_guide(path: Path) -> None:
    """How often the gradient points to the true value, when one density alone is off."""
    print(f"{'':<24}" + "".join(f"{f'up to {spread:g}x':>12}" for spread in (1.02, 1.2, 2)))
    for dt in (0.025, 0.1):
        cell, step = dl.load_cell(path, synapses=NO_SYNAPSES, dt=dt), [dl.Step(100, 500, 0.2)]
        target = dl.simulate(cell, None, 500, stimuli=step).soma
        derivatives = {
            "squared error": lambda soma, _, target=target: soma - target,
            "spike_loss": lambda soma, _, cell=cell, target=target: dl.spike_loss(cell, soma, target)[1],
        }
        names = [name for name in cell.parameters if "bar" in name]
        for label, derivative in derivatives.items():
            shares = []
            for spread in (1.02, 1.2, 2):
                cases = [(name, factor) for name in names for factor in spread ** np.linspace(-1, 1, 16)]
                values = [{name: factor * cell.parameters[name]} for name, factor in cases]
                found = dl.parameter_gradient(
                    cell, names, None, 500, derivative, stimuli=step, parameters=values
                )
                shares.append(np.mean([found[n][k].sum() * (f - 1) > 0 for k, (n, f) in enumerate(cases)]))
            print(f"{f'{label}, dt {dt:g}':<24}" + "".join(f"{share:12.0%}" for share in shares), flush=True)


def under_bombardment() -> None:
    """How the soma's sensitivity grows once synaptic input makes the bundled cell fire irregularly."""
    cell, rng = dl.Cell(dl.load_morphology()), np.random.default_rng(0)
    spikes = [dl.Spikes(rng.integers(0, 1000, 5000), rng.uniform(0, 2000, 5000)) for _ in range(8)]

    def last_10_ms(soma: np.ndarray, trial: int) -> np.ndarray:
        return (np.arange(len(soma)) >= len(soma) - 100) / 100

    for duration in (100, 200, 500, 1000):
        count = np.median([len(one.spike_times) for one in dl.simulate(cell, spikes, duration)])
        found = dl.parameter_gradient(cell, ["g_pas"], spikes, duration, last_10_ms)
        size = np.median(np.abs(found["g_pas"] @ cell.parameters["g_pas"])) / 100
        print(f"{duration} ms, {count:g} spikes: {size:.1e} mV for 1% more leak", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=Path, default=models_folder())
    parser.add_argument("--only", nargs="*", default=CHECKED)
    options = parser.parse_args()
    for name in options.only:
        if name in packaged_models():  # a process each, since their mechanisms share names
            path = stored_model(name, options.models)
            (
                process := multiprocessing.get_context("spawn").Process(target=against_neuron, args=(path,))
            ).start()
            process.join()
    if "allen-l23" in packaged_models():
        as_a_guide(stored_model("allen-l23", options.models))
    under_bombardment()


if __name__ == "__main__":
    main()
