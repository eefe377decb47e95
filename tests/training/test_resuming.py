import errno
import itertools
import json
import os
import random
import re
import shutil
import signal
import subprocess
import time
from functools import partial

import numpy as np
import pytest
from helpers import DATA, TOY_OPTIONS, assert_same_run, cli, command, snapshot

import dendlearn as dl
from dendlearn.cell import placement
from dendlearn.cell.cell import fingerprint
from dendlearn.plasticity.kernels import library
from dendlearn.training import cell_kinds, execution, preparing
from dendlearn.training.store.folder import RunFolder, open_folder

TASK = dl.FeatureBinding()


@pytest.fixture
def train(toy_cell, toy_kernel):
    def call(out, rule="kernel", **options):
        settings = {"replicates": 3, "epochs": 7, "test_trials": 3} | options
        return dl.train(
            toy_cell,
            TASK,
            rule=rule,
            kernel=toy_kernel if rule in ("kernel", "recovering") else None,
            out=out,
            **settings,
        )

    return call


def start_and_wait_for_a_save(arguments, checkpoint):
    """The process, just after it has saved or ended."""

    def stamp():
        try:
            return checkpoint.stat().st_mtime_ns
        except FileNotFoundError:
            return None

    before, deadline = stamp(), time.monotonic() + 120
    process = subprocess.Popen(command(*arguments), stderr=subprocess.PIPE, text=True, start_new_session=True)
    while process.poll() is None and stamp() in (before, None):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return process


def kill_at_random_moments(arguments, checkpoint, times):
    rng, kills = random.Random(0), 0
    for _ in range(times):
        with start_and_wait_for_a_save(arguments, checkpoint) as process:
            time.sleep(rng.uniform(0, 0.3))
            process.kill()
        kills += process.returncode == -signal.SIGKILL
    return kills


def test_training_killed_at_random_moments_ends_as_an_undisturbed_run(toy_cell, toy_kernel, tmp_path):
    toy_kernel.save(tmp_path / "kernel.json")
    size = ("--replicates", 8, "--size", 5, "--epochs", 50, "--test-trials", 2)
    arguments = (
        "train",
        *TOY_OPTIONS,
        "--kernel",
        tmp_path / "kernel.json",
        *size,
        "--out",
        tmp_path / "run",
    )
    assert kill_at_random_moments(arguments, tmp_path / "run" / "checkpoint.npz", 3) >= 1
    cli(*arguments)
    expected = dl.train(
        toy_cell, dl.FeatureBinding(5), kernel=toy_kernel, replicates=8, epochs=50, test_trials=2
    )
    assert_same_run(dl.load_run(tmp_path / "run"), expected)


def test_a_killed_kernel_fit_ends_as_an_undisturbed_one(toy_cell, tmp_path):
    arguments = (
        "kernel",
        "fit",
        *TOY_OPTIONS,
        "--simulations",
        400,
        "--workers",
        1,
        "--out",
        tmp_path / "k.json",
    )
    assert kill_at_random_moments(arguments, tmp_path / "k.json.checkpoint.npz", 1) == 1
    with pytest.raises(dl.InputError, match="differs in --seed"):
        dl.fit_kernel(toy_cell, simulations=400, seed=1, out=tmp_path / "k.json")
    resumed, expected = (
        dl.fit_kernel(toy_cell, simulations=400, out=tmp_path / "k.json"),
        dl.fit_kernel(toy_cell, simulations=400),
    )
    assert (resumed.table(), resumed.scores, resumed.method) == (
        expected.table(),
        expected.scores,
        expected.method,
    )
    assert not list(tmp_path.glob("*.npz"))


@pytest.mark.parametrize(("number", "backend"), [(signal.SIGINT, "neuron"), (signal.SIGTERM, "numba")])
def test_a_signal_saves_and_leaves_no_worker(toy_kernel, tmp_path, number, backend):
    toy_kernel.save(tmp_path / "toy.json")
    arguments = (
        "train",
        *TOY_OPTIONS,
        "--kernel",
        tmp_path / "toy.json",
        "--size",
        9,
        "--backend",
        backend,
    )
    with start_and_wait_for_a_save((*arguments, "--out", tmp_path), tmp_path / "checkpoint.npz") as process:
        os.killpg(process.pid, number)
        # Workers share this pipe, so it closes only when the last of them has gone.
        messages = process.communicate(timeout=60)[1]
    assert process.returncode == 130
    assert "repeat the command" in messages
    assert "Traceback" not in messages
    assert RunFolder(tmp_path).checkpoint.load()


