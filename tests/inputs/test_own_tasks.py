from types import SimpleNamespace

import numpy as np
import pytest
from helpers import DATA
from own import RandomGroups, TwoGroups

import dendlearn as dl
from dendlearn.support.own_values import digest

SHORT = {"replicates": 2, "epochs": 2, "test_trials": 2, "rule": "exact"}


def task_with(**changes):
    return SimpleNamespace(
        **{"name": "Mine", "labels": [1, 0], "duration": 120, "draw": TwoGroups().draw} | changes
    )


@pytest.mark.parametrize("rule", ["kernel", "exact", "gradient", "current-error"])
def test_the_built_in_rules_learn_any_object_with_labels_duration_and_draw(toy_cell, toy_kernel, rule):
    options = {"rule": rule, "kernel": None if rule in ("exact", "gradient") else toy_kernel, "replicates": 4}
    before, after = (dl.train(toy_cell, TwoGroups(), epochs=n, **options) for n in (0, 60))
    assert before.accuracy.mean() < 0.7 < 0.9 < after.accuracy.mean()
    assert (after.task, after.labels[0].tolist()) == (TwoGroups(), [True, False])


def test_a_reduced_neuron_and_the_online_rule_take_an_own_task(toy_cell, toy_kernel):
    reduced = dl.ReducedCell("urbanczik-senn", excitatory=200, inhibitory=50)
    assert dl.train(reduced, TwoGroups(), replicates=4, epochs=100).accuracy.mean() > 0.8
    options = {"rule": "online", "kernel": toy_kernel, "presentation": 1000}
    run = dl.train(toy_cell, TwoGroups(), **SHORT | options)
    change = (run.weights - run.initial_weights)[:, :200]
    assert change[:, 1::2].mean() < min(0, change[:, ::2].mean())


def test_each_replicate_gets_its_own_patterns_whatever_the_others(toy_cell):
    few, many = (dl.train(toy_cell, RandomGroups(), **SHORT | {"replicates": n}) for n in (2, 12))
    assert len(np.unique(many.labels, axis=0)) > 2
    np.testing.assert_array_equal(many.labels[:2], few.labels)
    np.testing.assert_array_equal(many.weights[:2], few.weights)


def test_feature_binding_seen_through_the_public_interface_alone_learns_the_same(toy_cell):
    binding = dl.FeatureBinding(code="burst")

    class Wrapped:
        def for_replicate(self, cell, rng):
            own = binding.for_replicate(cell, rng)
            return SimpleNamespace(
                labels=own.labels, duration=own.duration, stimulus=own.stimulus, draw=own.draw
            )

    direct, wrapped = (dl.train(toy_cell, task, **SHORT) for task in (binding, Wrapped()))
    assert np.abs(direct.weights - direct.initial_weights).max() > 0.01
    np.testing.assert_allclose(wrapped.weights, direct.weights, atol=1e-4)


def test_spikes_name_synapses_by_id_and_only_spikes_after_the_stimulus_onset_count(toy):
    synapses = dl.Synapses(excitatory=[1, 1], section=[0, 0], x=[0.5, 0.5], weight=[0, 9], ids=[70, 3])
    volleys = [(70, 150), (3, 150), (3, 5)]

    def draw(pattern, rng):
        return dl.Spikes(*np.tile(volleys[pattern], (4, 1)).T)

    cell, options = dl.Cell(toy, "passive", synapses=synapses), SHORT | {"epochs": 0}
    assert 5 < dl.simulate(cell, draw(2, None), 300).spike_times.max() < 130
    for stimulus, spiked in ((None, [0, 1, 1]), ((140, 200), [0, 1, 0])):
        task = task_with(labels=[True] * 3, duration=300, draw=draw, stimulus=stimulus)
        assert dl.train(cell, task, **options).pattern_accuracy.tolist() == [spiked] * 2


