"""Stored files that are cut short or damaged, full disks, and sizes beyond any machine."""

import errno
import json
import os
import shutil
import subprocess
import sys
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from helpers import DATA, command, snapshot
from hypothesis import given, settings
from hypothesis import strategies as st

import dendlearn as dl
from dendlearn.simulators.neuron.standalone import build_mechanisms
from dendlearn.support.checkpoints import pack_arrays, read_arrays
from dendlearn.support.compiling import compiled
from dendlearn.training import execution
from dendlearn.training.store.run_files import input_files, result_files

STORED = DATA / "stored"
TASK, SETTINGS = dl.FeatureBinding(), {"replicates": 2, "epochs": 2, "test_trials": 1}


def format_run(run):
    inputs = input_files(run.cell, run.kernel)
    return inputs | result_files(run, inputs)


def contents(run):
    """All that a run holds, as plain data."""
    files = format_run(run)
    return {name: files[name] for name in files if name != "arrays.npz"}


@pytest.fixture(scope="module")
def released():
    return dl.load_run(STORED / "run-v1")


@pytest.fixture(scope="module")
def train(released):
    def call(out, **changes):
        return dl.train(released.cell, TASK, kernel=released.kernel, out=out, **SETTINGS | changes)

    return call


@pytest.fixture(scope="module")
def saved(train, tmp_path_factory):
    """Folders as they are saved today, of each kind of cell and task."""
    folders = {name: tmp_path_factory.mktemp(name) for name in ("run", "fit-v2", "imported-v1", "own-v1")}
    train(folders["run"])
    for name in list(folders)[1:]:
        for file, content in format_run(dl.load_run(STORED / name)).items():
            (folders[name] / file).write_bytes(content.encode() if isinstance(content, str) else content)
    return {folder: contents(dl.load_run(folder)) for folder in folders.values()}


@pytest.fixture
def folder(saved, tmp_path):
    return shutil.copytree(next(iter(saved)), tmp_path / "run")


def harmed(content, harm, rng):
    at = int(rng.integers(len(content)))
    if harm == "cut":
        return content[:at]
    if harm == "cut after a line":
        return content[: content.rfind(b"\n", 0, at) + 1]
    if harm == "zeros":
        return (content[:at] + bytes(4096) + content[at + 4096 :])[: len(content)]
    if harm == "digit":
        at = int(rng.choice([n for n, byte in enumerate(content) if byte in b"12345678"]))
        return content[:at] + bytes([content[at] + 1]) + content[at + 1 :]
    if harm == "line":
        lines = content.splitlines(keepends=True)
        return b"".join(lines[: at % len(lines)] + lines[at % len(lines) + 1 :])
    return content[:at] + bytes([content[at] ^ 1 << int(rng.integers(8))]) + content[at + 1 :]


def opened_or_refused(path, content):
    """The run beside a file with this content, or None if the file is refused by name."""
    whole = path.read_bytes()
    path.write_bytes(content)
    try:
        with warnings.catch_warnings(action="ignore", category=dl.DendlearnWarning):
            return dl.load_run(path.parent)
    except dl.DendlearnError as error:
        message = str(error)
    finally:
        path.write_bytes(whole)
    assert path.name in message.partition("Put back")[0]
    return None


@settings(max_examples=15)
@given(st.sampled_from(["cut", "cut after a line", "zeros", "digit", "line", "bit"]), st.integers(0, 10**6))
def test_a_run_with_any_file_damaged_opens_unchanged_or_is_refused_by_name(saved, harm, seed):
    rng = np.random.default_rng(seed)
    for folder, expected in saved.items():
        for path in sorted(path for path in folder.iterdir() if path.stat().st_size):
            run = opened_or_refused(path, harmed(path.read_bytes(), harm, rng))
            assert run is None or contents(run) == expected, path.name


