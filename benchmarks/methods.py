"""Whether the adaptive method is as accurate as the reference: in voltage, in spikes and in what is learned.

Its runs are kept in --out, so it carries on if it was stopped.
"""

import argparse
from collections.abc import Iterator
from itertools import product
from pathlib import Path

import numpy as np
from scipy import stats

import dendlearn as dl
from benchmarks.common import DATA, DURATION, benchmark_cell, converged
from benchmarks.published import models_folder, packaged_models, stored_model
from dendlearn.inputs.spikes import Spikes
from dendlearn.simulators.backends import open_simulator
from dendlearn.simulators.schemes import ADAPTIVE, REFERENCE
from dendlearn.simulators.settings import Settings
from dendlearn.training.run import replay_test_trials

CODES, EPOCHS = ("rate", "burst"), {"kernel": 1000, "gradient": 200}
REPLICATES, TEST_TRIALS = 64, 100
TRIALS, TRAINED = 100, 8  # for the errors: trials, and the replicates of each code whose weights they use
IMPORTED = ("allen-l23", "bmtk-472912177")


def cells(models: Path) -> Iterator[dl.Cell]:
    yield from map(benchmark_cell, ("active", "passive", "point"))
    if (second := DATA / "morphologies" / "521409057-smoothed.swc").exists():
        morphology = dl.load_morphology(second)
        branches = dl.read_branches(DATA / "reference" / "sections-521409057.csv", morphology)
        yield dl.Cell(morphology, synapses=dl.Placement(branches=branches))
        yield dl.Cell(dl.load_morphology())
    yield from (dl.load_cell(stored_model(name, models)) for name in IMPORTED if name in packaged_models())


def errors(cell: dl.Cell, out: Path) -> str:
    """On test trials of all patterns, with weights from the gradient rule on rate and the kernel rule on bursts."""
    name, drawn = f"{cell.morphology.label}, {cell.model}", []
    for code, rule in zip(CODES, ("gradient", "kernel"), strict=True):
        options = {"rule": rule, "replicates": TRAINED, "epochs": 150, "out": out / f"{name}, {code}"}
        run = dl.train(cell, dl.FeatureBinding(code=code), **options)
        drawn += [replay_test_trials(run, *one) for one in product(range(TRAINED), range(4))]
    cell, everything = run.cell, [trial for same_number in zip(*drawn, strict=True) for trial in same_number]
    trials = everything[:TRIALS]
    spikes, weights = [Spikes(one.synapse, one.time) for one in trials], [one.weights for one in trials]
    exact, rms = converged(cell, spikes, DURATION, weights), []
    for method in ("reference", "adaptive"):
        traces = dl.simulate(
            cell, spikes, DURATION, weights=weights, block_spikes=True, settled=True, method=method
        )
        rms.append(np.sqrt(np.mean(([trace.soma for trace in traces] - exact) ** 2, axis=1)))
    expected, found = (
        open_simulator(cell, Settings(scheme=one)).first_spikes(everything, 100)
        for one in (REFERENCE, ADAPTIVE)
    )
    agree, pooled = np.isnan(expected) == np.isnan(found), np.sqrt(np.mean(np.square(rms), axis=1))
    lag = np.nanpercentile(abs(found - expected), 95)
    return (
        f"{name:<32}weights to {np.max(weights):.1f} nS\n"
        f"  RMS {pooled[0]:.4f} and {pooled[1]:.4f} mV: {pooled[1] / pooled[0]:.2f}, "
        f"at worst {max(rms[1] / rms[0]):.2f}\n"
        f"  spike or none: {agree[:TRIALS].sum()} of {TRIALS} agree ({np.isfinite(expected[:TRIALS]).sum()} fire), and "
        f"{agree.sum()} of {len(agree)}; 95% of first spikes within {lag:.1f} ms"
    )


def learning(rule: str, code: str, out: Path) -> str:
    """Replicates are paired: they share patterns, initial weights, training input and test trials."""
    options = {"rule": rule, "replicates": REPLICATES, "epochs": EPOCHS[rule], "test_trials": TEST_TRIALS}
    reference, adaptive = (
        100
        * dl.train(
            benchmark_cell(),
            dl.FeatureBinding(code=code),
            **options,
            method=method,
            out=out / f"{rule}-{code}-{method}",
        ).accuracy
        for method in ("reference", "adaptive")
    )
    low, high = stats.ttest_rel(adaptive, reference).confidence_interval()
    return (
        f"{rule} rule, {code}: reference {reference.mean():.1f}%, adaptive {adaptive.mean():.1f}%; "
        f"difference {(adaptive - reference).mean():+.2f} (95% interval {low:+.2f} to {high:+.2f})"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("runs/methods") / models_folder().name)
    parser.add_argument("--models", type=Path, default=models_folder())
    parser.add_argument("--only", choices=("errors", "learning"))
    options = parser.parse_args()
    for cell in cells(options.models) if options.only != "learning" else ():
        print(errors(cell, options.out), flush=True)
    for rule, code in product(EPOCHS, CODES) if options.only != "errors" else ():
        print(learning(rule, code, options.out), flush=True)


if __name__ == "__main__":
    main()