@pytest.mark.parametrize("rule", ["kernel", "exact", "gradient", "recovering"])
def test_an_extended_run_equals_a_longer_one(train, tmp_path, rule, monkeypatch):
    train(tmp_path, rule)
    expected = train(None, rule, replicates=5, epochs=12)
    monkeypatch.setattr(execution, "BATCH_SECONDS", 0.001)
    assert_same_run(train(tmp_path, rule, replicates=5, epochs=12), expected)
    assert_same_run(dl.load_run(tmp_path), expected)


def stopped(call, monkeypatch, *, saves):
    """As by Ctrl-C, after so many checkpoints."""
    count, save = itertools.count(), RunFolder.save

    def save_or_stop(*arguments):
        if next(count) >= saves:
            raise KeyboardInterrupt
        save(*arguments)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(execution, "BATCH_SECONDS", 0.0)
        patch.setattr(RunFolder, "save", save_or_stop)
        call()


@pytest.fixture
def open_cell(toy, monkeypatch):
    """Its weights, branches and kernel are all left to dendlearn."""
    monkeypatch.setattr(library, "ON_THE_SPOT", 16)
    monkeypatch.setattr(library, "_FEWEST", 16)
    return partial(dl.Cell, toy, synapses=dl.Placement(excitatory=200, inhibitory=50))


@pytest.mark.parametrize("saves", [0, 3])
def test_a_stopped_run_needs_neither_the_cache_nor_the_defaults_that_it_began_with(
    open_cell, tmp_path, monkeypatch, saves
):
    def train(out):
        return dl.train(open_cell(), TASK, replicates=2, epochs=3, test_trials=1, out=out)

    expected = train(None)
    stopped(lambda: train(tmp_path), monkeypatch, saves=saves)
    assert json.loads((tmp_path / "settings.json").read_text())["settings"] == expected.settings
    assert dl.load_kernel(tmp_path / "kernel.json").table() == expected.kernel.table()
    for name in ("calibrate", "obstacle_to_adaptive", "matched_teaching_factor"):
        monkeypatch.setattr(cell_kinds, name, None)
    monkeypatch.setattr(preparing, "kernel_for", None)
    monkeypatch.setattr(placement, "_fair_choice", lambda morphology: "all")
    assert open_cell().placement.branches != expected.cell.placement.branches
    assert_same_run(train(tmp_path), expected)
    assert_same_run(dl.load_run(tmp_path), expected)


@pytest.mark.parametrize("name", ["settings.json", "synapses.csv", "kernel.json"])
def test_a_stopped_run_s_changed_file_is_not_believed(open_cell, tmp_path, monkeypatch, name):
    train = partial(dl.train, open_cell(), TASK, replicates=2, epochs=3, test_trials=1)
    stopped(lambda: train(out=tmp_path), monkeypatch, saves=3)
    whole = (tmp_path / name).read_text()
    (tmp_path / name).write_text(re.sub(r"0\.\d\d+|0\.8", r"\g<0>09", whole, count=1))
    assert (tmp_path / name).read_text() != whole
    assert_same_run(train(out=tmp_path), train())
    assert (tmp_path / name).read_text() == whole


def test_a_stopped_run_refuses_another_cell_and_a_lost_kernel(
    train, toy_cell, open_cell, tmp_path, monkeypatch
):
    stopped(lambda: train(tmp_path), monkeypatch, saves=1)
    options = {"replicates": 3, "epochs": 7, "test_trials": 3, "out": tmp_path}
    with pytest.raises(dl.InputError, match=r"excitatory_weight is 1\.0 there and null here"):
        dl.train(open_cell(), TASK, **options)
    (tmp_path / "kernel.json").unlink()
    with pytest.raises(dl.InputError, match="give --kernel the file that it began with"):
        dl.train(toy_cell, TASK, **options)


def test_a_folder_in_which_nothing_was_learned_takes_other_settings(train, tmp_path, monkeypatch):
    stopped(lambda: train(tmp_path), monkeypatch, saves=0)
    assert_same_run(train(tmp_path, "exact", seed=1), train(None, "exact", seed=1))
    assert not (tmp_path / "kernel.json").exists()


def test_a_finished_run_is_only_reported_and_other_settings_are_refused_by_name(train, tmp_path):
    first, before = train(tmp_path), snapshot(tmp_path)
    assert_same_run(train(tmp_path, workers=1), first)
    for change, message in (
        ({"seed": 4}, "seed is 0 there and 4 here"),
        ({"epochs": 6}, "epochs is 7 there and 6 here"),
    ):
        with pytest.raises(dl.InputError, match=message):
            train(tmp_path, **change)
    assert snapshot(tmp_path) == before


