from dataclasses import replace

import numpy as np
import pytest
from helpers import NO_CHANNELS, NO_SPIKES
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import LeaveOneOut, cross_val_predict

import dendlearn as dl
from dendlearn.analysis.local_voltage import synapse_resistances, voltage_factors
from dendlearn.analysis.profiles import rightly_predicted
from dendlearn.analysis.statistics import by_label, family_wise, left_out_predictions
from dendlearn.inputs.tasks.binding import BindingPatterns
from dendlearn.plasticity.kernels.sampling import Sample

XOR = np.array([False, True, True, False])


def constructed(run, toy, *, sections, times, weight=1.0, model="active", replicates=1):
    """Feature n has one excitatory synapse on sections[n], which bursts at times[n], and a silent inhibitory one."""
    synapses = dl.Synapses(
        excitatory=np.arange(8) < 4, section=[*sections] * 2, x=[0.9] * 8, weight=[weight] * 4 + [0] * 4
    )
    task = dl.FeatureBinding(code="burst", background=1e-9)
    patterns = BindingPatterns(
        task, np.arange(8), XOR, [np.array([n, n + 4]) for n in range(4)], [np.full((2, 1), t) for t in times]
    )
    cell, weights = dl.Cell(toy, model, synapses=synapses), np.tile(synapses.weight, (replicates, 1))
    return replace(run, cell=cell, task=task, weights=weights, _patterns=[patterns] * replicates)


@pytest.fixture(scope="module")
def tips(toy):
    """Two terminal branches on different basal stems."""
    stems = [n for n in toy.children[0] if toy.sections[n].region == "basal"][:2]
    return [(toy.children[stem] or [stem])[0] for stem in stems]


def test_features_on_one_branch_correlate_in_space_and_those_on_two_anticorrelate(toy_run, toy, tips):
    a, b = tips
    run = constructed(toy_run[0], toy, sections=[a, b, b, a], times=[300] * 4, replicates=3)
    np.testing.assert_allclose(dl.profile_correlations(run)["basal EE"][0], [-1, 1, 1, -1])
    assert dl.label_predictability(run, "spatial") == 1
    assert dl.label_predictability(run, "temporal") == 0.5  # they are the same for all patterns
    odd = replace(run._patterns[0], labels=~XOR)
    with_odd_one = replace(run, weights=run.weights[[0] * 4], _patterns=[*run._patterns, odd])
    assert rightly_predicted(with_odd_one, "spatial").tolist() == [[1] * 4] * 3 + [[0] * 4]
    inhibited = replace(run, weights=np.tile([3, 3, 1, 1, 1, 1, 3, 3], (3, 1)))
    np.testing.assert_allclose(dl.profile_correlations(inhibited)["basal EI"][0], [-1, 1, 1, -1])


@pytest.mark.parametrize("balanced", [False, True])
def test_left_out_labels_are_predicted_as_by_scikit_learn(balanced):
    rng = np.random.default_rng(0)
    regressors = rng.uniform(-1, 1, (60, 4))
    labels = regressors[:, 0] + rng.normal(size=60) > 0.5
    regression = LogisticRegression(class_weight="balanced" if balanced else None, tol=1e-10)
    expected = cross_val_predict(regression, regressors, labels, cv=LeaveOneOut())
    assert left_out_predictions(regressors, labels, balanced=balanced).tolist() == expected.tolist()


def test_temporal_correlations_are_those_of_two_gaussians(toy_run, toy, tips):
    run = constructed(toy_run[0], toy, sections=[tips[0]] * 4, times=[200, 400, 400, 240], weight=0.1)
    square = 400 / (2 * 20 * np.sqrt(np.pi))  # the mean square of a bump over its squared mean
    expected = (square * np.exp(-(np.array([200, 40, 0, 160]) ** 2) / (4 * 20**2)) - 1) / (square - 1)
    for profile in ("temporal", "spatiotemporal"):
        np.testing.assert_allclose(dl.profile_correlations(run, profile)["basal EE"][0], expected, atol=1e-3)
    assert dl.profile_correlations(run, "spatial") == {}
    responses = dl.response_correlations(run)["features"][0]
    assert responses[2] > 0.98 > responses[1] > 0 > responses[0]


@pytest.mark.parametrize(
    ("model", "weight", "together"), [("active", 0.001, (0.95, 1.05)), ("passive", 5, (0.5, 0.7))]
)
def test_weak_input_sums_linearly_and_strong_input_to_one_passive_branch_saturates(
    toy_run, toy, tips, model, weight, together
):
    a, b = tips
    run = constructed(toy_run[0], toy, sections=[a, b, b, a], times=[350] * 4, weight=weight, model=model)
    plus, minus = by_label(dl.summation(run, trials=100)["basal"], run.labels)
    assert together[0] < plus[0] < together[1]
    assert minus[0] > plus[0] - 0.05 if model == "active" else minus[0] > plus[0] + 0.05


