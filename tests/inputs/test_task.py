from dataclasses import replace

import numpy as np
import pytest

import dendlearn as dl
from dendlearn.inputs.tasks.catalog import adapt

EXCITATORY = np.arange(1000) < 800


def patterns_of(task, seed=0):
    return task.for_replicate(dl.ReducedCell("schiess"), np.random.default_rng(seed))


def pooled(patterns, pattern, trials):
    rng = np.random.default_rng(1)
    return map(np.concatenate, zip(*(patterns.draw_rows(pattern, rng) for _ in range(trials)), strict=True))


def test_two_by_two_is_exclusive_or_and_larger_tasks_have_half_their_patterns_negative():
    assert patterns_of(dl.FeatureBinding(2)).labels.tolist() == [False, True, True, False]
    first, second = (patterns_of(dl.FeatureBinding(7), seed).labels for seed in (0, 1))
    assert (~first).sum() == (~second).sum() == 24
    assert (first != second).any()


def test_each_class_holds_half_of_each_kind_of_synapse():
    x, _, y, _ = patterns_of(dl.FeatureBinding(code="temporal")).synapses  # this code drives all of a class
    assert sorted([*x, *y]) == list(range(1000))
    assert (EXCITATORY[x].sum(), len(x)) == (400, 500)


@pytest.mark.parametrize(("code", "max_rate"), [("rate", 40), ("burst", 20)])
def test_a_feature_drives_the_share_of_synapses_that_keeps_the_mean_rate(code, max_rate):
    driven = [len(synapses) for synapses in patterns_of(dl.FeatureBinding(50, code)).synapses]
    assert np.mean(driven) == pytest.approx(500 * 2.5 / max_rate, rel=0.05)


def test_rate_code_has_background_only_outside_the_stimulus_and_poisson_counts():
    patterns = patterns_of(dl.FeatureBinding(3))
    synapse, time = pooled(patterns, 3 * 1 + 2, 200)
    during = (time >= 100) & (time < 500)
    assert set(synapse[during]) == {*patterns.synapses[1], *patterns.synapses[3 + 2]}
    assert during.sum() / len(set(synapse[during])) / 200 / 0.4 == pytest.approx(40, rel=0.02)
    assert (time < 100).sum() / 200 / 1000 / 0.1 == pytest.approx(1.25, rel=0.03)
    assert ((time >= 500) & (time < 550)).sum() / 200 / 1000 / 0.05 == pytest.approx(1.25, rel=0.03)
    counts = np.bincount(synapse[~during])
    assert counts.var() / counts.mean() == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize(
    ("task", "spikes", "width"),
    [
        (dl.FeatureBinding(code="burst"), 8, 20),
        (dl.FeatureBinding(code="temporal"), 1, 2.5),
        (dl.FeatureBinding(max_rate=10, events=2), 4, 5),
    ],
)
def test_bumps_have_the_published_size_and_width(task, spikes, width):
    patterns = patterns_of(task)
    synapse, time = pooled(patterns, 0, 200)
    counts, offsets = [], []
    for driven, centres in zip(patterns.synapses[0], patterns.event_times[0], strict=True):
        if (abs(centres - 300) < 130).all() and (abs(np.diff(centres)) > 60).all():
            gaps = time[(synapse == driven) & (time >= 100) & (time < 500), None] - centres
            counts.append(len(gaps) / 200)
            offsets.extend(np.abs(gaps).min(axis=1))
    assert np.mean(counts) == pytest.approx(spikes, rel=0.03)
    assert np.sqrt(np.mean(np.square(offsets))) == pytest.approx(width, rel=0.03)


