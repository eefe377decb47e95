import csv
import json
import os
import shutil
import subprocess
import sys
import time
from contextlib import ExitStack
from functools import partial

import numpy as np
import pytest
from helpers import DATA, ROOT, TOY, cli, command

import dendlearn as dl
from dendlearn.plasticity.rules.own import OwnRule
from dendlearn.training import execution, loop
from dendlearn.training.condition import Condition
from dendlearn.training.options import Training
from dendlearn.training.replicate import Replicate

TOY_CELL = {"morphology": str(TOY), "excitatory": 200, "inhibitory": 50, "excitatory_weight": 1.0}
TINY = TOY_CELL | {"rule": "exact", "epochs": 3, "replicates": 2, "test_trials": 2}


def rows_of(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def write_study(path, settings):
    path.write_text("".join(f"{key} = {json.dumps(value)}\n" for key, value in settings.items()))
    return path


def test_conditions_share_lanes_and_each_equals_a_run_of_its_own(toy_cell, tmp_path, monkeypatch):
    shares = []
    monkeypatch.setattr(
        execution, "work", lambda share, seconds: shares.append(share) or loop.work(share, seconds)
    )
    done = dl.sweep(TINY | {"code": ["rate", "burst"], "model": ["active", "passive"]}, tmp_path, workers=1)
    assert len({(condition.cell.model, condition.task.given.code) for condition, _ in shares[0]}) == 4
    rows = rows_of(done.results)
    assert list(rows[0]) == ["code", "model", "replicate", "accuracy", "epochs_trained", "run", "error"]
    assert len(rows) == 8
    for row in rows[1::2]:
        cell = dl.Cell(toy_cell.morphology, row["model"], synapses=toy_cell.placement)
        alone = dl.train(
            cell, dl.FeatureBinding(code=row["code"]), rule="exact", epochs=3, replicates=2, test_trials=2
        )
        np.testing.assert_array_equal(dl.load_run(tmp_path / row["run"]).weights, alone.weights)
        assert (alone.weights != alone.initial_weights).any()
        assert float(row["accuracy"]) == alone.accuracy[1]
    assert (tmp_path / "results.png").exists()


def test_a_sweep_can_grow_but_not_change(tmp_path):
    dl.sweep(TINY | {"seed": [0]}, tmp_path / "a")
    with pytest.raises(dl.InputError, match="test_trials is 2 there and 3 here"):
        dl.sweep(TINY | {"seed": [0], "test_trials": 3}, tmp_path / "a")
    grown = [dl.sweep(TINY | {"seed": [0, 1], "epochs": 5}, tmp_path / name).results for name in "ab"]
    assert grown[0].read_text() == grown[1].read_text()


def test_a_failed_condition_is_reported_and_the_rest_are_done(tmp_path):
    shutil.copy(TOY, tmp_path / "=cell.swc")
    study = write_study(tmp_path / "study.toml", TINY | {"morphology": ["missing.swc", "=cell.swc"]})
    done = cli("sweep", study, "--out", tmp_path / "out", status=1)
    assert "missing.swc: no such file" in done.stderr
    rows = rows_of(tmp_path / "out" / "results.csv")
    assert [(row["morphology"], bool(row["error"]), bool(row["accuracy"])) for row in rows] == [
        ("missing.swc", True, False),
        *[("'=cell.swc", False, True)] * 2,
    ]


def test_a_condition_that_diverges_does_not_take_its_lane_mates_with_it(tmp_path, monkeypatch):
    def work(share, seconds):
        if any(condition.training.seed == 1 for condition, _ in share):
            raise dl.SimulationError("went non-finite")
        return loop.work(share, seconds)

    monkeypatch.setattr(execution, "work", work)
    done = dl.sweep(TINY | {"seed": [0, 1, 2]}, tmp_path)
    assert list(done.failures.values()) == ["went non-finite"]
    assert [row["seed"] for row in rows_of(done.results) if row["accuracy"]] == ["0", "0", "2", "2"]


class Overdriven(dl.Rule):
    """From its third trial on, it gives 900 nA to a replicate whose first weight is `victim`."""

    def __init__(self, victim):
        self.victim = victim

    def teaching_current(self, lesson):
        lesson.memory["trials"] = lesson.memory.get("trials", 0) + 1
        return -900.0 * (lesson.weights[0] == self.victim and lesson.memory["trials"] > 2)

    def update(self, lesson):
        return 0.01 * lesson.answer * (np.arange(len(lesson.weights)) > 0)


def test_a_replicate_that_diverges_is_named_and_its_lane_mates_are_saved_unharmed(
    toy_cell, tmp_path, monkeypatch
):
    train = partial(dl.train, toy_cell, dl.FeatureBinding(), replicates=3, test_trials=1, workers=1)
    victim = train(rule=Overdriven(None), epochs=0).initial_weights[1, 0]
    monkeypatch.setattr(execution, "BATCH_SECONDS", 60)
    with pytest.raises(dl.SimulationError, match=r"non-finite.*\(replicate 1, epoch 1, pattern"):
        train(rule=Overdriven(victim), epochs=1, out=tmp_path)
    condition = Condition(
        toy_cell, dl.FeatureBinding(), Training(method="reference"), own_rule=OwnRule(Overdriven(None))
    )
    unharmed = [Replicate.untrained(condition, number) for number in (0, 2)]
    for _ in range(3):
        unharmed = loop.work([(condition, one) for one in unharmed], 0)
    with np.load(tmp_path / "checkpoint.npz") as saved:
        np.testing.assert_array_equal(
            [saved["0.weights"], saved["2.weights"]], [one.weights for one in unharmed]
        )
    assert (unharmed[0].weights != Replicate.untrained(condition, 0).weights).any()


def test_a_dry_run_prints_the_size_and_a_time_and_writes_nothing(tmp_path):
    study = write_study(tmp_path / "study.toml", TINY | {"size": [2, 3], "resistivity": [100, 150, 200]})
    printed = cli("sweep", study, "--dry-run", "--out", tmp_path / "out").stdout
    assert f"6 conditions, 12 replicates, up to {3 * 2 * (4 + 9) * (3 + 2)} trials" in printed
    assert "Estimated time" in printed
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            'code = "rate"\nreplicats = 3',
            "line 2: there is no setting 'replicats'. Did you mean 'replicates'",
        ),
        ('code = ["rate", "brust"]', "line 1: .*Did you mean 'burst'"),
        ("code = rate", "not valid TOML.*line 1"),
        ("[grid]\nsize = [2]", "line 1: grid is a table"),
        ('spines = "no"', "write true or false"),
        ("size = [2, 2]", "different values"),
        (f"seed = {list(range(400))}\nepochs = {list(range(400))}", "160,000 conditions"),
    ],
)
def test_a_faulty_study_is_refused_with_the_line_and_the_cure(tmp_path, text, message):
    (tmp_path / "study.toml").write_text(text)
    with pytest.raises(dl.InputError, match=message):
        dl.plan_sweep(tmp_path / "study.toml")


