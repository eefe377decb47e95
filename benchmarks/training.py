"""What training costs per trial with everything included, beside a plain simulation."""

import csv
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from typing import Any
from unittest.mock import patch

import dendlearn as dl
from benchmarks.common import DATA, DURATION, benchmark_cell, benchmark_trial, interleaved, pin_to_one_core
from dendlearn.support import turns

ROUNDS, EPOCHS, BATCH = 3, 40, 256


def count_trials(run: dl.Run) -> int:
    return int(4 * (run.epochs + 1).sum())


def train(cell: Any, replicates: int, workers: int = 1, epochs: int = EPOCHS, **options: Any) -> int:
    options |= {"replicates": replicates, "epochs": epochs, "test_trials": 1, "workers": workers}
    return count_trials(dl.train(cell, dl.FeatureBinding(), **options))


def study(**settings: Any) -> dict[str, Any]:
    cell = {
        "morphology": DATA / "morphologies" / "502359001-smoothed.swc",
        "branches": DATA / "reference" / "sections-502359001.csv",
    }
    return (cell if (DATA / "reference").is_dir() else {}) | {"test_trials": 1} | settings


def sweep(**settings: Any) -> int:
    with tempfile.TemporaryDirectory() as folder:
        rows = dl.sweep(study(**settings), folder, workers=1).results.read_text().splitlines()
    return sum(4 * (int(row["epochs_trained"]) + 1) for row in csv.DictReader(rows))


def per_trial(
    cases: dict[str, Callable[[], int]], rounds: int, clock: Callable[[], float]
) -> dict[str, float]:
    """In ms, for calls that return their number of trials."""
    trials: dict[str, int] = {}
    counted = {name: lambda name=name: trials.update({name: cases[name]()}) for name in cases}
    return {
        name: 1000 * seconds / trials[name] for name, seconds in interleaved(counted, rounds, clock).items()
    }


def locked_share(cell: dl.Cell | dl.ReducedCell, rule: str = "kernel") -> float:
    """Of the CPU time of training, in which a thread keeps the others from Python."""
    train(cell, 8, epochs=1, rule=rule)
    clock: list[float] = []

    def note(*_: object) -> None:
        clock.append(time.thread_time())

    with patch.multiple(turns._Outside, __enter__=note, __exit__=note):
        started = time.process_time()
        train(cell, 32, epochs=3 if rule == "online" else 3 * EPOCHS, rule=rule)
    return 1 - (sum(clock[1::2]) - sum(clock[::2])) / (time.process_time() - started)


def first_command() -> float:
    """The seconds that the README's first command takes, once its code is compiled."""

    def run() -> float:
        with tempfile.TemporaryDirectory() as folder:
            command, started = ["train", "--code", "burst", "--out", folder], time.perf_counter()
            subprocess.run([sys.executable, "-m", "dendlearn", *command], check=True, capture_output=True)
            return time.perf_counter() - started

    return statistics.median([run() for _ in range(ROUNDS + 1)][1:])


def two_cores(model: str) -> tuple[float, float]:
    """How many times one worker's throughput two workers get, and two independent processes."""
    script = (
        f"import sys, time; from benchmarks.training import *; cell = benchmark_cell({model!r});"
        "train(cell, 8, epochs=1); workers = int(sys.argv[1]); print(flush=True); input(); start = time.perf_counter();"
        "print(train(cell, 32 * workers, workers, epochs=100) / (time.perf_counter() - start))"
    )

    def throughput(count: int, workers: int) -> float:
        pipes: dict[str, Any] = {
            "stdin": subprocess.PIPE,
            "stdout": subprocess.PIPE,
            "text": True,
            "bufsize": 1,
        }
        processes = [
            subprocess.Popen([sys.executable, "-c", script, str(workers)], **pipes) for _ in range(count)
        ]
        for process in processes:
            process.stdout.readline()
        for process in processes:
            process.stdin.write("\n")
        return sum(float(process.communicate()[0]) for process in processes)

    rounds = [(throughput(1, 1), throughput(1, 2), throughput(2, 1)) for _ in range(3)]
    one, workers, processes = map(statistics.median, zip(*rounds, strict=True))
    return workers / one, processes / one


def main() -> None:
    cell = benchmark_cell()
    print(f"the README's first command: {first_command():.1f} s")
    for model in ("active", "point"):
        threads, processes = two_cores(model)
        print(
            f"{model}: two workers give {threads:.2f} × one, and two independent processes {processes:.2f} × one"
        )

    pin_to_one_core()
    trials = {model: benchmark_trial(model) for model in ("active", "point")}

    def plain(model: str) -> int:
        return len(dl.simulate(trials[model][0], [trials[model][1]] * BATCH, DURATION, workers=1))

    cases: dict[str, Callable[[], int]] = {
        "plain simulation": partial(plain, "active"),
        "plain simulation, point model": partial(plain, "point"),
        "kernel rule, 32 replicates": partial(train, cell, 32),
        "kernel rule, 32 replicates, point model": partial(train, benchmark_cell("point"), 32),
        "kernel rule, 1 replicate": partial(train, cell, 1, epochs=5 * EPOCHS),
        "kernel rule, 8 replicates, reference method": partial(train, cell, 8, method="reference"),
        "exact rule, 32 replicates": partial(train, cell, 32, rule="exact"),
        "sweep: 10 replicates × 2 models × 2 seeds": partial(
            sweep, model=["active", "passive"], seed=[0, 1], epochs=EPOCHS
        ),
    }
    measured = per_trial(cases, ROUNDS, time.process_time)
    for name, milliseconds in measured.items():
        print(f"{name:<44}{milliseconds:6.2f} ms{milliseconds / measured['plain simulation']:6.2f} × plain")
    rules = [(cell, rule) for rule in ("kernel", "gradient", "online")] + [
        (benchmark_cell("point"), "kernel")
    ]
    rules += [(dl.ReducedCell("schiess"), "sdsp"), (dl.ReducedCell("urbanczik-senn"), "prediction")]
    for one, rule in rules:
        print(f"{one.model}, {rule} rule: the lock is held for {locked_share(one, rule):.1%} of the time")


if __name__ == "__main__":
    main()
