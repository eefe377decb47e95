import numpy as np
import pytest
from helpers import relative_error
from scripted import ScriptedSimulator, learner_of, teach

import dendlearn as dl
from dendlearn.training import execution

BURST = dl.FeatureBinding(code="burst")


def scripted(cell, spikes, epochs):
    """Train with a stand-in cell that spikes as told, with a credit of 1 for every synapse."""
    learner, log = learner_of(cell, dl.FeatureBinding(), epochs=epochs), []
    simulator = ScriptedSimulator(lambda trial: spikes(learner, learner.patterns.labels[learner.pattern()]))
    while not learner.is_trained:
        pattern, before = learner.pattern(), learner.state.weights.copy()
        teach(simulator, learner)
        log.append(
            {"pattern": pattern, "trial": simulator.trials[-1], "change": learner.state.weights - before}
        )
    return learner, log


def test_the_teaching_current_follows_the_last_ten_errors_of_positive_patterns(toy_cell):
    _, log = scripted(toy_cell, lambda *_: False, 12)
    currents = [entry["trial"].current for entry in log if entry["pattern"] == 1]
    np.testing.assert_allclose(currents, [0.1 * (n + 0.5) / (n + 1) for n in range(10)] + [0.1, 0.1])
    assert {entry["trial"].current for entry in log if entry["pattern"] in (0, 3)} == {0}
    assert {entry["trial"].current_window for entry in log} == {(100, 500)}
    assert not any(entry["change"].any() for entry in log)
    assert all(sorted(entry["pattern"] for entry in log[n : n + 4]) == [0, 1, 2, 3] for n in range(0, 48, 4))


@pytest.mark.parametrize(("model", "excitatory_share"), [("active", 1), ("passive", 0.2)])
def test_a_spike_changes_weights_by_rate_label_error_and_credit(toy, model, excitatory_share):
    _, log = scripted(dl.Cell(toy, model, synapses=dl.Placement(excitatory_weight=0.6)), lambda *_: True, 3)
    for pattern, signed_errors in {1: [0.5, 0.5 / 2, 0.5 / 3], 0: [-0.5, -1.5 / 2, -2.5 / 3]}.items():
        changes = np.array([entry["change"][[0, -1]] for entry in log if entry["pattern"] == pattern])
        expected = 2 / 40 / (1 + np.arange(3) / 125) * signed_errors
        np.testing.assert_allclose(changes, np.outer(expected, [excitatory_share, 1]))


def test_weights_stop_at_zero_and_training_at_ten_perfect_epochs(toy_cell):
    assert not scripted(toy_cell, lambda _, label: not label, 30)[0].state.weights.any()
    assert scripted(toy_cell, lambda learner, label: label and learner.epoch > 4, 100)[0].epoch == 15


@pytest.mark.parametrize(("method", "tolerance"), [("reference", 0.01), ("adaptive", 0.03)])
def test_the_exact_rule_credits_the_true_gradient_of_the_last_100_ms(toy_cell, method, tolerance):
    rng = np.random.default_rng(0)
    spikes = dl.Spikes(rng.integers(0, 250, 300), rng.uniform(120, 250, 300))

    class Frozen:
        labels, duration = [False, False], 550.0

        def draw(self, pattern, rng):
            return dl.Spikes([], []) if pattern else spikes

    cell = dl.Cell(toy_cell.morphology, synapses=toy_cell.synapses)
    run = dl.train(cell, Frozen(), rule="exact", replicates=1, epochs=1, learning_factor=0.01, method=method)
    (before,), (after,) = run.initial_weights, run.weights
    credited = dl.simulate(cell, spikes, 550, weights=before).spike_times[0] - 2
    assert 120 < credited < 220
    expected = dl.gradient(cell, spikes, credited, weights=before).per_synapse
    found = (after - before) / (0.01 * 2 / 20 * -0.5)  # the rate, and the first error of a (−) pattern
    assert (
        relative_error(found, np.concatenate((expected[:200].clip(0, 3), expected[200:].clip(-3, 0))))
        < tolerance
    )


@pytest.mark.parametrize("rule", ["kernel", "time-kernel", "exact"])
def test_each_rule_learns_the_burst_code(toy_cell, toy_kernel, rule):
    kernel = None if rule == "exact" else toy_kernel
    before, after = (
        dl.train(toy_cell, BURST, rule=rule, kernel=kernel, replicates=8, epochs=n) for n in (0, 150)
    )
    assert before.accuracy.mean() < 0.6
    assert after.accuracy.mean() > 0.72


def test_a_replicate_does_not_depend_on_workers_batches_or_other_replicates(
    toy_cell, toy_kernel, monkeypatch
):
    def train(**options):
        return dl.train(toy_cell, BURST, kernel=toy_kernel, epochs=6, test_trials=4, **options)

    few = train(replicates=3, workers=1)
    monkeypatch.setattr(execution, "BATCH_SECONDS", 0.0)
    many = train(replicates=35, workers=3)
    np.testing.assert_array_equal(many.weights[:3], few.weights)
    np.testing.assert_array_equal(many.pattern_accuracy[:3], few.pattern_accuracy)
    assert (few.weights != few.initial_weights).any(axis=1).all()
    assert (train(replicates=3, seed=1).initial_weights != few.initial_weights).all()


def test_initial_weights_are_scattered_by_a_quarter(toy_run):
    ratio = toy_run[0].initial_weights / toy_run[0].cell.synapses.weight
    assert (ratio.min(), ratio.max()) == pytest.approx((0.75, 1.25), abs=0.005)


def test_another_cell_s_kernel_is_used_only_with_a_warning(toy, toy_kernel):
    other = dl.Placement(excitatory_weight=0.2)
    with pytest.warns(dl.DendlearnWarning, match="fitted for clean"):
        dl.train(dl.Cell(toy, synapses=other), BURST, kernel=toy_kernel, replicates=1, epochs=1)
    with pytest.raises(dl.InputError, match="no fit for this cell's excitatory soma"):
        dl.train(dl.Cell(toy, "point", synapses=other), BURST, kernel=toy_kernel)


@pytest.mark.parametrize(
    ("biophysics", "epochs", "least"),
    [({}, 80, 0.85), ({"excitable": True}, 160, 0.87)],
    ids=["plain", "excitable"],
)
def test_the_gradient_rule_solves_the_burst_code_within_the_weights_bounds(
    toy_cell, biophysics, epochs, least
):
    cell = dl.Cell(toy_cell.morphology, synapses=toy_cell.placement, biophysics=dl.Biophysics(**biophysics))
    run = dl.train(cell, BURST, rule="gradient", replicates=8, epochs=epochs)
    assert run.accuracy.mean() > least
    assert 0 <= run.weights.min() < run.weights.max() <= 10
    assert (run.epochs == epochs).all()