@settings(max_examples=12)
@given(st.sampled_from(["cut", "cut after a line", "zeros"]), st.integers(0, 10**6))
def test_a_released_run_without_checksums_never_opens_with_a_part_missing(
    tmp_path_factory, released, harm, seed
):
    folder, rng = (
        shutil.copytree(STORED / "run-v1", tmp_path_factory.mktemp("v1") / "run"),
        np.random.default_rng(seed),
    )
    for path in sorted(folder.iterdir()):
        run = opened_or_refused(path, harmed(path.read_bytes(), harm, rng))
        assert run is None or contents(run) == contents(released), path.name


@pytest.mark.parametrize("name", ["morphology.swc", "synapses.csv", "kernel.json", "arrays.npz"])
def test_a_file_that_is_cut_short_is_refused_and_the_run_s_command_writes_it_again(folder, train, name):
    before = snapshot(folder)
    (folder / name).write_bytes(b"".join(before[name].splitlines(keepends=True)[:-2]))
    with pytest.raises(dl.InputError, match=f"{name} is cut short.*repeat the run's command"):
        dl.load_run(folder)
    with pytest.warns(dl.DendlearnWarning, match="written again from its checkpoint"):
        train(folder)
    assert snapshot(folder)["result.json"] == before["result.json"]
    assert dl.load_run(folder).epochs.tolist() == [2, 2]


def without(key):
    return lambda text: json.dumps({name: value for name, value in json.loads(text).items() if name != key})


@pytest.mark.parametrize(
    "harm", [lambda text: text[:300], lambda text: "", without("settings"), without("version")]
)
def test_a_damaged_result_is_rebuilt(folder, train, tmp_path, harm):
    whole = (folder / "result.json").read_text()
    (folder / "result.json").write_text(harm(whole))
    with pytest.warns(dl.DendlearnWarning, match="result.json is damaged"):
        assert dl.load_run(folder).accuracy.tolist() == json.loads(whole)["accuracy"]
    with pytest.warns(dl.DendlearnWarning, match="written again"):
        train(folder)
    assert (folder / "result.json").read_text() == whole


@pytest.mark.parametrize("harm", [lambda text: text[:300], without("settings"), without("accuracy")])
def test_a_released_run_s_damaged_result_is_rebuilt_from_its_checkpoint(released, tmp_path, harm):
    folder = shutil.copytree(STORED / "run-v1", tmp_path / "run")
    (folder / "result.json").write_text(harm((folder / "result.json").read_text()))
    with pytest.raises(dl.InputError, match=r"result.json.*repeat the run's command"):
        dl.load_run(folder)
    with pytest.warns(dl.DendlearnWarning, match="written again from its checkpoint"):
        dl.train(
            released.cell, released.task, kernel=released.kernel, out=folder, **released.settings["training"]
        )
    np.testing.assert_array_equal(dl.load_run(folder).weights, released.weights)


def test_a_damaged_run_without_a_checkpoint_is_left_alone(folder, train):
    (folder / "checkpoint.npz").unlink()
    (folder / "synapses.csv").write_text("")
    before = snapshot(folder)
    with pytest.raises(dl.InputError, match=r"synapses.csv.*No checkpoint is left"):
        train(folder)
    assert snapshot(folder) == before


def test_files_that_were_only_resaved_open_as_before(folder, saved):
    for name in ("morphology.swc", "synapses.csv", "kernel.json"):
        (folder / name).write_text((folder / name).read_text().replace("\n", "\r\n"), "utf-8-sig", newline="")
    (folder / "synapses.csv").write_bytes((folder / "synapses.csv").read_bytes().replace(b",", b";"))
    result = json.dumps(json.loads((folder / "result.json").read_text()), sort_keys=True)
    (folder / "result.json").write_text(result.replace(".0,", ","))
    with warnings.catch_warnings(action="error"):
        assert (
            dl.load_run(folder).settings == json.loads(next(iter(saved.values()))["result.json"])["settings"]
        )


