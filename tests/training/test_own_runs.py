"""Stored runs with a user's task or rule."""

import json
import logging
import os
import re
import runpy
import shutil
import subprocess
import sys
import threading
from collections import defaultdict
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import DATA, assert_same_run, cli, snapshot
from own import Perceptron, RandomGroups, TwoGroups

import dendlearn as dl
from dendlearn.inputs.tasks import stored_task
from dendlearn.support.own_code import describe_own
from dendlearn.training import execution
from dendlearn.training.run import replay_test_trials
from dendlearn.training.store import migrate

SIZE = {"replicates": 3, "epochs": 6, "test_trials": 3}


@pytest.fixture
def train(toy_cell):
    return lambda out, task=None, rule=None, **options: dl.train(
        toy_cell, task or TwoGroups(), rule=rule or Perceptron(), out=out, **SIZE | options
    )


@pytest.mark.parametrize("task", [TwoGroups(), RandomGroups()])
def test_an_extended_run_equals_a_longer_one_whatever_its_rule_remembers(train, tmp_path, task):
    train(tmp_path, task, epochs=2, replicates=2)
    expected = train(None, task)
    assert (expected.weights != expected.initial_weights).any(axis=1).all()
    assert_same_run(train(tmp_path, task), expected)
    assert_same_run(dl.load_run(tmp_path), expected)


def test_a_run_holds_no_code_and_opens_validates_exports_and_reports_without_it(train, tmp_path):
    run = train(tmp_path / "run", RandomGroups(), epochs=20)
    for name, content in snapshot(tmp_path).items():
        assert b"def " not in content or name.endswith((".png", ".npz"))
        assert not name.endswith(".npz") or dict(np.load(tmp_path / name, allow_pickle=False))
    script = "import dendlearn as dl; run = dl.load_run('run'); run.plot(); print(run, run.task.duration)"
    printed = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    ).stdout
    assert "RandomGroups, 3 replicates) 120.0" in printed
    cli("validate", "run", "--out", "validation", cwd=tmp_path)
    found = json.loads((tmp_path / "validation" / "validation.json").read_text())
    assert (found["trials"], found["agreement"]) == (3 * 4 * 3, 1)
    assert found["accuracy"]["neuron"] == pytest.approx(run.accuracy.mean())
    cli("export", "run", "--out", "export", cwd=tmp_path)
    assert len(dl.read_spikes(tmp_path / "export" / "spikes_plus.csv", run.cell.synapses)) == 90
    assert dl.report(tmp_path / "run", tmp_path / "report").rows[0]["measured"] == pytest.approx(
        100 * run.accuracy.mean()
    )


def test_test_trials_beyond_the_limit_are_not_kept_but_return_with_the_task(train, tmp_path, monkeypatch):
    monkeypatch.setattr(stored_task, "MAX_KEPT_SPIKES", 3 * 90)
    run, stored = train(tmp_path), dl.load_run(tmp_path)
    ((kept,), (first, *_)) = (replay_test_trials(one, 1, 0) for one in (stored, run))
    np.testing.assert_array_equal((kept.synapse, kept.time), (first.synapse, first.time))
    for call in (lambda: replay_test_trials(stored, 1, 1), lambda: train(None, stored.task)):
        with pytest.raises(dl.InputError, match="needs the code of the task TwoGroups"):
            call()
    assert len(replay_test_trials(train(tmp_path), 1, 1)) == 3


class Renamed(Perceptron):
    pass


def with_extra(thing):
    thing.extra = np.arange(100)
    return thing


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"task": TwoGroups(spikes=91)}, "task.settings.spikes is 90 there and 91 here"),
        ({"task": with_extra(TwoGroups())}, "task.settings.extra is unset there"),
        (
            {"task": dl.FeatureBinding()},
            'settings: task.name is "own" there and "feature-binding" here. Only',
        ),
        ({"rule": Perceptron(0.06)}, "rule.settings.rate is 0.05 there and 0.06 here"),
        ({"rule": Renamed()}, 'settings: training.rule is "Perceptron" there and "Renamed" here. Only'),
        ({"rule": "exact"}, 'training.rule is "Perceptron" there and "exact" here'),
    ],
)
def test_other_settings_are_refused_by_name(train, tmp_path, change, message):
    train(tmp_path, epochs=1)
    before = snapshot(tmp_path)
    with pytest.raises(dl.InputError, match=message):
        train(tmp_path, **change)
    assert snapshot(tmp_path) == before