def test_retesting_without_jitter_gives_the_run_s_accuracy_and_scrambled_weights_lose_it(toy_run):
    run = toy_run[0]
    np.testing.assert_allclose(dl.retest(run), run.accuracy)
    assert dl.retest(run, weight_jitter=3).mean() < run.accuracy.mean() - 0.1


def test_wilcoxon_gives_the_exact_p_of_ten_pairs():
    first = np.arange(10) + 1.0
    assert dl.wilcoxon(first, 0 * first) == pytest.approx(2 / 2**10)
    assert dl.wilcoxon(np.r_[-1, first[1:]], 0 * first) == pytest.approx(4 / 2**10)
    assert dl.wilcoxon(first, first) == 1
    with pytest.raises(dl.InputError, match="10 and 9"):
        dl.wilcoxon(first, first[1:])


def test_a_semipartial_correlation_counts_only_what_a_predictor_adds():
    a, b, noise = np.random.default_rng(0).normal(size=(3, 400_000))
    found = dl.semipartial_correlations({"a": a, "b": b, "echo": a + noise}, 3 * a + 4 * b)
    assert found == pytest.approx({"a": 3 / 5 / np.sqrt(2), "b": 4 / 5, "echo": 0}, abs=0.02)


def test_a_semipartial_correlation_does_not_depend_on_the_order_of_the_rows():
    cause, noise = np.random.default_rng(0).normal(size=(2, 20_000))
    order = np.argsort(target := 3 * cause + 4 * noise)
    found = dl.semipartial_correlations({"cause": cause[order]}, target[order])
    assert found["cause"] == pytest.approx(3 / 5, abs=0.02)


def test_a_predictor_that_the_others_explain_wholly_has_no_semipartial_correlation():
    a, b = np.random.default_rng(0).normal(size=(2, 40))
    assert np.isnan(dl.semipartial_correlations({"a": a, "b": b, "sum": a + b}, a)["sum"])


@pytest.mark.parametrize(("replicates", "pages"), [(8, 1000), (14, 200)])
def test_eighteen_tests_of_noise_find_anything_once_in_twenty_and_a_real_effect_among_them(replicates, pages):
    noise = np.random.default_rng(0).normal(size=(pages, 18, replicates))
    assert np.mean([family_wise(one).min() < 0.05 for one in noise]) == pytest.approx(
        0.05, abs=0.7 / pages**0.5
    )
    noise[:, 5] += 3
    assert np.mean([family_wise(one)[5] < 0.05 for one in noise[:100]]) > 0.9


def test_one_test_alone_has_the_exact_p_of_its_signs_and_one_without_a_difference_has_1():
    differences = np.array([[0.0] * 6, [1, 2, 3, 4, 5, 6], [np.nan] * 6])
    assert family_wise(differences).tolist() == [1, 2 / 2**6, 1]


def test_input_resistance_is_the_steady_voltage_per_current(toy):
    synapses = dl.Synapses(excitatory=[True] * 2, section=[0, 2], x=[0.5, 0.9], weight=[0, 0])
    slow = dl.Receptor(1, 10_000, 0)
    cell = dl.Cell(
        toy, "passive", synapses=synapses, biophysics=dl.Biophysics(**NO_CHANNELS, nmda=slow, nmda_ratio=100)
    )
    soma = dl.simulate(cell, NO_SPIKES, 150, current=0.01).soma[-1] + 75
    local = (
        dl.simulate(cell, dl.Spikes([1], [0]), 100, weights=[0, 1e-3], record=[(2, 0.9)]).recorded[2, 0.9][-1]
        + 75
    )
    np.testing.assert_allclose(synapse_resistances(cell), [soma / 10, local / (75 * 1e-3)], rtol=0.03)


def test_a_voltage_made_of_branch_excitation_is_traced_to_it(toy_cell):
    rng, section, samples = np.random.default_rng(0), toy_cell.synapses.section, []
    for _ in range(3000):
        synapse = rng.integers(0, 250, rng.poisson(100))
        own = np.bincount(synapse[synapse < 200], minlength=250)
        local = np.bincount(section, own)[section] - own
        samples.append(Sample(synapse, rng.uniform(0, 100, len(synapse)), 0.0 * synapse, local.astype(float)))
    found = voltage_factors(toy_cell, 0, samples)
    assert found.pop("excitation on the branch") > 0.3
    assert np.abs(list(found.values())).max() < 0.1


@pytest.mark.parametrize("analysis", [dl.summation, dl.response_correlations])
def test_the_adaptive_method_gives_nearly_the_same_responses_as_the_reference_method(toy_run, analysis):
    run = replace(toy_run[0], weights=toy_run[0].weights[:1], _patterns=toy_run[0]._patterns[:1])
    adaptive, reference = (
        np.array([*analysis(run, trials=2, method=m).values()]) for m in ("adaptive", "reference")
    )
    assert 0 < np.abs(adaptive - reference).max() < 0.01
