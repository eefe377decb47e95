"""How long a user waits: for help, the first compilation, the start of learning, a report, and large files."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import dendlearn as dl
from benchmarks.commands import cost_of
from benchmarks.common import interleaved


def train_seconds(folder: Path) -> float:
    """Of a whole one-trial run in a new process, up to the moment its first checkpoint is saved."""
    out = Path(tempfile.mkdtemp(dir=folder))
    command = [
        sys.executable,
        "-m",
        "dendlearn",
        "train",
        "--replicates",
        "1",
        "--epochs",
        "1",
        "--test-trials",
        "1",
    ]
    environment, started = os.environ | {"DENDLEARN_CACHE": str(folder / "cache")}, time.perf_counter()
    with subprocess.Popen(
        [*command, "--quiet", "--out", out], env=environment, stdout=subprocess.DEVNULL
    ) as process:
        while not (out / "checkpoint.npz").exists() and process.poll() is None:
            time.sleep(0.005)
        return time.perf_counter() - started


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder, rng = Path(name), np.random.default_rng(0)
        print(f"first train, compiling: {train_seconds(folder):.1f} s")
        print(f"warm train: {np.median([train_seconds(folder) for _ in range(5)]):.2f} s")
        for case in ("cold", "warm"):
            run, cache = folder / case, folder / "readme-cache"
            print(
                f"the README's train, {case}: {cost_of('train', '--code', 'burst', '--out', run, cache=cache)}"
            )
            print(f"its report, {case}: {cost_of('report', run, cache=cache)}")

        points = [
            f"{n} 3 {n % 997:.3f} {n / 100:.3f} 0.000 0.512 {n - (1 if n % 100 else 50)}\n"
            for n in range(2, 100_001)
        ]
        (folder / "cell.swc").write_text("1 1 0 0 0 5 -1\n" + "".join(points))
        rows = np.c_[rng.integers(0, 1000, 10**6), rng.integers(0, 200, 10**6), rng.uniform(0, 500, 10**6)]
        np.savetxt(folder / "spikes.csv", rows, "%d,%d,%.3f", header="trial,unit,time_ms", comments="")
        cases = {
            "--help": lambda: subprocess.run(
                [sys.executable, "-m", "dendlearn", "--help"], capture_output=True
            ),
            "an SWC file of 100,000 points": lambda: dl.load_morphology(folder / "cell.swc"),
            "a table of 1,000,000 spikes": lambda: dl.read_recording(folder / "spikes.csv"),
        }
        for case, seconds in interleaved(cases, 3, time.perf_counter).items():
            print(f"{case}: {seconds:.2f} s")


if __name__ == "__main__":
    main()