def test_settings_are_found_wherever_an_object_keeps_them(toy):
    def described(**settings):
        return describe_own(SimpleNamespace(**settings))["settings"]

    def closure(value):
        return lambda: value

    def samples(n):
        large = np.zeros(5000)
        large[2500] = n
        cell = dl.Cell(toy, synapses=dl.Placement(excitatory=20 + n))
        return [large, large.tolist(), {"a": [{n}]}, TwoGroups(n), closure(n), cell, [np.nan, np.inf][n]]

    for one, same, other in zip(samples(0), samples(0), samples(1), strict=True):
        assert described(_value=one) == described(_value=same) != described(_value=other)
        assert len(json.dumps(described(_value=one), allow_nan=False)) < 300
    assert describe_own(TwoGroups())["settings"]["duration"] == 120
    assert described(settings={"size": 3}, log=[1, 2]) == {"size": 3}


def test_loggers_locks_and_webs_of_objects_do_not_disturb_the_description():
    def described():
        web = [SimpleNamespace() for _ in range(30)]
        for one in web:
            one.others = web
        logging.getLogger(f"another.{len(logging.root.manager.loggerDict)}")
        return describe_own(SimpleNamespace(log=logging.getLogger("mine"), lock=threading.Lock(), web=web))

    assert described() == described()


def test_a_value_that_a_method_captures_counts_as_its_code():
    def digest(rate):
        class Captures:
            def update(self, lesson):
                return rate

        return describe_own(Captures())["code"]

    assert digest(0.1) == digest(0.1) != digest(0.2)


def refused_mark(call, message):
    with pytest.raises(dl.InputError, match=message) as caught:
        call()
    return re.search(r'accepted_change = "(\w+)"', str(caught.value))[1]


@pytest.mark.parametrize("epochs", [1, 6])
def test_changed_code_is_refused_until_that_change_is_accepted(train, tmp_path, monkeypatch, epochs):
    old, rule = train(tmp_path, epochs=1), Perceptron()
    before, again = snapshot(tmp_path), partial(train, tmp_path, rule=rule, epochs=epochs)
    monkeypatch.setattr(Perceptron, "update", lambda self, lesson: 0 * lesson.weights)
    rule.accepted_change = refused_mark(again, "rule Perceptron has changed, in .*Perceptron.update")
    assert snapshot(tmp_path) == before
    np.testing.assert_array_equal(again().weights, old.weights)
    monkeypatch.setattr(Perceptron, "update", lambda self, lesson: 1 * lesson.weights)
    assert refused_mark(again, "has changed") != rule.accepted_change


SCRIPT = """
import functools, pathlib, types
import numpy as np
import helper

class Gain:
    factor = 1
    def of(self, x):
        return self.factor * x + 2

GAIN, FOLDER, unused, weights = Gain(), pathlib.Path("data"), 3, 3
OPTIONS = types.SimpleNamespace(rate=4)

@functools.cache
def cached():
    return 5

def make(offset):
    def inner():
        return offset.value
    class Mine:
        def update(self, lesson, *, floor=6):
            "A docstring."
            import late
            self.log()
            data = np.load("whole.npy") + np.load(FOLDER / "joined.npy") + np.zeros(3).clip(min=0)
            return GAIN.of(lesson.weights) * OPTIONS.rate * cached() * helper.f() * late.RATE * inner() * data
        def log(self):
            with open("log.txt", "a") as file:
                file.write("called")
    return Mine()

rule = make(types.SimpleNamespace(value=7))
"""


