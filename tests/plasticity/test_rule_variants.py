from dataclasses import replace

import numpy as np
import pytest
from helpers import cli, poisson_spikes
from scipy.integrate import solve_ivp
from scripted import ScriptedSimulator, learner_of, teach

import dendlearn as dl
from dendlearn.plasticity.rules.online import Constants, Fired, Supervisors, learn_online
from dendlearn.simulators.backends import open_simulator
from dendlearn.simulators.protocol import Trial
from dendlearn.simulators.settings import Settings
from dendlearn.simulators.solver.stepping import Stepper
from dendlearn.training.condition import Condition
from dendlearn.training.loop import work
from dendlearn.training.options import Training
from dendlearn.training.replicate import Replicate
from dendlearn.training.rounds import Rounds

BURST = dl.FeatureBinding(code="burst")


def test_label_noise_flips_that_share_of_training_labels(toy_cell):
    learner = learner_of(toy_cell, dl.FeatureBinding(label_noise=0.2), rule="recovering", epochs=500)
    truthful, rounds = (
        ScriptedSimulator(lambda trial: learner.patterns.labels[learner.pattern()]),
        Rounds([learner], 1),
    )
    while not learner.is_trained:
        rounds.teach(truthful)
    assert np.mean(learner.state.errors) == pytest.approx(0.2, abs=0.025)


def test_a_noisy_label_holds_within_a_trial(toy_cell):
    learner = learner_of(toy_cell, dl.FeatureBinding(label_noise=0.5), rule="gradient")
    assert len({learner.due.label for _ in range(30)}) == 1


@pytest.mark.parametrize(
    ("needed", "steps"), [(0.0, {True: 0, False: -1}), (0.1, {True: 1, False: 0}), (0.2, {True: 0, False: 0})]
)
def test_the_current_error_rule_steps_only_for_false_or_helped_spikes(toy_cell, needed, steps):
    learner = learner_of(toy_cell, dl.FeatureBinding(), rule="current-error")
    for _ in range(4):
        before = learner.state.weights.copy()
        label = teach(ScriptedSimulator(lambda trial: trial.current >= needed), learner)
        np.testing.assert_allclose(learner.state.weights - before, steps[label] * 2 / 40)
    assert learner.state.errors == [0.5]


def test_the_recovering_rule_raises_its_current_until_a_silent_pattern_fires_and_then_learns(toy_cell):
    for rule, recovers in (("kernel", False), ("recovering", True)):
        learner = learner_of(toy_cell, dl.FeatureBinding(), rule=rule)
        before, simulator = learner.state.weights.copy(), ScriptedSimulator(lambda trial: trial.current > 0.3)
        for _ in range(4 * 30):
            teach(simulator, learner)
        assert (learner.state.weights > before).all() == recovers
        assert max(trial.current for trial in simulator.trials) == pytest.approx(0.31 if recovers else 0.1)


def test_the_recovering_rule_asks_for_a_margin_and_then_leaves_a_right_answer_alone(toy_cell):
    learner = learner_of(toy_cell, dl.FeatureBinding(), rule="recovering")
    simulator, history = ScriptedSimulator(lambda trial: trial.current != 0), []
    for _ in range(4 * 6):
        teach(simulator, learner)
        history.append(learner.state.weights.copy())
    assert sorted(trial.current for trial in simulator.trials[-4:]) == pytest.approx([-0.02, -0.02, 0, 0])
    np.testing.assert_array_equal(history[-1], history[4 * 3])


def test_the_recovering_rule_s_steps_add_up_alike_whatever_the_number_of_synapses(toy_cell):
    totals = []
    for count in (250, 4000):
        cell = dl.Cell(toy_cell.morphology, synapses=replace(toy_cell.placement, synapse_count=count))
        learner = learner_of(cell, dl.FeatureBinding(), rule="recovering")
        before = learner.state.weights.sum()
        teach(ScriptedSimulator(lambda trial: True), learner)
        totals.append(abs(learner.state.weights.sum() - before) / before)
    assert totals == pytest.approx([0.04 * (4 / 3) / 1.03] * 2, rel=0.01)


@pytest.mark.filterwarnings("ignore:The kernel was fitted")
def test_a_cell_too_weak_for_the_published_rule_learns_by_the_recovering_one(toy_cell, toy_kernel):
    weak = dl.Cell(toy_cell.morphology, synapses=replace(toy_cell.placement, excitatory_weight=0.2))
    options = {"kernel": toy_kernel, "replicates": 8, "epochs": 150, "teaching_factor": 0.5}
    published, recovering = (dl.train(weak, BURST, rule=rule, **options) for rule in ("kernel", "recovering"))
    assert published.accuracy.mean() <= 0.5 < 0.7 < recovering.accuracy.mean()


@pytest.mark.parametrize(("label", "threshold", "end"), [(True, 5, 1900), (False, 0.1, 3800)])
def test_the_supervisor_solves_its_two_equations(label, threshold, end):
    spikes, supervisor = np.arange(300, 1200, 70.0), Supervisors.of(np.array([label]))
    fired = Fired(np.zeros(len(spikes), int), spikes, np.zeros((len(spikes), 1)))
    constants = Constants(np.ones(1), np.ones((1, 1)), np.ones(1), np.ones(1))
    learn_online(supervisor, constants, fired, float(end), np.ones((1, 1)))

    def slope(time, error):
        rate = 2 * np.exp((spikes[spikes <= time] - time) / 500).sum()
        return (label - int(rate > threshold) - error) / 200

    assert supervisor.error[0] == pytest.approx(
        solve_ivp(slope, (0, end), [0.0], max_step=2).y[0, -1], abs=0.005
    )