def test_background_during_the_stimulus_reaches_every_synapse_and_lowers_initial_weights(toy_cell):
    task = dl.FeatureBinding(background=2.5)
    patterns = patterns_of(task)
    synapse, time = pooled(patterns, 0, 100)
    undriven = ~np.isin(synapse, np.concatenate(patterns.synapses[::2]))
    counts = np.histogram(time[undriven], [0, 100, 500, 550])[0] / 100 / len(set(synapse[undriven]))
    np.testing.assert_allclose(counts, [0.25, 1, 0.125], rtol=0.04)
    noisy, clean = (
        dl.train(toy_cell, one, rule="gradient", replicates=1, epochs=0, test_trials=1)
        for one in (task, dl.FeatureBinding())
    )
    np.testing.assert_allclose(noisy.initial_weights, clean.initial_weights / 2)


def test_compression_moves_the_same_bursts_together_and_shortens_the_trial():
    full, short = (patterns_of(dl.FeatureBinding(code="burst", stimulus_duration=ms)) for ms in (400, 100))
    np.testing.assert_allclose(short.event_times[1] - 100, (full.event_times[1] - 100) / 4)
    assert (short.stimulus, short.duration, full.duration) == ((100, 260), 310, 550)
    assert short.draw_rows(0, np.random.default_rng(0))[1].max() < 310


@pytest.mark.parametrize(
    "options", [{}, {"code": "burst"}, {"max_rate": 10, "events": 2, "stimulus_duration": 80}]
)
def test_expected_spikes_are_the_mean_of_drawn_ones(options):
    patterns, rng = patterns_of(dl.FeatureBinding(**options)), np.random.default_rng(0)
    time = np.concatenate([patterns.draw_features([2], rng)[1] for _ in range(400)])
    expected = patterns.expected_spikes(2).sum(axis=0)
    drawn = np.histogram(time, 100 + np.arange(len(expected) + 1))[0] / 400
    np.testing.assert_allclose(drawn.cumsum(), expected.cumsum(), atol=0.01 * expected.sum())


@pytest.mark.parametrize("shared", [False, True])
def test_jitter_has_the_stated_sd_and_is_shared_or_not(shared):
    task = dl.FeatureBinding(
        max_rate=200, events=1, timing_jitter=20, shared_jitter=shared, weight_jitter=0.3
    )
    patterns = replace(
        patterns_of(task),
        task=replace(task, max_rate=40, events=32),  # many narrow bumps at one time give it exactly
        synapses=[np.array([0, 1])] * 2 + [np.array([2, 3])] * 2,
        event_times=[np.full((2, 32), 300.0)] * 4,
    )
    rng = np.random.default_rng(0)
    draws = patterns.draw_tests(0, 400, np.full(1000, 2.0), rng)
    centres = np.array([[np.median(time[synapse == n]) for n in (0, 3)] for synapse, time, _ in draws])
    assert centres.std() == pytest.approx(20, rel=0.07)
    assert np.corrcoef(centres.T)[0, 1] == pytest.approx(float(shared), abs=0.12)
    assert (draws[0][2].mean(), draws[0][2].std()) == pytest.approx((2, 0.6), rel=0.05)
    assert np.median(patterns.draw_rows(0, rng)[1][-60:]) == pytest.approx(
        300, abs=1
    )  # training trials have none


@pytest.mark.parametrize(
    ("model", "together"),
    [("active", {"basal": True, "apical": False}), ("passive", {"basal": False, "apical": False})],
)
def test_full_structure_puts_a_pair_on_the_same_branches_only_where_that_favours_its_label(model, together):
    cell = dl.Cell(dl.load_morphology(), model)
    patterns = dl.FeatureBinding(structure=1, max_rate=10).for_replicate(cell, np.random.default_rng(0))
    for domain, plus_together in together.items():
        members = cell.synapses.excitatory & (cell.synapse_domain == domain)
        branches = [set(cell.synapses.section[driven[members[driven]]]) for driven in patterns.synapses]
        for pattern, label in enumerate(patterns.labels):
            x, y = (branches[feature] for feature in patterns.features(pattern))
            assert len(x & y) / len(x | y) == pytest.approx(float(label == plus_together), abs=0.2)
    assert np.mean([len(driven) for driven in patterns.synapses]) == pytest.approx(125, rel=0.1)
    assert patterns_of(dl.FeatureBinding(reversed_labels=True)).labels.tolist() == [True, False, False, True]