@pytest.mark.parametrize(
    ("file", "old", "new", "changed"),
    [
        ("script.py", "factor = 1", "factor = 9", "Gain"),
        ("script.py", "x + 2", "x - 2", "Gain.of"),
        ("script.py", "rate=4", "rate=9", "OPTIONS"),
        ("script.py", "return 5", "return 9", "cached"),
        ("script.py", "floor=6", "floor=9", "make.<locals>.Mine.update"),
        ("script.py", "min=0", "max=0", "make.<locals>.Mine.update"),
        ("script.py", "value=7", "value=9", "offset"),
        ("helper.py", "= 1", "= 99", "RATE"),
        ("late.py", "= 1", "= 99", "late.RATE"),
        ("whole.npy", "1", "9", "the file whole.npy"),
        ("data/joined.npy", "1", "9", "the file joined.npy"),
        ("script.py", '"A docstring."', '"Another."\n\n            # A comment.', None),
        ("script.py", "3, 3", "9, 9", None),
        ("log.txt", "1", "9", None),
    ],
)
def test_all_that_a_rule_uses_counts_as_its_code_and_nothing_else(
    tmp_path, monkeypatch, file, old, new, changed
):
    def parts():
        for name in ("helper", "late"):
            sys.modules.pop(name, None)
        found = describe_own(runpy.run_path("script.py")["rule"])["code"]["parts"]
        del sys.modules["helper"], sys.modules["late"]
        return found

    monkeypatch.chdir(tmp_path)
    (tmp_path / "data").mkdir()
    modules = {"script.py": SCRIPT, "helper.py": "RATE = 1\ndef f(): return RATE", "late.py": "RATE = 1"}
    for name, content in (modules | dict.fromkeys(("whole.npy", "data/joined.npy", "log.txt"), "1")).items():
        (tmp_path / name).write_text(content)
    monkeypatch.syspath_prepend(tmp_path)
    before = parts()
    (tmp_path / file).write_text((tmp_path / file).read_text().replace(old, new))
    differing = {name for name, _ in parts().items() - before.items()}
    assert changed in differing if changed else not differing


class FromEnvironment(TwoGroups):
    def draw(self, pattern, rng):
        return super().draw(pattern * int(os.getenv("OTHER_GROUP")), rng)


@pytest.mark.parametrize("is_finished", [True, False])
def test_a_task_that_draws_other_trials_is_refused_wherever_it_reads_them(
    train, tmp_path, monkeypatch, is_finished
):
    monkeypatch.setenv("OTHER_GROUP", "1")
    train(tmp_path, FromEnvironment(), epochs=1)
    if not is_finished:
        (tmp_path / "result.json").unlink()
    monkeypatch.setenv("OTHER_GROUP", "0")
    with pytest.raises(dl.InputError, match="has changed, in the trials that it draws"):
        train(tmp_path, FromEnvironment(), epochs=1)


@pytest.fixture
def released_code(monkeypatch):
    """The digests that own-v1 holds, which depend on the Python that wrote it."""
    digests = {TwoGroups: "ab780e444561a8b3", Perceptron: "2d33396a9669613d"}
    monkeypatch.setattr(migrate, "_code_digest", lambda thing: digests[type(thing)])


def test_a_released_run_is_compared_with_its_stored_test_trials(tmp_path, monkeypatch, released_code):
    old = dl.load_run(folder := shutil.copytree(DATA / "stored" / "own-v1", tmp_path / "run"))
    monkeypatch.setattr(dl, "Spikes", lambda synapse, time, real=dl.Spikes: real(synapse, time + 1))
    with pytest.raises(dl.InputError, match="task TwoGroups draws other trials"):
        dl.train(old.cell, TwoGroups(), out=folder, **old.settings["training"] | {"rule": Perceptron()})


