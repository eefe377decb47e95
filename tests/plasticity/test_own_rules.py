from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import DATA, cli, relative_error
from own import Perceptron, TwoGroups

import dendlearn as dl
from dendlearn.simulators.solver import integrator

ONE = {"replicates": 1, "epochs": 1, "test_trials": 1}


@dataclass
class Published(dl.Rule):
    """Bicknell & Häusser 2021, from its equations and the public names alone."""

    needs = dl.Needs(kernel=True, first_spike_only=True)
    stops_early = True
    max_rate: float

    def error(self, lesson):
        return np.mean(lesson.memory.setdefault(lesson.pattern, [0.5])[-10:])

    def teaching_current(self, lesson):
        return 0.1 * self.error(lesson) if lesson.label else 0.0

    def update(self, lesson):
        rate = 2 / self.max_rate / (1 + lesson.epoch / 125)
        change = rate * (1 if lesson.label else -1) * self.error(lesson) * lesson.kernel.sum(axis=0)
        lesson.memory[lesson.pattern].append(lesson.answer != lesson.label)
        return change


def test_the_published_rule_on_the_public_interface_gives_the_built_in_one_s_weights(toy_run, toy_kernel):
    built_in = toy_run[0]
    own = dl.train(
        built_in.cell, built_in.task, rule=Published(20), kernel=toy_kernel, replicates=8, epochs=150
    )
    assert np.abs(own.weights - own.initial_weights).max() > 1
    np.testing.assert_allclose(own.weights, built_in.weights, rtol=0, atol=1e-9)
    np.testing.assert_array_equal(own.errors, built_in.errors)


def rule_with(update=lambda lesson: 0 * lesson.weights, **more):
    return SimpleNamespace(name="Mine", update=update, **more)


def lessons_of(cell, needs, current=0.0, task=None, **options):
    seen = []

    def update(lesson):
        seen.append(lesson)
        return 0 * lesson.weights

    rule = rule_with(update, needs=needs, teaching_current=lambda lesson: current)
    dl.train(cell, task or TwoGroups(spikes=150), rule=rule, **ONE | options)
    return seen


def replayed(cell, lesson, current):
    spikes = dl.Spikes(cell.synapses.ids[lesson.input_synapses], lesson.input_times)
    return spikes, {"weights": lesson.weights, "stimuli": [dl.Step(*lesson.stimulus, current)]}


@pytest.mark.parametrize("first_only", [False, True])
def test_a_lesson_holds_what_the_public_calls_compute_for_its_trial(toy_cell, toy_kernel, first_only):
    needs = dl.Needs(
        first_spike_only=first_only, spike_voltages=True, voltages_every=0.5, kernel=True, gradient=True
    )
    for lesson in lessons_of(toy_cell, needs, 0.1, kernel=toy_kernel, method="reference"):
        spikes, options = replayed(toy_cell, lesson, 0.1)
        site = (int(toy_cell.synapses.section[70]), float(toy_cell.synapses.x[70]))
        trace = dl.simulate(toy_cell, spikes, 120, record=[site], **options)
        assert len(trace.spike_times) > 1
        np.testing.assert_allclose(lesson.spike_times, trace.spike_times[: 1 if first_only else None])
        shown = slice(0, round(10 * lesson.spike_times[0]) + 1 if first_only else None, 5)
        np.testing.assert_allclose(lesson.time, trace.time[shown])
        np.testing.assert_allclose(lesson.soma, trace.soma[shown], atol=0.05)
        np.testing.assert_allclose(
            lesson.site_voltages[lesson.site[70]], trace.recorded[site][shown], atol=0.02
        )
        credited = np.rint(10 * lesson.spike_times).astype(int) - 20
        np.testing.assert_allclose(lesson.spike_voltages[:, 70], trace.recorded[site][credited], atol=0.01)
        exact = dl.gradient(toy_cell, spikes, lesson.spike_times[0] - 2, **options).per_synapse
        assert relative_error(lesson.gradient[0], exact) < 0.01
        assert lesson.kernel.shape == lesson.gradient.shape
        assert np.corrcoef(lesson.kernel[0], exact)[0, 1] > 0.7


def test_under_adaptive_steps_a_lesson_is_as_near_to_the_exact_trial_as_under_fixed_ones(toy_cell):
    needs, errors = dl.Needs(spike_voltages=True, voltages_every=0.5), {}
    sites = list(zip(toy_cell.synapses.section.tolist(), toy_cell.synapses.x.tolist(), strict=True))
    for method in ("reference", "adaptive"):
        lesson, _ = lessons_of(toy_cell, needs, 0.1, method=method)
        spikes, options = replayed(toy_cell, lesson, 0.1)
        exact = dl.simulate(
            toy_cell,
            spikes,
            120,
            record=sites,
            method="adaptive",
            tolerance=1e-5,
            precision="float64",
            **options,
        )
        local, credited = (
            np.array([exact.recorded[one] for one in sites]),
            np.rint(10 * exact.spike_times).astype(int) - 20,
        )
        errors[method] = [
            np.abs(lesson.spike_times - exact.spike_times).mean(),
            np.abs(lesson.site_voltages[lesson.site] - local[:, ::5]).mean(),
            np.abs(lesson.spike_voltages - local[:, credited].T).mean(),
        ]
    assert np.less(errors["adaptive"], errors["reference"]).all()


