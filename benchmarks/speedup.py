"""Training, a kernel and a new cell, with all included, against a release on one core."""

import argparse
import os
import tempfile
import time
from dataclasses import replace
from functools import partial

import dendlearn as dl
from benchmarks.common import benchmark_cell
from benchmarks.release import RELEASE, compare, release_and_ours


def training(model: str, rule: str, replicates: int, epochs: int) -> float:
    """CPU ms per training trial. A run of no epochs gives the time for setting up and testing, which is taken off."""
    cell, seconds = benchmark_cell(model), []
    for count in (0, epochs):
        started = time.process_time()
        run = dl.train(
            cell,
            dl.FeatureBinding(),
            rule=rule,
            replicates=replicates,
            epochs=count,
            test_trials=1,
            workers=1,
        )
        seconds.append(time.process_time() - started)
    return 1000 * (seconds[1] - seconds[0]) / (4 * run.epochs.sum())


def kernel(simulations: int) -> float:
    cell, started = benchmark_cell(), time.process_time()
    dl.fit_kernel(cell, simulations=simulations, workers=1)
    return time.process_time() - started


def new_cell() -> float:
    """Until its first epoch is over. The solver is compiled already, but nothing else is cached."""
    known = benchmark_cell()
    sections = [replace(one, radii=1.01 * one.radii) for one in known.morphology.sections]
    morphology = dl.Morphology("new", tuple(sections))
    with tempfile.TemporaryDirectory() as cache:
        os.environ["DENDLEARN_CACHE"], started = cache, time.process_time()
        cell = dl.Cell(morphology, synapses=dl.Placement(branches=known.placement.branches))
        dl.train(cell, dl.FeatureBinding(), replicates=8, epochs=1, test_trials=1, workers=1)
        return time.process_time() - started


CASES = {  # each with its number of rounds
    "kernel rule, 32 replicates (ms)": (partial(training, "active", "kernel", 32, 30), 9),
    "kernel rule, 8 replicates (ms)": (partial(training, "active", "kernel", 8, 100), 9),
    "gradient rule, 8 replicates (ms)": (partial(training, "active", "gradient", 8, 40), 9),
    "point model, 32 replicates (ms)": (partial(training, "point", "kernel", 32, 100), 9),
    "point model, 8 replicates (ms)": (partial(training, "point", "kernel", 8, 300), 9),
    "a new cell until it learns (s)": (new_cell, 3),
    "a full-size kernel (s)": (partial(kernel, 5000), 1),
}


def measure(name: str) -> float:
    training("active", "exact", 8, 1), training("active", "kernel", 8, 1)  # loads all the compiled code
    return CASES[name][0]()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--revision", default=RELEASE)
    parser.add_argument("--only", default="", help="a part of a case's name")
    options = parser.parse_args()
    print(f"{'':<36}{options.revision:>9}{'now':>9}{'ratio':>8}")
    with release_and_ours("benchmarks.speedup", options.revision) as (release, ours):
        for name, (_, rounds) in CASES.items():
            if options.only in name:
                print(f"{name:<36}{compare((release, name), (ours, name), rounds)}", flush=True)


if __name__ == "__main__":
    main()