@pytest.mark.parametrize(
    ("kind", "method", "fault", "error", "message"),
    [
        (Perceptron, "update", lambda: np.full(250, np.nan), dl.InputError, "rule Perceptron gave nan"),
        (Perceptron, "update", lambda: np.zeros(3), dl.InputError, "rule Perceptron gave numbers of shape"),
        (Perceptron, "update", lambda: 1 / 0, ZeroDivisionError, "division"),
        (TwoGroups, "draw", lambda: dl.Spikes([777], [1]), dl.InputError, "task TwoGroups.*no synapse 777"),
    ],
)
def test_a_fault_keeps_the_last_checkpoint(train, tmp_path, monkeypatch, kind, method, fault, error, message):
    sound, calls = getattr(kind, method), []

    def faulty(*arguments):
        calls.append(result := sound(*arguments))
        return fault() if len(calls) > 22 + 2 * (kind is TwoGroups) else result  # each pattern is tried first

    with monkeypatch.context() as patch:
        patch.setattr(execution, "BATCH_SECONDS", 0.0)
        patch.setattr(kind, method, faulty)
        with pytest.raises(error, match=message):
            train(tmp_path)
    with np.load(tmp_path / "checkpoint.npz") as checkpoint:
        assert len(checkpoint["0.errors"]) == 3
    mended = {"task" if kind is TwoGroups else "rule": (thing := kind())}
    thing.accepted_change = refused_mark(partial(train, tmp_path, **mended), "has changed")
    assert_same_run(train(tmp_path, **mended), train(None))


@pytest.mark.parametrize("thing", [defaultdict(list), np.array([None]), print, TwoGroups()])
def test_a_memory_that_would_need_a_pickle_is_refused(train, tmp_path, thing):
    def update(lesson):
        lesson.memory["thing"] = thing
        return 0 * lesson.weights

    with pytest.raises(dl.InputError, match="rule Mine keeps something in its memory that cannot be saved"):
        train(tmp_path, rule=SimpleNamespace(name="Mine", update=update))


def test_a_stored_run_of_each_format_opens_and_carries_on(tmp_path, released_code):
    folder = shutil.copytree(DATA / "stored" / "own-v1", tmp_path / "run")
    old = dl.load_run(folder)
    assert (old.task.name, old.task.settings["spikes"]) == ("TwoGroups", 90)
    assert len(replay_test_trials(old, 0, 1)[0].time) == 90
    new = dl.train(
        old.cell, TwoGroups(), out=folder, **old.settings["training"] | {"rule": Perceptron(), "epochs": 4}
    )
    np.testing.assert_array_equal(new.errors[:, :3], old.errors)
    assert 0 < np.abs(new.weights - old.weights).max() < np.abs(old.weights - old.initial_weights).max()


def test_a_cell_that_a_released_run_s_task_holds_is_not_compared_by_that_release_s_digest(
    toy_cell, released_code
):
    stored = json.loads((DATA / "stored" / "own-v1" / "result.json").read_text())["settings"]
    stored["task"]["own"]["settings"] |= {"cell": "digest 0", "extra": "digest 0"}
    (task := with_extra(TwoGroups())).cell = toy_cell
    migrate.compare_code(stored, {"task": task, "rule": Perceptron()})
    found, today = stored["task"]["own"]["settings"], describe_own(task)["settings"]
    assert [name for name in today if found[name] != today[name]] == ["extra"]


def test_a_capacity_takes_an_own_rule_and_notices_its_changes(toy_cell, tmp_path, monkeypatch):
    options = {"max_size": 2, "out": tmp_path} | SIZE
    found = dl.capacity(toy_cell, rule=Perceptron(), **options)
    alone = dl.train(toy_cell, dl.FeatureBinding(), rule=Perceptron(), **SIZE)
    assert (found.rule, found.accuracy["active"][2].tolist()) == ("Perceptron", alone.accuracy.tolist())
    with pytest.raises(dl.InputError, match=r"rule\.settings\.rate"):
        dl.capacity(toy_cell, rule=Perceptron(0.1), **options)
    monkeypatch.setattr(Perceptron, "update", lambda self, lesson: 0 * lesson.weights)
    with pytest.raises(dl.InputError, match="rule Perceptron has changed"):
        dl.capacity(toy_cell, rule=Perceptron(), **options)
