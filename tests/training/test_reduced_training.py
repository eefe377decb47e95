import zlib
from dataclasses import replace

import numpy as np
import pytest
from helpers import TOY, cli, read_csv

import dendlearn as dl
from dendlearn.training.condition import Condition
from dendlearn.training.learner import Learner
from dendlearn.training.options import Training
from dendlearn.training.replicate import Replicate

MODEL_RULES = {
    "urbanczik-senn": ("prediction", "reward-prediction"),
    "schiess": ("sdsp", "ss-only", "sds-only", "r-stdp", "r-stdp-dendritic"),
}
BURSTS = dl.FeatureBinding(code="burst")


@pytest.mark.parametrize("model", MODEL_RULES)
def test_a_reduced_neuron_learns_bursts_and_its_run_extends_and_reopens(model, tmp_path):
    cell, options = dl.ReducedCell(model), {"replicates": 3, "test_trials": 10}
    untrained = dl.train(cell, BURSTS, epochs=0, **options)
    dl.train(cell, BURSTS, epochs=40, out=tmp_path, **options)
    run = dl.train(cell, BURSTS, epochs=100, out=tmp_path, **options)
    assert run.accuracy.mean() > 0.8 > 0.65 > untrained.accuracy.mean()
    stored = dl.load_run(tmp_path)
    assert stored.cell.neuron == cell.neuron
    assert (stored.weights == dl.train(stored.cell, BURSTS, epochs=100, workers=1, **options).weights).all()
    assert dl.report(stored, tmp_path / "report").rows[0]["measured"] == pytest.approx(
        100 * run.accuracy.mean()
    )
    for needs_a_tree in (
        dl.validate,
        dl.summation,
        dl.retest,
        lambda run: dl.export(run, tmp_path / "export"),
    ):
        with pytest.raises(dl.InputError, match="morphology"):
            needs_a_tree(stored)


class ByThePublicNeurons(dl.Rule):
    """A built-in rule as the manual describes it, one trial at a time."""

    def __init__(self, name):
        self.name = name

    def conduct(self, lesson):
        label, spikes = lesson.label, dl.Spikes(lesson.input_synapses, lesson.input_times)
        seed, (on, off) = zlib.crc32(lesson.input_times.tobytes()), lesson.stimulus
        if is_branched := lesson.cell.model == "schiess":
            parameters = replace(lesson.cell.neuron, rule=self.name)
            neuron = dl.SchiessNeuron(lesson.weights.reshape(-1, 20), parameters, seed=seed)
            times = (activity := neuron.run(spikes, lesson.duration)).spike_times
        else:
            parameters = replace(lesson.cell.neuron, reward_modulated=self.name != "prediction")
            neuron = dl.UrbanczikSennNetwork(lesson.weights[:, None], parameters, seed=seed)
            times = neuron.run(spikes, lesson.duration, plastic=parameters.reward_modulated).spikes.time
        lesson.answer = (times > on).any()
        is_averaged = self.name.startswith("r")
        error = (1 if lesson.answer == label else -1) - lesson.memory.setdefault(
            lesson.pattern, 1 - is_averaged
        )
        lesson.memory[lesson.pattern] += 0.2 * error * is_averaged
        if is_branched:
            neuron.learn(activity, error)
        elif is_averaged:
            neuron.reward(100 * error)
        elif error:
            time = np.arange(0, lesson.duration, parameters.dt)[:, None]
            total = 3.0 * ((time >= on) & (time < off))
            excitation = label * total * (parameters.threshold + 1 / 3) / 5  # reversals of −1/3 and 14/3
            neuron.rest()
            neuron.run(spikes, lesson.duration, excitation=excitation, inhibition=total - excitation)
            neuron.rest()
        return neuron.weights.ravel() - lesson.weights


STEPWISE = {"filtered_prediction": True, "delay": 1.0, "max_weight": 0.5}


@pytest.mark.parametrize(
    ("model", "rule", "parameters"),
    [(model, rule, {}) for model, rules in MODEL_RULES.items() for rule in rules]
    + [("urbanczik-senn", "prediction", STEPWISE)],
)
def test_a_rule_learns_as_the_public_neurons_do_trial_by_trial(model, rule, parameters):
    cell, options = (
        dl.ReducedCell(model, parameters=parameters),
        {"replicates": 2, "epochs": 4, "test_trials": 1},
    )
    run, expected = (dl.train(cell, BURSTS, rule=one, **options) for one in (rule, ByThePublicNeurons(rule)))
    assert np.abs(expected.weights - expected.initial_weights).max() > 0.01
    np.testing.assert_allclose(run.weights, expected.weights, atol=1e-8)
    np.testing.assert_array_equal(run.errors, expected.errors)