def test_a_recording_s_task_has_the_same_interface():
    task = dl.load_run(DATA / "stored" / "fit-v1").task
    spikes = task.draw(0, np.random.default_rng(0))
    assert len(task.labels) == len(task.recording)
    assert set(spikes.time) == set(task.recording[0][:, 1])
    assert spikes.time.max() < task.duration
    with pytest.raises(dl.InputError, match=r"Use dendlearn\.fit"):
        dl.train(dl.ReducedCell("schiess"), task.recording)


def varying(**draws):
    return SimpleNamespace(
        name="Mine",
        for_replicate=lambda cell, rng: task_with(**{key: one(rng) for key, one in draws.items()}),
    )


UNSEEDED = np.random.default_rng(0)


@pytest.mark.parametrize(
    ("task", "message"),
    [
        (TwoGroups, r"TwoGroups is a class.*TwoGroups\(\)"),
        ("burst", "no labels and no duration and no draw"),
        (task_with(draw=None), "Mine has no draw"),
        (task_with(labels=[1, -1]), "labels of the task Mine"),
        (task_with(labels=["left", "right"]), "labels of the task Mine"),
        (task_with(labels=[[1, 0]]), "labels of the task Mine"),
        (task_with(labels=[1, np.nan]), "labels of the task Mine"),
        (task_with(labels=[]), "labels of the task Mine"),
        (task_with(duration=0.12), "duration of the task Mine"),
        (task_with(duration=10), "Every spike of the task Mine comes after"),
        (task_with(stimulus=(100, 20)), "stimulus of the task Mine"),
        (task_with(draw=lambda p, rng: None), "Mine.*pattern 0.*not NoneType"),
        (task_with(draw=lambda p, rng: np.ones((2, 5))), "Mine.*pattern 0.*not ndarray"),
        (task_with(draw=lambda p, rng: dl.Spikes([0], [np.nan if p else 1])), "Mine.*pattern 1.*finite"),
        (task_with(draw=lambda p, rng: dl.Spikes([0, 1], [1])), "Mine.*there are 2 and 1"),
        (task_with(draw=lambda p, rng: dl.Spikes([250 * p], [1])), "Mine.*pattern 1.*no synapse 250"),
        (task_with(draw=lambda p, rng: dl.Spikes([-1], [1])), "Mine.*no synapse -1"),
        (
            task_with(draw=lambda pattern, rng: TwoGroups().draw(pattern, UNSEEDED)),
            "Mine drew different trials from the same rng",
        ),
        (varying(duration=lambda rng: rng.uniform(100, 200)), "Every replicate of the task Mine"),
        (
            varying(labels=lambda rng: UNSEEDED.random(40) < 0.5),
            "Mine gave different patterns for the same rng",
        ),
        (
            SimpleNamespace(name="Mine", for_replicate=lambda cell, rng: None),
            "What Mine.for_replicate returned",
        ),
    ],
)
def test_a_faulty_task_is_named_with_its_fault(toy_cell, task, message):
    with pytest.raises(dl.InputError, match=message):
        dl.train(toy_cell, task, **SHORT)


def test_the_objects_that_a_user_s_task_may_hold_are_recognised_as_in_stored_runs():
    """The digests are those of release 09b512a. A renamed attribute would make its runs refuse to carry on."""
    reduced = dl.ReducedCell("schiess", excitatory=2, inhibitory=0, parameters={"dt": 1})
    patterns = dl.FeatureBinding(code="temporal").for_replicate(reduced, np.random.default_rng(0))
    patterns.synapses = patterns.event_times = None  # NumPy may change its random streams
    inputs = [dl.Step(0, np.inf, 1), dl.Waveform([0, 1], [0, 1]), dl.Spikes([1], [2]), patterns]
    others = [dl.Needs(kernel=True), reduced, dl.UrbanczikSenn(), dl.Microcircuit(interneuron_delay=1)]
    assert [digest(inputs), digest(others)] == ["5534040c21a21255", "a3cf10fc1f1cdcfc"]
