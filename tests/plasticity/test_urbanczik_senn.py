import gc
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dendlearn as dl
from dendlearn.papers.spike_trains import poisson
from dendlearn.papers.us2014 import maps, memory, reward, supervised

SILENT = dl.Spikes([], [])


def kappa(lag):
    return np.where(lag > 0, np.exp(-lag.clip(0) / 10) - np.exp(-lag.clip(0) / 3), 0) / 7


def phi(u):
    return 0.15 / (1 + 0.5 * np.exp(5 * (1 - u)))


@given(
    seed=st.integers(0, 10**6),
    delay=st.sampled_from([0, 0.2, 1.4]),
    recurrent=st.booleans(),
    rate=st.sampled_from([0.5, 20, 400]),
    cut=st.integers(1, 1999),
    clipped=st.booleans(),
)
def test_the_event_based_form_equals_the_stepwise_one(seed, delay, recurrent, rate, cut, clipped):
    rng = np.random.default_rng(seed)
    neuron = dl.UrbanczikSenn(
        delay=delay, learning_rate=2, **({"min_weight": 0, "max_weight": 1} if clipped else {})
    )
    weights = rng.normal(0.3, 0.6, (12 + 3 * recurrent, 3))
    wiring = {"connected": rng.random(weights.shape) < 0.8, "dendrite": rng.integers(2, size=len(weights))}
    stretches = [(poisson(np.full(12, rate), length, rng), length) for length in (0.2 * cut, 400.0)]
    found = []
    for event_based in (True, False):
        network = dl.UrbanczikSennNetwork(
            weights, neuron, recurrent=recurrent, event_based=event_based, seed=seed, **wiring
        )
        somata = [
            network.run(spikes, length, excitation=1.0, inhibition=1.0).soma for spikes, length in stretches
        ]
        found.append(np.append(somata[-1], network.weights))
    np.testing.assert_allclose(*found, rtol=0, atol=1e-9)


def test_the_rule_is_the_papers():
    rng, dt = np.random.default_rng(0), 0.2
    spikes = dl.Spikes(rng.integers(8, size=60), dt * rng.integers(1500, size=60))
    fired, initial = np.arange(50, 1500, 97), rng.normal(1.5, 1, 8)
    psp = np.eye(8)[spikes.synapse].T @ kappa(dt * np.arange(1500) - spikes.time[:, None])
    w, delta, last = initial.copy(), np.zeros(8), -100
    for step in range(1500):
        prediction = phi(2 / 2.1 * w @ psp[:, step])
        induced = ((step in fired) / dt - prediction) * 5 * (1 - prediction / 0.15) * psp[:, step]
        w, delta = w + dt * 0.5 * delta, delta + dt / 100 * (induced * (step - last > 15) - delta)
        last = step if step in fired else last
    network = dl.UrbanczikSennNetwork(
        initial[:, None], dl.UrbanczikSenn(learning_rate=0.5, psp_follows_weight=True)
    )
    network.run(spikes, 300, somatic_spikes=dl.Spikes(0 * fired, dt * fired))
    np.testing.assert_allclose(network.weights[:, 0] - initial, w - initial, rtol=0.005, atol=1e-3)
    assert np.abs(w - initial).max() > 0.3


def test_a_nudged_soma_settles_and_fires_as_the_equations_say():
    activity = dl.UrbanczikSennNetwork(np.zeros((1, 100))).run(None, 3000, excitation=1.5, inhibition=1.8)
    voltage = (1.5 * 14 / 3 - 1.8 / 3) / (0.1 + 2 + 1.5 + 1.8)
    assert activity.soma[-1] == pytest.approx(voltage)
    assert len(activity.spikes) / 100 / 3000 == pytest.approx(1 / (3 + 1 / phi(voltage)), rel=0.02)


def test_somatic_synapses_and_their_facilitation():
    links = np.zeros((4, 4))
    links[0, 1:] = 1e-5, 1e-5, -1e-5
    network = dl.UrbanczikSennNetwork(
        np.zeros((1, 4)), somatic=links, facilitating=[0, 0, 1, 0], point=[1] * 4
    )
    soma = (
        network.run(None, 2000, somatic_spikes=dl.Spikes([0] * 200, 10.0 * np.arange(200)))
        .soma[-500:]
        .mean(axis=0)
    )
    assert soma[1] == pytest.approx(1e-5 * 3 / 10 * 14 / 3 / 0.1, rel=0.05)
    assert soma[2:] / soma[1] == pytest.approx([1 + 4, -1 / 14], rel=0.03)


def test_memory_stays_bounded_with_silent_afferents_and_over_many_networks():
    network = dl.UrbanczikSennNetwork(np.ones((50, 1)))
    network.run(SILENT, 10)
    tracemalloc.start()
    for _ in range(10):
        network.run(SILENT, 20_000, excitation=1.0, record=False)
    for _ in range(1000):  # as training does, one a trial
        dl.UrbanczikSennNetwork([[1]]).run(SILENT, 1)
    gc.collect()
    kept = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert kept < 8 * 100_000  # bytes: the errors of one of the ten runs


def test_figure_1_reaches_the_published_divergence():
    runs = [supervised._follow(np.random.default_rng(seed))["target"] for seed in range(10)]
    assert np.mean(runs, axis=0)[100:105].mean() == pytest.approx(0.0037, rel=0.25)


def test_reward_teaches_a_classification():
    assert np.mean([reward.classify(np.random.default_rng(seed), 800)["score"] for seed in range(2)]) > 80


def test_a_pattern_is_recalled_if_it_correlates_best_and_held_only_while_it_lasts():
    targets = np.tile(1.5 * np.eye(4)[:, None] - 0.3, (1, 500, 1))
    fading, echo = (np.where(np.arange(500)[:, None] < steps, targets[2], -0.3) for steps in (100, 40))
    echo[:, 0] += 0.2
    assert memory.judge_recall(targets, 2, targets[2]) == (0, True, True)
    assert [memory.judge_recall(targets, 2, soma)[1:] for soma in (fading, echo, targets[1])] == [
        (True, False),
        (False, False),
        (False, False),
    ]


def test_the_measure_of_a_map_tells_patches_from_scatter():
    blocks = np.zeros((6, 12, 12))
    for stimulus in range(6):
        blocks[stimulus, :4, 4 * (stimulus // 2) :][:, :4] = 50
    overlap, spread = maps.patch_measures(blocks.reshape(6, -1))
    assert overlap == 0
    assert spread == pytest.approx(0.52 / 3 / 0.383, abs=0.03)  # mean distances in a square and on the torus
    overlap, spread = maps.patch_measures(np.random.default_rng(0).random((6, 144)))
    assert overlap > 0.4
    assert spread == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: dl.UrbanczikSennNetwork([1, 2]), r"\[source, neuron\]"),
        (lambda: dl.UrbanczikSennNetwork([[np.nan]]), "finite"),
        (lambda: dl.UrbanczikSennNetwork([[1]]).run(dl.Spikes([1], [0]), 10), "numbered from 0"),
        (lambda: dl.UrbanczikSennNetwork([[1]]).run(None, 10, excitation=[1, 2]), r"\[step, neuron\]"),
        (lambda: dl.UrbanczikSennNetwork([[1]]).run(None, 1e8), "record=False"),
        (lambda: dl.UrbanczikSennNetwork([[1]]).reward(1), "reward_modulated"),
        (lambda: dl.UrbanczikSenn(synaptic_time=10), "below membrane_time"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(dl.InputError, match=message):
        call()