def test_weights_that_overflow_end_the_training(monkeypatch):
    monkeypatch.setattr("dendlearn.plasticity.rules.reduced._REWARD_GAIN", np.inf)
    with pytest.raises(dl.SimulationError, match=r"grew without bound.*replicate 0, epoch 1"):
        dl.train(dl.ReducedCell("urbanczik-senn"), BURSTS, rule="reward-prediction", replicates=1, epochs=1)


def test_reduced_and_detailed_cells_get_the_same_trials(toy_cell):
    reduced = dl.ReducedCell("schiess", excitatory=200, inhibitory=50)
    conditions = [
        Condition(toy_cell, BURSTS, Training(), None),
        Condition(reduced, BURSTS, Training(rule="sdsp"), None),
    ]
    first, second = (Learner(one, Replicate.untrained(one, 3)).due.drawn for one in conditions)
    assert (first[0] == second[0]).all()
    assert (first[1] == second[1]).all()


@pytest.mark.parametrize("rule", ["kernel", "gradient", "sdsp"])
def test_the_learning_factor_scales_every_rule(rule, toy_cell, toy_kernel):
    cell = dl.ReducedCell("schiess") if rule == "sdsp" else toy_cell
    options = {"rule": rule, "kernel": toy_kernel if rule == "kernel" else None, "replicates": 2, "epochs": 1}
    runs = [
        dl.train(cell, BURSTS, learning_factor=factor, test_trials=1, **options) for factor in (1e-6, 3e-6)
    ]
    small, large = (np.linalg.norm(run.weights - run.initial_weights) for run in runs)
    assert large / small == pytest.approx(3, rel=0.01)


def test_the_command_line_refuses_what_a_model_cannot_use(tmp_path):
    train = ("train", "--model", "schiess", "--out", tmp_path, "--epochs", 1, "--replicates", 1)
    assert "--hcn describes a detailed cell" in cli(*train, "--hcn", status=2).stderr
    assert "one of sdsp" in cli(*train, "--rule", "gradient", status=2).stderr
    assert cli(*train).stdout.startswith("schiess: test accuracy")
    with pytest.raises(dl.InputError, match=r"cell\.model"):
        dl.train(dl.ReducedCell("urbanczik-senn"), BURSTS, out=tmp_path)
    with pytest.raises(dl.InputError, match="Did you mean 'threshold'"):
        dl.ReducedCell("urbanczik-senn", parameters={"treshold": 1})


def test_a_sweep_and_a_comparison_hold_both_kinds(tmp_path):
    study = {"model": ["point", "schiess"], "code": "burst", "epochs": 3, "replicates": 2, "test_trials": 2}
    assert dl.plan_sweep(study).kernels_to_fit == 0
    swept = read_csv(dl.sweep(study, tmp_path / "sweep").results)
    assert swept["model"].tolist() == ["point", "point", "schiess", "schiess"]
    options = {"epochs": 2, "replicates": 2, "test_trials": 2}
    rows = dl.compare(tmp_path / "compare", **options).rows
    table = read_csv(tmp_path / "compare" / "comparison.csv")
    assert len(set(table[["model", "code"]].tolist())) == 15
    assert table["accuracy_percent"].tolist() == [row["measured"] for row in rows[:15]]
    assert (
        table["accuracy_percent"][-2]
        == 100 * dl.load_run(tmp_path / "compare/conditions/schiess-burst").accuracy.mean()
    )
    assert (table["ms_per_trial"] > 0).all()
    with pytest.raises(dl.InputError, match="seed"):
        dl.compare(tmp_path / "compare", seed=1, **options)
    runs = (dl.load_run(tmp_path / f"compare/conditions/{model}-rate") for model in ("active", "schiess"))
    assert [run.settings["training"]["method"] for run in runs] == ["adaptive", "reference"]
    with pytest.raises(dl.InputError, match="begun with the adaptive method"):
        dl.compare(tmp_path / "compare", method="reference", **options)
    with pytest.raises(dl.InputError, match="no use for --morphology"):
        dl.reproduce("us2014-fig1", tmp_path, morphology=TOY)