def test_more_synapses_share_the_same_total_weight():
    usual, more = (
        dl.Cell(dl.load_morphology(), synapses=dl.Placement(synapse_count=n)).synapses for n in (None, 4000)
    )
    assert (more.excitatory.sum(), len(more)) == (3200, 4000)
    np.testing.assert_allclose(more.weight[[0, -1]], usual.weight[[0, -1]] / 4)


@pytest.mark.parametrize("options", [{}, {"code": "burst", "background": 10}])
def test_a_task_s_estimate_of_its_spikes_is_near_their_number(options):
    task = dl.FeatureBinding(**options)
    drawn = np.mean([len(patterns_of(task, seed).draw(0, np.random.default_rng(0))) for seed in range(10)])
    assert adapt(task, dl.ReducedCell("schiess")).size(0)[1] == pytest.approx(drawn, rel=0.25)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: dl.FeatureBinding(1), "size must be a whole number from 2 to 100, not 1"),
        (lambda: dl.FeatureBinding(max_rate=0), "max_rate must be a number from 2.5 to 1,000 Hz, not 0"),
        (lambda: dl.Needs(voltages_every=0), "voltages_every must be a number from 0.001 to 1,000 ms"),
        (lambda: dl.Step(0, np.nan, 1), "A Step's stop must be a number from 0"),
        (lambda: dl.Schiess(rule="sdps"), "Did you mean 'sdsp'"),
        (
            lambda: dl.UrbanczikSenn(membrane_time=0),
            "membrane_time must be a number from 0.1 to 1,000,000 ms",
        ),
        (lambda: dl.Microcircuit(dt=0.5, input_time=0.2), "input_time must be a number from 0.5"),
        (lambda: dl.MicrocircuitNetwork([2, 0]), "A layer's size must be a whole number from 1"),
        (lambda: dl.SchiessNeuron([[1]], dl.UrbanczikSenn()), "neuron must be a Schiess"),
        (lambda: dl.UrbanczikSennNetwork([[1]], dl.Schiess()), "neuron must be an UrbanczikSenn"),
        (lambda: dl.MicrocircuitNetwork([2, 1], dl.Schiess()), "circuit must be a Microcircuit"),
        (lambda: dl.SchiessNeuron([[1]], seed=-1), "seed must be a whole number from 0"),
        (lambda: dl.SchiessNeuron([[1]]).run([(0, 1.0)], 10), "spikes must be a Spikes"),
        (lambda: dl.SchiessNeuron([[1]]).run([], 10), "spikes must be a Spikes"),
    ],
)
def test_a_setting_out_of_its_bounds_or_of_another_kind_is_named(call, message):
    with pytest.raises(dl.InputError, match=message):
        call()


@pytest.mark.parametrize("code", ["rate", "burst"])
def test_a_trial_takes_the_random_numbers_that_stored_runs_drew_theirs_from(toy_cell, code):
    patterns = dl.FeatureBinding(code=code).for_replicate(toy_cell, np.random.default_rng(0))
    rng, twin = np.random.default_rng(1), np.random.default_rng(1)
    when, where = twin.random((2, twin.poisson(250 * 1.25 * 0.15)))
    rows, times = [(250 * where).astype(int)], [150 * when + 400 * (150 * when >= 100)]
    for feature in (0, 3):
        synapses, each = patterns.synapses[feature], {"rate": 16, "burst": 8}[code]
        where, when = twin.random((2, twin.poisson(each * len(synapses))))
        source, time = (len(synapses) * where).astype(int), 100 + 400 * when
        if code == "burst":
            time = patterns.event_times[feature][source, 0] + 20 * twin.standard_normal(len(source))
        inside = (time >= 100) & (time < 500)
        rows.append(synapses[source][inside])
        times.append(time[inside])
    np.testing.assert_equal(patterns.draw_rows(1, rng), (np.concatenate(rows), np.concatenate(times)))
    assert rng.random() == twin.random()
