"""How often `fit` finds a code in recordings that have none. Results are kept in a file, so a stopped run carries on.

python -m benchmarks.no_code RESULTS.csv [FIRST_SEED STOP_SEED]
"""

import csv
import sys
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

import dendlearn as dl
from dendlearn.training.decoding.decoders import decoder_of
from dendlearn.training.decoding.options import FitOptions
from dendlearn.training.decoding.per_class import PerClassFitter
from dendlearn.training.decoding.significance import SIGNIFICANCE
from dendlearn.training.execution import Resources
from dendlearn.training.preparing import Preparer

TRIALS, UNITS = 30, 24
LENGTH, RATE = 0.02, 60.0  # s and Hz. Short trials cost less
SLOT = 0.1  # s from one trial's start to the next
STARTS = SLOT * np.arange(TRIALS)
SORTED = np.arange(TRIALS) * 2 // TRIALS


def session(
    rng: np.random.Generator, labels: np.ndarray, starts: np.ndarray, lengths: object, gain: object = 1.0
) -> dl.Recording:
    """Poisson units, whose rates are multiplied by a `gain` for each `[slot, unit]`."""
    rates = RATE * rng.lognormal(0, 0.3, UNITS) * np.broadcast_to(gain, (TRIALS, UNITS))
    slots = [np.repeat(STARTS, counts) for counts in rng.poisson(rates * SLOT).T]
    spikes = {unit: own + rng.uniform(0, SLOT, len(own)) for unit, own in enumerate(slots)}
    table = {"label": labels, "start_time": starts, "stop_time": starts + lengths}
    return dl.read_recording(spikes, table, time_unit="s")


def plain(rng: np.random.Generator) -> dl.Recording:
    """Half are sorted by class."""
    return session(rng, SORTED if rng.random() < 0.5 else rng.permutation(SORTED), STARTS, LENGTH)


def overlapping(rng: np.random.Generator) -> dl.Recording:
    """Each event gives two or three trials, a tenth of their length apart."""
    event, step = np.divmod(np.arange(TRIALS), rng.integers(2, 4))
    labels = rng.permutation(np.arange(event.max() + 1) % 2)[event]
    return session(rng, labels, SLOT * event + step * LENGTH / 10, LENGTH)


def unequal(rng: np.random.Generator) -> dl.Recording:
    """One class's trials are 1.2 to 2 times as long, and all vary by a further tenth."""
    labels = rng.permutation(SORTED)
    return session(rng, labels, STARTS, LENGTH * rng.uniform(1.2, 2) ** labels * rng.uniform(1, 1.1, TRIALS))


def drifting(rng: np.random.Generator) -> dl.Recording:
    """Two blocks. Log rates follow a ramp or a random walk, each unit's own or one for all, by an SD of 0.3 to 2."""
    steps = rng.normal(size=(rng.choice([1, TRIALS]), rng.choice([1, UNITS])))
    path = np.broadcast_to(steps, (TRIALS, UNITS)).cumsum(axis=0) * np.sqrt(len(steps)) / TRIALS
    return session(rng, SORTED, STARTS, LENGTH, np.exp(rng.uniform(0.3, 2) * (path - path.mean(axis=0))))


KINDS = plain, overlapping, unequal, drifting


def held_out_only(recording: dl.Recording) -> dl.Decoding:
    """The held-out answers and p of `dl.fit(recording)`, without the baselines or the replicate for `predict`."""
    fitter = PerClassFitter(FitOptions(), Resources(1, None, False))
    setup = fitter.setup(fitter.usable_trials(recording), None)
    setup = replace(setup, training=replace(setup.training, replicates=FitOptions.folds))
    (run,) = fitter.complete([Preparer(fitter.resources).start(setup, None)])
    return dl.Decoding._of(decoder_of(run))


def main(path: Path, seeds: range) -> None:
    with path.open("a+", newline="", buffering=1) as file:
        file.seek(0)
        done = {(kind, int(seed)): row for kind, seed, *row in csv.reader(file)}
        for seed in seeds:
            for number, kind in enumerate(KINDS):
                if (kind.__name__, seed) not in done:
                    recording = kind(np.random.default_rng([seed, number]))
                    try:
                        report = held_out_only(recording)
                        row = [report.accuracy, report.p_value, ""]
                    except dl.InputError as error:
                        row = ["nan", "nan", str(error)]
                    done[kind.__name__, seed] = row
                    csv.writer(file).writerow([kind.__name__, seed, *row])
    for kind in KINDS:
        accuracy, p = np.array([done[kind.__name__, seed][:2] for seed in seeds], float).T
        print(
            f"{kind.__name__}: of {len(p)}, {np.isnan(p).sum()} refused, {(p < SIGNIFICANCE).sum()} with p < 0.01, "
            f"{(p < 0.05).sum()} with p < 0.05; mean accuracy {np.nanmean(accuracy):.1%}"
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", dl.DendlearnWarning)
    main(Path(sys.argv[1]), range(*map(int, sys.argv[2:] or [200])))
