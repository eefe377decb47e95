import os
import runpy
import subprocess
import sys
import threading
import warnings
from contextlib import contextmanager
from http.server import ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pytest
from hypothesis import assume, currently_in_test_context
from hypothesis import strategies as st

import dendlearn as dl
from dendlearn.morphology import allen
from dendlearn.support.locations import cache_folder

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"
TOY = DATA / "swc" / "clean.swc"
EXAMPLE_MODEL = ROOT / "examples" / "neuron_model"
TOY_OPTIONS = ("--morphology", TOY, "--excitatory", 200, "--inhibitory", 50, "--excitatory-weight", 1.0)
NO_SPIKES = dl.Spikes([], [])
NO_CHANNELS = {"soma_na": 0, "soma_kdr": 0, "soma_km": 0}
A_TYPE = runpy.run_path(str(ROOT / "examples" / "a_type_potassium.py"))["A_TYPE"]


def shared(name):
    """A file that may not be redistributed."""
    path = Path(os.environ.get("DENDLEARN_TEST_DATA") or ROOT.parent / "shared") / name
    if not path.exists():
        pytest.skip(f"{name} may not be redistributed; set DENDLEARN_TEST_DATA to a folder that holds it")
    return path.absolute()


def read_csv(path):
    return np.genfromtxt(path, delimiter=",", names=True, dtype=None, encoding="utf-8")


def reference_trial(morphology, name):
    folder = shared(f"reference/trial-{name}")
    synapses = dl.read_synapses(folder / "synapses.csv", morphology)
    biophysics = dl.Biophysics(excitable=name == "excitable")
    cell = dl.Cell(morphology, name.replace("excitable", "active"), synapses=synapses, biophysics=biophysics)
    return cell, dl.read_spikes(folder / "spikes.csv", synapses), read_csv(folder / "voltage.csv")


def command(*arguments):
    return [sys.executable, "-m", "dendlearn", *map(str, arguments)]


def cli(*arguments, status=0, env=None, cwd=None):
    environment = os.environ | {key: str(value) for key, value in (env or {}).items()}
    done = subprocess.run(command(*arguments), capture_output=True, text=True, env=environment, cwd=cwd)
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


@contextmanager
def loopback_allen(handler, monkeypatch, folder):
    """A stand-in for the Allen database, with a cache that holds only compiled code."""
    server = ThreadingHTTPServer(("127.0.0.1", 0), handler)
    server.faults, server.requests = [], []
    server.url = f"http://127.0.0.1:{server.server_port}"
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    monkeypatch.setenv("DENDLEARN_ALLEN_URL", server.url)
    (folder / "cache").mkdir()
    for kind in ("compiled", "membranes"):
        cache_folder(kind).mkdir(parents=True, exist_ok=True)
        (folder / "cache" / kind).symlink_to(cache_folder(kind))
    monkeypatch.setenv("DENDLEARN_CACHE", str(folder / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.delenv("CELL_TYPES_MANIFEST", raising=False)
    monkeypatch.chdir(folder)
    monkeypatch.setattr(allen, "PAUSES", (0, 0))
    monkeypatch.setattr(allen, "TIMEOUT", 0.7)
    try:
        yield server
    finally:
        server.shutdown()
        server.server_close()


def relative_error(found, expected):
    return np.linalg.norm(np.subtract(found, expected)) / np.linalg.norm(expected)


def poisson_spikes(cell, rate, duration, seed=0):
    rng = np.random.default_rng(seed)
    count = round(len(cell.synapses) * rate * duration / 1000)
    return dl.Spikes(rng.choice(cell.synapses.ids, count), rng.uniform(0, duration, count))


def morphology_from_rows(folder, rows):
    path = Path(folder) / "cell.swc"
    path.write_text("".join(" ".join(map(str, row)) + "\n" for row in rows))
    with warnings.catch_warnings():
        # Random trees have stems of one point, and some far from the soma.
        warnings.filterwarnings("ignore", ".* stems? (has|have|starts?) ", dl.DendlearnWarning)
        try:
            return dl.load_morphology(path, allow_loss=True)
        except dl.InputError as error:
            if currently_in_test_context():
                assume("may be an axon" not in str(error))
            raise


@st.composite
def swc_rows(draw, mixed=False):
    """A random tree, with forks of any order and stretches from tiny to long. `mixed` adds axon and custom codes."""
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    rows = [(1, 1, 0.0, 0.0, 0.0, 8.0, -1)]
    for point in range(2, draw(st.integers(3, 24))):
        parent = rows[-1] if rng.random() < 0.5 else rows[rng.integers(len(rows))]
        kind = int(rng.choice([3, 4])) if parent[1] == 1 else parent[1]
        kind = int(rng.choice([2, 3, 3, 4, 7])) if mixed and point > 2 and rng.random() < 0.4 else kind
        position = (np.array(parent[2:5]) + rng.normal(0, rng.choice([3, 25]), 3)).round(2).tolist()
        rows.append((point, kind, *position, round(rng.uniform(0.2, 1.5), 2), parent[0]))
    return rows


def write_mnist(folder):
    rng = np.random.default_rng(0)
    images, labels = (
        rng.integers(256, size=(30, 3, 4), dtype=np.uint8),
        rng.integers(10, size=30, dtype=np.uint8),
    )
    for part, rows in (("train", slice(20)), ("t10k", slice(20, None))):
        for kind, array in (("images", images[rows]), ("labels", labels[rows])):
            header = bytes([0, 0, 8, array.ndim]) + np.array(array.shape, ">u4").tobytes()
            (folder / f"{part}-{kind}-idx{array.ndim}-ubyte").write_bytes(header + array.tobytes())
    return images, labels


def assert_same_run(found, expected):
    for name in ("weights", "initial_weights", "errors", "pattern_accuracy", "labels"):
        np.testing.assert_array_equal(getattr(found, name), getattr(expected, name))


def snapshot(folder):
    paths = [path for path in folder.rglob("*") if path.is_file() and path.name != ".lock"]
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}