@pytest.mark.parametrize("method", ["reference", "adaptive"])
def test_a_lesson_holds_every_spike_of_a_long_train(toy_cell, method):
    task = SimpleNamespace(labels=[True], duration=1500, draw=lambda pattern, rng: dl.Spikes([], []))
    (lesson,) = lessons_of(toy_cell, dl.Needs(spike_voltages=True), 0.6, task, method=method)
    expected = dl.simulate(toy_cell, duration=1500, current=0.6, method=method).spike_times
    assert len(lesson.spike_voltages) == len(expected) > 40
    np.testing.assert_allclose(lesson.spike_times, expected)


def test_a_rule_pays_only_for_what_it_declares(toy_cell, monkeypatch):
    calls, integrate = [], integrator.integrate

    def counted(work):
        calls.append(
            (len(work.checkpoints.states) > 0, len(work.probes.rows) > 0, len(work.tape.voltage) > 0)
        )
        return integrate(work)

    def costs(**needs):
        calls.clear()
        lessons_of(toy_cell, dl.Needs(**needs), 0.1)
        return np.any(calls, axis=0).tolist()

    monkeypatch.setattr(integrator, "integrate", counted)
    assert (costs(), len(calls)) == ([False, False, False], 3)  # two lessons and the test
    assert costs(spike_voltages=True) == [True, False, False]
    assert costs(voltages_every=1) == [False, True, False]
    assert costs(gradient=True)[2]


class Hebbian(dl.Rule):
    needs = dl.Needs(spike_voltages=True, voltages_every=1.0)

    def teaching_current(self, lesson):
        return 0.1 * lesson.label

    def update(self, lesson):
        over_time = lesson.site_voltages.mean(axis=1)[lesson.site] + 70
        return 1e-3 * (over_time - (lesson.spike_voltages + 70).sum(axis=0))


def test_an_own_rule_and_task_learn_the_same_in_neuron(toy_cell):
    ours, theirs = (
        dl.train(
            toy_cell,
            TwoGroups(),
            rule=Hebbian(),
            backend=backend,
            method="reference",
            workers=1,
            **ONE | {"epochs": 2},
        )
        for backend in ("numba", "neuron")
    )
    assert relative_error(ours.weights - ours.initial_weights, theirs.weights - theirs.initial_weights) < 1e-3


@pytest.mark.parametrize("method", [{"method": "reference"}, {"method": "adaptive", "tolerance": 1e-4}])
def test_a_rule_may_conduct_repeats_stretches_and_losses_of_its_own(toy_cell, method):
    found = []

    class Conductor(dl.Rule):
        needs = dl.Needs(loss_gradient=True, stretches=True)

        def conduct(self, lesson):
            stretched = []
            if lesson.label:  # so that replicates which share lanes ask for different things
                for end in (30, 50.5, 120):
                    yield lesson.run(until=end, current=0.1)
                    stretched += lesson.spike_times.tolist()
            yield lesson.differentiate(np.ones_like, weights=0.5 * lesson.weights)
            yield lesson.run(current=0.1)
            found.append((lesson, stretched))
            return np.zeros(250)

    dl.train(toy_cell, TwoGroups(spikes=150), rule=Conductor(), **method, **ONE | {"replicates": 5})
    assert len(found) == 10
    for lesson, stretched in found:
        assert len(lesson.spike_times) > 1
        # Stretches move adaptive steps, and the last spikes, which barely reach the threshold, magnify that.
        whole, firm = lesson.spike_times if lesson.label else [], 12 if "tolerance" in method else None
        assert len(stretched) == len(whole)
        np.testing.assert_allclose(stretched[:firm], whole[:firm], atol=0.11)
        spikes = replayed(toy_cell, lesson, 0.1)[0]
        expected = dl.loss_gradient(
            toy_cell, spikes, 120, lambda v, _: np.ones_like(v), weights=0.5 * lesson.weights, **method
        )
        assert relative_error(lesson.loss_gradient, expected[0]) < 1e-4


def test_changes_are_scaled_by_the_learning_factor_and_weights_kept_in_bounds(toy_cell):
    change = np.resize([1e-3, -50, 50], 250)
    for more, limit in (({}, 10), ({"max_weight": 2.5}, 2.5)):
        rule = rule_with(lambda lesson: change, **more)
        run = dl.train(toy_cell, TwoGroups(), rule=rule, learning_factor=3, **ONE)
        np.testing.assert_allclose(run.weights[0, :3], [run.initial_weights[0, 0] + 2 * 3e-3, 0, limit])


def test_a_rule_stops_after_ten_perfect_epochs_only_if_it_says_so(toy_cell):
    task = SimpleNamespace(labels=[False], duration=20, draw=lambda pattern, rng: dl.Spikes([], []))
    for more, epochs in (({}, 14), ({"stops_early": True}, 10)):
        assert dl.train(toy_cell, task, rule=rule_with(**more), **ONE | {"epochs": 14}).epochs == [epochs]