def test_no_flipped_bit_in_an_archive_s_directory_or_shapes_gives_other_arrays(tmp_path):
    arrays = {"first": np.arange(3000.0), "second": np.arange(3)}
    whole, path = pack_arrays(arrays), tmp_path / "arrays.npz"
    for at in (*range(200), *range(whole.index(b"PK\1\2"), len(whole))):
        for bit in (1, 64):
            path.write_bytes(whole[:at] + bytes([whole[at] ^ bit]) + whole[at + 1 :])
            with suppress(dl.DendlearnError):
                np.testing.assert_equal(read_arrays(path), arrays)


def test_the_arrays_of_another_run_are_refused(folder, train, tmp_path):
    train(tmp_path / "other", seed=1)
    shutil.copy(tmp_path / "other" / "arrays.npz", folder)
    with pytest.raises(dl.InputError, match=r"arrays\.npz is damaged, or of another run"):
        dl.load_run(folder)


def test_synapses_with_ids_out_of_order_keep_their_weights(toy, tmp_path):
    table = dl.Synapses(
        excitatory=[True, True, False], section=[1, 2, 3], x=[0.5] * 3, weight=[1, 2, 3], ids=[9, 4, 6]
    )
    dl.train(dl.Cell(toy, synapses=table), TASK, rule="gradient", out=tmp_path, **SETTINGS | {"epochs": 0})
    run = dl.load_run(tmp_path)
    assert run.cell.synapses.ids.tolist() == [9, 4, 6]
    np.testing.assert_allclose(run.weights[0], run.cell.synapses.weight, rtol=0.25)


@pytest.mark.parametrize("name", ["learning.png", "arrays.npz", "result.json"])
def test_a_disk_that_fills_while_a_run_is_extended_leaves_the_earlier_result_whole(
    folder, train, monkeypatch, name
):
    before, usual = snapshot(folder), Path.open

    def fill_up(path, mode="r", *others, **named):
        if "w" in mode and name in path.name:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return usual(path, mode, *others, **named)

    with monkeypatch.context() as patch, pytest.raises(dl.DendlearnError, match=r"No space left.*intact"):
        patch.setattr(Path, "open", fill_up)
        train(folder, epochs=3)
    assert {
        file: content for file, content in snapshot(folder).items() if not file.startswith("checkpoint")
    } == {file: content for file, content in before.items() if file != "checkpoint.npz"}
    assert dl.load_run(folder).epochs.tolist() == [2, 2]


def test_an_extension_that_is_killed_between_its_last_two_files_opens_as_the_longer_run(folder, train):
    shorter = (folder / "result.json").read_text()
    longer = train(folder, epochs=3)
    (folder / "result.json").write_text(shorter)
    with pytest.warns(dl.DendlearnWarning, match="out of date"):
        assert contents(dl.load_run(folder)) == contents(longer)


@pytest.mark.parametrize("name", ["study.json", "conditions.json"])
def test_a_sweep_carries_on_past_a_description_that_is_cut_short(tmp_path, name):
    study = SETTINGS | {"model": "point", "rule": "gradient", "weight_scale": 0.3, "seed": [0, 1]}
    table, whole = dl.sweep(study, tmp_path).results.read_text(), (tmp_path / name).read_text()
    (tmp_path / name).write_text(whole[:40])
    with warnings.catch_warnings(action="ignore"):
        assert dl.sweep(study, tmp_path).results.read_text() == table
    assert (tmp_path / name).read_text() == whole


def polynomial(x):
    return 3 * x * x + 2 * x + 1


