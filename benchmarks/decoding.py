"""How well and how fast `fit` decodes, with its default settings. Name some parts to run only those."""

import subprocess
import sys
import tempfile
import time
import warnings
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

import dendlearn as dl
from benchmarks.common import DATA, peak_megabytes


def poisson(rates: np.ndarray, duration: float, labels: np.ndarray, rng: np.random.Generator) -> dl.Recording:
    """From Hz as [trial, unit]."""
    units = [np.repeat(np.arange(len(row)), rng.poisson(row * duration / 1000)) for row in rates]
    return dl.read_recording([np.c_[unit, rng.uniform(0, duration, len(unit))] for unit in units], labels)


def timing(rng: np.random.Generator) -> dl.Recording:
    templates, labels = rng.uniform(10, 190, (2, 100)), np.arange(100) % 2
    return dl.read_recording(
        [np.c_[np.arange(100) // 2, rng.normal(templates[k], 5)] for k in labels], labels
    )


def exclusive_or(rng: np.random.Generator) -> dl.Recording:
    is_high = np.array([[0, 0], [0, 1], [1, 0], [1, 1]] * 50)
    return poisson(np.where(is_high, 20, 5).repeat(25, axis=1), 400, is_high.sum(axis=1) == 1, rng)


def rate_coded(trials: int, units: int, rng: np.random.Generator) -> dl.Recording:
    labels = np.arange(trials) % 2
    return poisson(10 * np.exp(rng.normal(0, 0.2, (2, units)))[labels], 300, labels, rng)


def temporal_cortex(name: str) -> dl.Recording:
    return dl.read_recording(
        DATA / "recordings" / name / "spikes.csv", DATA / "recordings" / name / "labels.csv"
    )


def show(name: str, recording: dl.Recording) -> None:
    started = time.perf_counter()
    run = dl.fit(recording)
    scores = ", ".join(f"{one.name} {100 * one.accuracy:.1f}" for one in run.decoding._scores.values())
    print(
        f"{name}: {scores}; p = {run.decoding.p_value:.2g}; {time.perf_counter() - started:.0f} s", flush=True
    )


def generated() -> None:
    for make in (timing, exclusive_or):
        for seed in range(3):
            show(f"{make.__name__}, draw {seed}", make(np.random.default_rng(seed)))


def real() -> None:
    for name in ("it-car-face", "it-7-objects"):
        show(name, temporal_cortex(name))


def shuffled() -> None:
    recording = temporal_cortex("it-car-face")
    for seed in range(5):
        labels = np.random.default_rng(seed).permutation(recording.labels)
        show(f"it-car-face, shuffle {seed}", dl.read_recording(list(recording), labels))


def scaling() -> None:
    for trials, units in ((100, 100), (1000, 100), (100, 1000), (100, 10_000)):
        show(f"{trials} trials of {units} units", rate_coded(trials, units, np.random.default_rng(0)))


def nwb() -> None:
    """A file with 3 GB of signals and 100 million spikes, of which the trials hold a fiftieth."""
    import pynwb
    from hdmf.common import VectorData, VectorIndex
    from hdmf.data_utils import DataChunkIterator

    rng, units, each, seconds = np.random.default_rng(0), 1000, 100_000, 10_000
    file = pynwb.NWBFile("made up", "large", datetime(2020, 1, 1, tzinfo=UTC))
    signal = DataChunkIterator(np.ones(2**22, np.int16) for _ in range(384))
    file.add_acquisition(pynwb.TimeSeries(name="raw", data=signal, unit="V", rate=3e4))
    file.add_trial_column("label", "made up")
    for trial in range(400):
        file.add_trial(start_time=25.0 * trial, stop_time=25.0 * trial + 0.5, label=trial % 2)
    times = VectorData(
        name="spike_times", description="", data=np.sort(rng.uniform(0, seconds, (units, each))).ravel()
    )
    ends = VectorIndex(name="spike_times_index", data=each * np.arange(1, units + 1), target=times)
    file.units = pynwb.misc.Units(name="units", id=np.arange(units), columns=[times, ends])
    with tempfile.TemporaryDirectory() as folder:
        with pynwb.NWBHDF5IO(path := Path(folder) / "large.nwb", "w") as writer:
            writer.write(file)
        print(f"{path.stat().st_size / 1e9:.1f} GB:", end=" ", flush=True)
        subprocess.run([sys.executable, "-m", "benchmarks.decoding", path], check=True)


def read_alone(path: str) -> None:
    started = time.perf_counter()
    print(f"{dl.read_recording(path)} in {time.perf_counter() - started:.1f} s and {peak_megabytes():.0f} MB")


if __name__ == "__main__":
    warnings.simplefilter("ignore", dl.DendlearnWarning)
    with_data = [real, shuffled] * (DATA / "recordings").is_dir()
    parts = {part.__name__: part for part in (generated, *with_data, scaling, nwb)}
    for name in sys.argv[1:] or parts:
        read_alone(name) if name.endswith(".nwb") else parts[name]()