def test_a_sweep_stored_in_each_released_format_is_carried_on(tmp_path):
    folder = shutil.copytree(DATA / "stored" / "sweep-v1", tmp_path / "sweep")
    stored, before = json.loads((folder / "study.json").read_text()), (folder / "results.csv").read_text()
    shutil.copy(TOY, tmp_path)
    done = dl.sweep(write_study(tmp_path / "study.toml", stored["fixed"] | stored["grid"]), folder)
    assert done.results.read_text() == before
    assert len(list((folder / "conditions").iterdir())) == 1


@pytest.fixture
def cluster(tmp_path):
    """A real scheduler and two workers on loopback, in a folder without the user's files."""
    distributed = pytest.importorskip("distributed")
    home = tmp_path / "cluster"
    home.mkdir()
    with ExitStack() as stack:

        def start(*arguments):
            line = [sys.executable, "-m", "dask", *arguments, "--host", "127.0.0.1", "--no-dashboard"]
            line += ["--dashboard-address", "127.0.0.1:0", "--scheduler-file", "scheduler.json"]
            process = stack.enter_context(subprocess.Popen(line, cwd=home, stderr=subprocess.DEVNULL))
            stack.callback(process.kill)
            return process

        start("scheduler", "--port", "0")
        workers = [start("worker", "--nthreads", "1", "--no-nanny") for _ in range(2)]
        client = stack.enter_context(
            distributed.Client(scheduler_file=os.fspath(home / "scheduler.json"), timeout=60)
        )
        client.wait_for_workers(2, timeout=60)
        yield client, workers


def test_a_script_s_own_task_and_rule_go_to_a_cluster_that_has_never_seen_them(cluster, tmp_path):
    script = (ROOT / "tests" / "own.py").read_text() + (
        f"cell = dl.Cell(dl.load_morphology({str(TOY)!r}), synapses=dl.Placement(excitatory_weight=0.5))\n"
        f"for name, scheduler in ('near', None), ('far', {cluster[0].scheduler.address!r}):\n"
        "    options = {'replicates': 9, 'epochs': 4, 'scheduler': scheduler, 'out': name}\n"
        "    dl.train(cell, RandomGroups(), rule=Perceptron(), **options)\n"
    )
    (tmp_path / "script.py").write_text(script)
    subprocess.run([sys.executable, "script.py"], cwd=tmp_path, check=True)
    near, far = (dl.load_run(tmp_path / name) for name in ("near", "far"))
    assert (near.weights != near.initial_weights).any()
    assert (near.weights == far.weights).all()


def test_a_cluster_gives_the_local_results_also_when_a_worker_is_killed(
    cluster, toy_cell, toy_kernel, tmp_path
):
    client, workers = cluster
    assert dl.fit_kernel(toy_cell, simulations=64, scheduler=client).table() == toy_kernel.table()

    toy_kernel.save(tmp_path / "kernel.json")
    shutil.copy(TOY, tmp_path / "cell.swc")
    settings = {
        "morphology": "cell.swc",
        "kernel": "kernel.json",
        "seed": [0, 1, 2],
        "size": 4,
        "epochs": 50,
        "test_trials": 2,
    }
    study = write_study(tmp_path / "study.toml", TOY_CELL | settings)
    with subprocess.Popen(
        command("sweep", study, "--scheduler", client.scheduler.address, "--out", tmp_path / "far")
    ) as sweep:
        while not (
            list(tmp_path.glob("far/conditions/*/checkpoint.npz")) and all(client.processing().values())
        ):
            assert sweep.poll() is None, "the sweep ended before a worker could be killed"
            time.sleep(0.02)
        workers[0].kill()
        assert sweep.wait(timeout=120) == 0
    assert len(client.nthreads()) == 1

    assert (
        dl.sweep(study, tmp_path / "near").results.read_text()
        == (tmp_path / "far" / "results.csv").read_text()
    )
    for weights in tmp_path.glob("near/conditions/*/weights.csv"):
        assert weights.read_text() == (tmp_path / "far" / weights.relative_to(tmp_path / "near")).read_text()