def test_compiled_code_with_4_kb_zeroed_is_compiled_again(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("DENDLEARN_CACHE", str(tmp_path))
    assert compiled(polynomial)(2) == compiled(polynomial)(2) == 17
    assert capsys.readouterr().err.count("Compiling") == 1
    (path,) = tmp_path.glob("compiled/*")
    whole = path.read_bytes()
    at = whole.index(b"\x7fELF" if sys.platform == "linux" else b"\xcf\xfa\xed\xfe") + 64
    path.write_bytes(whole[:at] + bytes(4096) + whole[at + 4096 :])
    assert compiled(polynomial)(2) == compiled(polynomial)(2) == 17
    assert capsys.readouterr().err.count("Compiling") == 1


@pytest.mark.parametrize("gone", ["_reduce", "_rebuild"])
def test_code_runs_without_a_cache_if_numba_s_private_names_change(tmp_path, monkeypatch, capsys, gone):
    from numba.core.compiler import CompileResult

    monkeypatch.setenv("DENDLEARN_CACHE", str(tmp_path))
    monkeypatch.delattr(CompileResult, gone)
    with warnings.catch_warnings(action="ignore"):
        assert compiled(polynomial)(2) == compiled(polynomial)(2) == 17
    assert capsys.readouterr().err.count("Compiling") == 2


def test_a_damaged_library_of_mechanisms_is_not_loaded(tmp_path):
    (whole,) = dl.build_mechanisms()
    for path in whole.parent.glob(f"{whole.stem}.*"):
        shutil.copy(path, tmp_path)
    library = tmp_path / whole.name
    assert build_mechanisms.is_built(library)
    library.write_bytes(whole.read_bytes()[:4096] + bytes(4096) + whole.read_bytes()[8192:])
    assert not build_mechanisms.is_built(library)


def test_too_many_weights_are_refused_at_once_under_a_4_gb_cap(tmp_path):
    sizes = ("--replicates", 10_000, "--excitatory", 100_000, "--rule", "gradient")
    capped = [
        "bash",
        "-c",
        'ulimit -v 4000000; exec "$@"',
        "-",
        *command("train", *sizes, "--out", tmp_path / "run"),
    ]
    done = subprocess.run(capped, capture_output=True, text=True)
    assert done.returncode == 2
    assert "1,002,000,000 weights, over the limit of 20,000,000. Use at most 199 --replicates" in done.stderr
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("task", "options", "message"),
    [
        (dl.FeatureBinding(100, "temporal", events=100), {"replicates": 100}, "numbers, over the limit"),
        (dl.FeatureBinding(background=100), {"test_trials": 1000}, "over the limit of 100,000,000 spikes"),
    ],
)
def test_other_sizes_are_limited_together(toy, task, options, message):
    with pytest.raises(dl.InputError, match=message):
        dl.train(dl.Cell(toy, synapses=dl.Placement(excitatory=10_000, scale=0.1)), task, **options)


def test_a_run_of_many_days_is_warned_of_before_it_starts(train, released, monkeypatch):
    def stop(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(execution, "execute", stop)
    with (
        pytest.warns(dl.DendlearnWarning, match=r"100,000,100,000 trials.*days"),
        pytest.raises(KeyboardInterrupt),
    ):
        dl.train(released.cell, dl.FeatureBinding(100), rule="gradient", epochs=10**6, test_trials=1)
    with warnings.catch_warnings(action="error"), pytest.raises(KeyboardInterrupt):
        train(None, epochs=100_000)


def test_predict_writes_labels_in_utf_8_whatever_the_code_page(toy_cell, tmp_path):
    trials = [{side: [10, 20 + n]} for n in range(4) for side in "ab"]
    with pytest.warns(dl.DendlearnWarning, match="font lacks some letters"):
        dl.fit(
            dl.read_recording(trials, ["猫", "собака"] * 4), toy_cell, folds=2, epochs=1, out=tmp_path / "fit"
        )
    (tmp_path / "new.csv").write_text("trial,unit,time_ms\n0,a,10\n0,a,21\n1,b,10\n1,b,21\n")
    arguments = command("predict", tmp_path / "fit", "--spikes", tmp_path / "new.csv")
    done = subprocess.run(
        arguments, capture_output=True, env=os.environ | {"PYTHONIOENCODING": "cp1252"}, check=True
    )
    assert [line.split(",")[1] for line in done.stdout.decode("utf-8").splitlines()] == [
        "label",
        "猫",
        "собака",
    ]