def test_a_rule_of_spikes_alone_needs_no_kernel_and_teaches_reduced_neurons_and_recordings_too(toy_cell):
    run = dl.train(toy_cell, TwoGroups(), rule=Perceptron(), replicates=4, epochs=40)
    assert (run.kernel, run.settings["training"]["rule"]) == (None, "Perceptron")
    assert run.accuracy.mean() > 0.9
    reduced = dl.ReducedCell("urbanczik-senn", excitatory=200, inhibitory=50)
    assert dl.train(reduced, TwoGroups(), rule=Perceptron(0.5), replicates=4, epochs=60).accuracy.mean() > 0.8
    with pytest.raises(dl.InputError, match="Hebbian needs more than spikes"):
        dl.train(reduced, TwoGroups(), rule=Hebbian())
    recording = dl.load_run(DATA / "stored" / "fit-v1").task.recording
    with pytest.warns(dl.DendlearnWarning, match="told from chance"):  # six trials prove nothing
        fitted = dl.fit(recording, toy_cell, rule=Perceptron(), folds=2, epochs=2)
    assert fitted.settings["own_rule"]["settings"] == {"rate": 0.05}
    assert (fitted.weights != fitted.initial_weights).any()


def in_place(lesson):
    lesson.weights[0] = 1


def yields_a_change(lesson):
    yield lesson.weights


def yielding(request, **needs):
    def conduct(lesson):
        yield request(lesson)
        return 0 * lesson.weights

    return rule_with(conduct=conduct, needs=dl.Needs(**needs))


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (Perceptron, r"Perceptron is a class"),
        (dl.Rule(), "Rule has no method update"),
        (in_place, "in_place has no method update"),
        (rule_with(needs=["kernel"]), "needs of the rule Mine"),
        (rule_with(lambda lesson: None), r"Mine gave None as the change.*\(250,\)"),
        (rule_with(lambda lesson: 0.1), r"Mine gave numbers of shape \(\)"),
        (rule_with(lambda lesson: np.zeros((1, 250))), r"Mine gave numbers of shape \(1, 250\)"),
        (rule_with(lambda lesson: {999: 0.1}), "Mine gave {999: 0.1}"),
        (rule_with(lambda lesson: np.zeros(250, complex)), "Mine gave array"),
        (rule_with(lambda lesson: np.r_[0, np.nan, np.zeros(248)]), "Mine gave nan at position 1.*epoch 1"),
        (rule_with(lambda lesson: np.full(250, np.inf)), "Mine gave inf"),
        (rule_with(teaching_current=lambda lesson: np.nan), "teaching current of the rule Mine"),
        (rule_with(teaching_current=lambda lesson: np.ones(2)), "teaching current of the rule Mine"),
        (rule_with(teaching_current=lambda lesson: None), "teaching current of the rule Mine"),
        (rule_with(teaching_current=lambda lesson: len(lesson.spike_times)), "Mine reads spike_times before"),
        (rule_with(lambda lesson: lesson.kernel), r"Mine uses kernel without.*Needs\(kernel=True\)"),
        (rule_with(lambda lesson: lesson.gradient), "Mine uses gradient without"),
        (rule_with(lambda lesson: lesson.spike_voltages), "Mine uses spike_voltages without"),
        (rule_with(lambda lesson: lesson.site_voltages), "Mine uses site_voltages without"),
        (rule_with(needs=dl.Needs(voltages_every=0.25)), "Mine asks for voltages every 0.25 ms"),
        (rule_with(conduct=yields_a_change), r"Mine must yield lesson\.run"),
        (rule_with(conduct=lambda lesson: 0 * lesson.weights), "Mine has no answer"),
        (yielding(lambda lesson: lesson.run(weights=-lesson.weights)), "Mine gave weights to simulate"),
        (yielding(lambda lesson: lesson.run(until=500), stretches=True), "Mine asks for a stretch"),
        (
            yielding(lambda lesson: lesson.differentiate(np.sum), loss_gradient=True),
            "Mine.*derivative of its loss",
        ),
    ],
)
def test_a_faulty_rule_is_named_with_its_fault(toy_cell, rule, message):
    with pytest.raises(dl.InputError, match=message):
        dl.train(toy_cell, TwoGroups(), rule=rule, **ONE)


def test_a_rule_cannot_change_the_weights_behind_the_loop_s_back(toy_cell):
    with pytest.raises(ValueError, match="read-only"):
        dl.train(toy_cell, TwoGroups(), rule=rule_with(in_place), **ONE)


def test_the_command_line_lists_the_rules_with_each_model_s_default_first():
    lines = cli("rules").stdout.splitlines()
    firsts = [lines[number + 1].split()[0] for number, line in enumerate(lines) if line.startswith("For")]
    assert (firsts, len(lines)) == (["kernel", "sdsp", "prediction"], 3 + 15)