class OnlineInSmallSteps(dl.Rule):
    """The manual's equations, with the supervisor's by Euler's method."""

    needs = dl.Needs(kernel=True, stretches=True, presentation=1000)

    def conduct(self, lesson):
        label, weights, rate, error = lesson.label, lesson.weights, 0.0, 0.0
        threshold, alpha = 5 if label else 0.1, 2 / lesson.max_rate / (1 + lesson.epoch / 125)
        for end in range(50, 1001, 50):
            current = lesson.cell.spiking.teaching_current * error * label
            yield lesson.run(until=end, current=current, weights=weights)
            credit = dict(zip(np.rint(10 * lesson.spike_times), lesson.kernel, strict=True))
            for step in range(10 * end - 499, 10 * end + 1):
                error += 0.1 * (label - int(rate > threshold) - error) / 200
                rate += 2 * (step in credit) - 0.1 * rate / 500
                if step in credit and step >= 5000:
                    weights = (weights + alpha * error / 5 * credit[step]).clip(0, 10)
        lesson.answer = rate > threshold
        return weights - lesson.weights


def test_the_online_rule_follows_its_equations(toy_cell, toy_kernel):
    options = {"kernel": toy_kernel, "replicates": 3, "epochs": 1, "test_trials": 1, "method": "reference"}
    run = dl.train(toy_cell, BURST, rule="online", presentation=1000, **options)
    expected = dl.train(toy_cell, BURST, rule=OnlineInSmallSteps(), **options)
    change = expected.weights - expected.initial_weights
    assert np.linalg.norm(run.weights - expected.weights) < 0.01 * np.linalg.norm(change)
    np.testing.assert_array_equal(run.errors, expected.errors)


def test_a_presentation_that_diverges_leaves_its_lane_mate_as_it_would_be_alone(toy_cell, toy_kernel):
    training = Training(rule="online", presentation=1000, epochs=1, test_trials=1, method="reference")
    condition = Condition(toy_cell, BURST, training, toy_kernel)
    sound, broken = ((condition, Replicate.untrained(condition, number)) for number in range(2))
    broken[1].weights[:] = np.nan
    (alone,), (mate, error) = work([sound], 600), work([sound, broken], 600)
    assert isinstance(error, dl.SimulationError)
    np.testing.assert_array_equal(work([(condition, mate)], 600)[0].weights, alone.weights)


@pytest.mark.parametrize("stretch", [5, 25, 600])
def test_a_trial_in_stretches_has_the_spikes_and_local_voltages_of_an_unbroken_one(toy_cell, stretch):
    spikes, weights = poisson_spikes(toy_cell, 8, 600), toy_cell.synapses.weight
    site = (int(toy_cell.synapses.section[70]), float(toy_cell.synapses.x[70]))
    whole = dl.simulate(toy_cell, spikes, 600, current=0.05, record=[site], precision="float64")
    stepper = Stepper(
        open_simulator(toy_cell, Settings(precision="float64")),
        [Trial(spikes.synapse, spikes.time, 0 * weights, 600, 0, (0, 600))],
    )
    stepper.weights[0] = weights
    found = [stepper.advance(np.array([0]), [end], [0.05]) for end in range(stretch, 601, stretch)]
    assert (whole.spike_times % 25 < 2).any()  # credited in the stretch before
    assert len(whole.spike_times) > 16  # more than a stretch has room for at first
    np.testing.assert_allclose(np.concatenate([one.time for one in found]), whole.spike_times)
    credited = np.rint(10 * whole.spike_times).astype(int) - 20
    np.testing.assert_allclose(
        np.concatenate([one.voltages[:, 70] for one in found]), whole.recorded[site][credited], atol=1e-4
    )


@pytest.mark.filterwarnings("ignore:The kernel was fitted")
@pytest.mark.parametrize(("rule", "epochs"), [("current-error", 60), ("online", 25)])
def test_each_variant_learns_the_burst_code(rule, epochs):
    morphology = dl.load_morphology()
    coarse = dl.Cell(morphology, biophysics=dl.Biophysics(dt=0.4, compartment_length=60))
    kernel = dl.kernel_for(dl.Cell(morphology))
    run = dl.train(coarse, BURST, rule=rule, kernel=kernel, replicates=8, epochs=epochs, presentation=2000)
    assert run.accuracy.mean() > 0.68
    assert run.task.background == (1.25 if rule == "online" else None)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--model", "point", "--structure", 1), "The point model has none"),
        (("--size", 3, "--structure", 1), "size is 3"),
        (("--rule", "online", "--backend", "neuron"), "only with --backend numba"),
    ],
)
def test_options_that_contradict_each_other_are_refused_before_anything_is_written(
    options, message, tmp_path
):
    assert message in cli("train", *options, "--out", tmp_path / "run", status=2).stderr
    assert not list(tmp_path.iterdir())