@pytest.mark.parametrize("name", ["result.json", "weights.csv", "settings.json", "cell.json", "kernel.json"])
def test_other_people_s_files_are_never_replaced(train, tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(dl.InputError, match="another --out"):
        train(tmp_path)
    assert snapshot(tmp_path) == {name: b"mine"}


def test_a_second_command_on_a_folder_is_refused(tmp_path):
    with open_folder(tmp_path):
        assert "Another dendlearn is working" in cli("train", "--out", tmp_path, status=2).stderr


def test_a_full_disk_and_a_damaged_checkpoint_keep_the_last_good_state(train, tmp_path, monkeypatch):
    saves, fsync = [], os.fsync

    def fill_up(descriptor):
        saves.append(fsync(descriptor))
        if len(saves) > 8:  # the first four are the files that a run begins with
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(execution, "BATCH_SECONDS", 0.0)
        patch.setattr(os, "fsync", fill_up)
        with pytest.raises(dl.DendlearnError, match=r"No space left.*intact"):
            train(tmp_path / "run")
    shutil.copytree(tmp_path / "run", tmp_path / "hopeless")

    latest = tmp_path / "run" / "checkpoint.npz"
    content = bytearray(latest.read_bytes())
    content[len(content) // 2] ^= 1
    latest.write_bytes(content)
    with pytest.warns(dl.DendlearnWarning, match="damaged. Carrying on from"):
        assert_same_run(train(tmp_path / "run"), train(None))

    for path in (tmp_path / "hopeless").glob("*.npz"):
        path.write_bytes(path.read_bytes()[:100])
    with pytest.raises(dl.DendlearnError, match="damaged, and no earlier one"):
        train(tmp_path / "hopeless")


def test_a_run_reads_back_whole_also_with_numpy_alone(toy_run):
    run, folder = toy_run
    loaded = dl.load_run(folder)
    assert_same_run(loaded, run)
    assert (fingerprint(loaded.cell), loaded.task, loaded.kernel.table()) == (
        fingerprint(run.cell),
        run.task,
        run.kernel.table(),
    )
    np.testing.assert_array_equal(
        np.loadtxt(folder / "weights.csv", delimiter=",", skiprows=1)[:, 1:].T, run.weights
    )
    curves = np.genfromtxt(folder / "curves.csv", delimiter=",", skip_header=1)[:, 1:].T
    np.testing.assert_array_equal(curves, run.errors)
    for path in folder.glob("*.npz"):
        assert dict(np.load(path, allow_pickle=False))


@pytest.mark.parametrize("name", ["run-v1", "fit-v1"])
def test_runs_stored_in_each_released_format_open_whole(name):
    folder = DATA / "stored" / name
    run, result = dl.load_run(folder), json.loads((folder / "result.json").read_text())
    assert run.accuracy.tolist() == result["accuracy"]
    assert fingerprint(run.cell) == result["settings"]["cell"]["fingerprint"]
    np.testing.assert_array_equal(
        np.loadtxt(folder / "weights.csv", delimiter=",", skiprows=1)[:, 1:].T, run.weights
    )
    if name == "fit-v1":
        assert dl.predict(run, run.task.recording).labels.tolist() == run.task.recording.labels.tolist()
    else:
        assert run.kernel.r2 == json.loads((folder / "kernel.json").read_text())["r2"]


def test_a_checkpoint_stored_in_each_released_format_can_be_carried_on(tmp_path):
    folder = shutil.copytree(DATA / "stored" / "run-v1", tmp_path / "run")
    old = dl.load_run(folder)
    settings = old.settings["training"]
    new = dl.train(
        old.cell, old.task, kernel=old.kernel, out=folder, **settings | {"epochs": settings["epochs"] + 1}
    )
    np.testing.assert_array_equal(new.errors[:, :-1], old.errors)
    assert 0 < np.abs(new.weights - old.weights).max() < np.abs(old.weights - old.initial_weights).max()


def test_a_newer_format_is_refused_by_name(toy_run, tmp_path):
    folder = shutil.copytree(toy_run[1], tmp_path / "run")
    (folder / "result.json").write_text(
        json.dumps(json.loads((folder / "result.json").read_text()) | {"version": 99})
    )
    with pytest.raises(dl.InputError, match=r"run format version 99 .*Upgrade"):
        dl.load_run(folder)
