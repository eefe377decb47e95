import numpy as np
import pytest

import dendlearn as dl
from dendlearn.papers.schiess2016 import classifying, tasks, timing

DT, STEPS = 0.5, 400
TIME = DT * np.arange(STEPS)
FIRED, TRIGGERS = np.array([60, 150, 330]), [(0, 40), (0, 100), (1, 140), (2, 300)]


def kappa(lag):
    return np.where(lag > 0, np.exp(-lag.clip(0) / 10) - np.exp(-lag.clip(0) / 1.5), 0) / 8.5


def clamped_trial(is_free=False, **parameters):
    rng = np.random.default_rng(0)
    weights, spikes = (
        rng.normal(4, 4, (6, 3)),
        dl.Spikes(rng.integers(6, size=50), DT * rng.integers(STEPS, size=50)),
    )
    neuron = dl.SchiessNeuron(weights, dl.Schiess(learning_rate=1, soma_threshold=1.2, **parameters))
    branch, step = np.transpose(TRIGGERS)
    clamp = None if is_free else dl.Spikes([0] * 3, DT * FIRED)
    activity = neuron.run(spikes, 200, somatic_spikes=clamp, triggers=dl.Spikes(branch, DT * step))
    neuron.learn(activity)
    return weights, spikes, activity, neuron.weights - weights


@pytest.mark.parametrize(
    ("rule", "mixed"), [("sdsp", False), ("sdsp", True), ("ss-only", False), ("sds-only", False)]
)
@pytest.mark.parametrize("is_free", [False, True])
def test_sdsp_equals_the_equations_stepped_forward(rule, mixed, is_free):
    def expected(rate):
        return 1 - np.exp(-DT * rate) if is_free else DT * rate

    weights, spikes, activity, change = clamped_trial(is_free, rule=rule, mixed_credit=mixed)
    fired = np.rint(activity.spike_times / DT) if is_free else FIRED
    assert len(fired) > 1
    psp = kappa(TIME[:, None] - spikes.time) @ np.eye(6)[spikes.synapse]
    z, q, eligibility = np.zeros((3, 6, 3))
    latest = np.full(3, -1000)
    for step in range(STEPS):
        u, spike = psp[step] @ weights, step in fired
        rho = 5 / (1 + np.exp(-5 * (u - 2.4)))
        for branch in [branch for branch, when in TRIGGERS if when == step]:
            latest[branch], q[:, branch] = step, 5 * (1 - rho[branch] / 5) * psp[step]
        plateau = 6.0 * (step - latest < 100)
        soma = 0.06 * (u + plateau).sum() - np.exp(-DT * (step - fired[step > fired]) / 10).sum()
        assert activity.soma[step] == pytest.approx(soma)
        z = z * np.exp(-DT / 25) + DT * np.outer(psp[step], 5 * rho * (1 - rho / 5))
        credit = (q * (plateau > 0) + z) / 2 if mixed else np.where(plateau > 0, q, z)
        without = np.expm1(1.8) / 1.8 * np.exp(5 * (soma - 0.06 * plateau - 1.2))
        ss = (spike - expected(np.exp(5 * (soma - 1.2)))) * psp[step, :, None]
        sds = (spike - expected(without)) * credit
        eligibility = (
            eligibility * np.exp(-DT / 250) + (rule != "sds-only") * ss + (rule != "ss-only") * 3 * sds
        )
    np.testing.assert_allclose(change, eligibility, rtol=1e-7)


@pytest.mark.parametrize("rule", ["r-stdp", "r-stdp-dendritic"])
def test_r_stdp_sums_over_pairs(rule):
    _, spikes, _, change = clamped_trial(rule=rule)
    expected = np.zeros((6, 3))
    for branch, step in [(slice(None), step) for step in FIRED] if rule == "r-stdp" else TRIGGERS:
        for afferent, time in zip(spikes.synapse, spikes.time, strict=True):
            lag = DT * step - time
            expected[afferent, branch] += (lag > 0) * np.exp(-lag / 10 - (TIME[-1] - DT * step) / 250)
    np.testing.assert_allclose(change, expected)


def test_plateaus_and_spikes_come_at_their_rates():
    neuron = dl.Schiess(branch_threshold=1.2, soma_threshold=1.3, attenuation=0.001, plateau_height=0)
    activity = dl.SchiessNeuron(np.ones((1, 20)), neuron).run(dl.Spikes([], []), 100_000)
    assert activity.plateaus.mean() == pytest.approx(1 - np.exp(-50 * 5 / (1 + np.exp(6))), rel=0.03)
    assert len(activity.spike_times) == pytest.approx(DT * np.exp(5 * (activity.soma - 1.3)).sum(), rel=0.25)


def test_reward_teaches_four_frozen_patterns():
    assert (
        np.mean([classifying.classify(np.random.default_rng(n), "frozen", 1000)["score"] for n in range(3)])
        > 90
    )


def test_timing_is_judged_by_stray_spikes_and_by_missed_targets():
    found = timing.timing_errors([np.array([122.0, 254.0, 375.0]), np.array([125.0, 300.0]), np.zeros(0)])
    assert found["precision"] == pytest.approx(np.sqrt((9 + 16 + 2500) / 5))
    assert found["missed"] == pytest.approx(100 * 5 / 9)
    silent = timing.timing_errors([np.zeros(0)])
    assert (np.isnan(silent["precision"]), silent["missed"]) == (True, 100)


def test_the_sweep_runs_both_ways_at_a_steady_total_rate():
    draw = tasks.TASKS["direction"].build(np.random.default_rng(0), 0)
    mean_times = []
    for direction in (0, 1):
        trials = [draw(direction) for _ in range(300)]
        synapse, time = (
            np.concatenate([getattr(one, name) for one in trials]) for name in ("synapse", "time")
        )
        in_10_ms = (100 * 5 + 100 * 15 / 115 * 95) * 0.01
        np.testing.assert_allclose(np.histogram(time, 10, (0, 100))[0] / 300, in_10_ms, rtol=0.06)
        mean_times.append(
            np.bincount(synapse[time < 100], time[time < 100]) / np.bincount(synapse[time < 100])
        )
    assert np.corrcoef(mean_times)[0, 1] < -0.95


def test_balanced_weights_give_every_pair_of_features_the_same_set_of_branch_drives():
    weights = tasks.balanced(np.random.default_rng(0).normal(size=(100, 20)))
    circle, diamond, black, blue = weights.reshape(4, 25, 20).sum(axis=1)
    drives = [np.sort(shape + colour) for shape in (circle, diamond) for colour in (black, blue)]
    np.testing.assert_allclose(drives, [drives[0]] * 4)
    assert len(np.unique(drives[0])) == 20


def test_the_half_width_of_a_known_gaussian():
    rate = np.exp(-0.5 * ((np.arange(500) + 0.5 - 250) / 30) ** 2)
    assert timing.half_width(rate) == pytest.approx(35.3, abs=1)


def test_bad_input_is_named():
    with pytest.raises(dl.InputError, match="connected"):
        dl.SchiessNeuron(np.zeros((3, 2)))
    with pytest.raises(dl.InputError, match="other afferents or branches"):
        dl.SchiessNeuron(np.ones((3, 2))).learn(clamped_trial()[2])
