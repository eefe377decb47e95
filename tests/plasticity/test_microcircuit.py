import copy
import gzip

import numpy as np
import pytest
from helpers import write_mnist

import dendlearn as dl
from dendlearn.papers.microcircuit import backpropagation, classification, teachers

INPUTS = np.random.default_rng(0).uniform(-1, 1, (5, 4))
TARGETS = np.random.default_rng(1).uniform(-1, 1, (5, 2))
PATHWAYS = ("up", "to_interneurons", "from_interneurons", "down")


def softplus(u):
    return np.log1p(np.exp(u))


def circuit(sizes=(4, 5, 3, 2), biases=False, **parameters):
    network = dl.MicrocircuitNetwork(sizes, dl.Microcircuit(**{"noise": 0} | parameters), biases=biases)
    network.make_self_predicting()
    return network


@pytest.mark.parametrize("biases", [False, True])
def test_a_self_predicting_circuit_settles_at_its_forward_pass(biases):
    network = circuit(biases=biases)
    rates = INPUTS
    for up, attenuation in zip(network.up, (1 / 1.9, 1 / 1.9, 1 / 1.1), strict=True):
        rates = softplus(voltage := attenuation * np.column_stack((rates, np.ones(5)))[:, : len(up)] @ up)
    activity = network.run(INPUTS, duration=200)
    np.testing.assert_allclose([activity.output, network.predict(INPUTS)], [voltage] * 2, atol=1e-8)
    assert np.abs(activity.apical).max() < 1e-8 < 1e-2 < np.abs(network.run(INPUTS, TARGETS).apical).max()


def test_every_rule_in_time_is_the_papers():
    network = dl.MicrocircuitNetwork((4, 3, 2), dl.Microcircuit(noise=0))
    (w1, w2), (ip,), (pi,), (down,) = before = [
        [w.copy() for w in getattr(network, name)] for name in PATHWAYS
    ]
    x, u, top, inter = INPUTS[0], np.zeros(3), np.zeros(2), np.zeros(2)
    for _ in range(500):  # to the steady state
        apical = softplus(top) @ down + softplus(inter) @ pi
        u = (x @ w1 + 0.8 * apical) / 1.9
        top = (softplus(u) @ w2 + 0.8 * TARGETS[0]) / 1.9
        inter = (softplus(u) @ ip + 0.8 * top) / 1.9
    r = softplus(u)
    expected = [
        [np.outer(x, r - softplus(x @ w1 / 1.9)), np.outer(r, softplus(top) - softplus(r @ w2 / 1.1))],
        [np.outer(r, softplus(inter) - softplus(r @ ip / 1.1))],
        [np.outer(softplus(inter), -apical)],
        [np.outer(softplus(top), r - softplus(softplus(top) @ down))],
    ]
    network.run(INPUTS[:1], TARGETS[:1], duration=200)
    network.run(
        INPUTS[:1], TARGETS[:1], duration=530, **dict.fromkeys(PATHWAYS, 1e-9)
    )  # 30 ms fill the filter
    for name, old, changes in zip(PATHWAYS, before, expected, strict=True):
        for new, weights, change in zip(getattr(network, name), old, changes, strict=True):
            np.testing.assert_allclose((new - weights) / 500e-9, change, rtol=1e-3, atol=1e-5)


def test_the_baseline_is_the_gradient():
    network = circuit(biases=True, activation="logistic")
    changes = backpropagation.descent(network, INPUTS, TARGETS)
    for up, change in zip(network.up, changes, strict=True):
        direction, before = np.random.default_rng(0).normal(size=up.shape), network.predict(INPUTS)
        up += 1e-7 * direction
        slope = np.sum(TARGETS * (network.predict(INPUTS) - before)) / 5e-7
        assert slope == pytest.approx(np.sum(change * direction), rel=1e-4)


@pytest.mark.parametrize("form", ["dynamics", "two passes"])
def test_updates_align_with_the_gradient_as_nudging_weakens(form):
    strong, weak = (max(teachers._align(np.random.default_rng(0), s, form)["angles"]) for s in (1, 0.01))
    assert weak < 0.5 < strong


def test_two_passes_learn_the_lateral_weights():
    network = copy.deepcopy(dl.MicrocircuitNetwork((6, 3, 2)))
    inputs = np.random.default_rng(0).uniform(-2, 2, (60_001, 6))
    network.fit(inputs, network.predict(inputs), batch=2, to_interneurons=0.3, from_interneurons=0.3)
    assert network.mismatch().max() < 0.01


def test_the_circuit_learns_digits_better_than_its_output_layer():
    own, shallow = (
        classification.classify(np.random.default_rng(0), "digits", 100, 50, rule, 1.0)["score"]
        for rule in ("microcircuit", "output layer alone")
    )
    assert own > max(90, shallow)


def test_spikes_approach_rates_and_a_refractory_period_thins_them():
    gaps = [
        np.std(circuit(spike_rate=psi).run(INPUTS).output - circuit().predict(INPUTS)) for psi in (1, 100)
    ]
    assert 4 < gaps[0] / gaps[1] < 25
    network = circuit((1, 1, 1), spike_rate=100, refractory=0.02, apical=0)
    network.up[0][:], network.up[1][:] = 0, 1.1
    rate = np.log(2)
    assert network.run([[0]], duration=1000).output[0, 0] == pytest.approx(
        rate / (1 + 100 * rate * 0.02), rel=0.01
    )


def test_each_synapse_delays_the_signal_and_a_pause_holds_the_weights():
    outputs = []
    for first in (0.0, 1.0):
        network = circuit((1, 2, 1), delay=2)
        outputs.append(network.run(np.full((60, 1), first), duration=0.1).output[:, 0])
    assert np.flatnonzero(outputs[0] != outputs[1])[0] == 40
    network = circuit(pause=20)
    before = network.up[0].copy()
    network.run(INPUTS, TARGETS, duration=20, up=0.01)
    assert (network.up[0] == before).all()
    network.run(INPUTS, TARGETS, duration=21, up=0.01)
    assert (network.up[0] != before).all()


def test_bad_input_and_runaway_learning_are_named():
    with pytest.raises(dl.InputError, match="no pathway 'upp'"):
        circuit().fit(INPUTS, TARGETS, upp=1)
    with pytest.raises(dl.InputError, match=r"of shape \(5, 2\)"):
        circuit().run(INPUTS, TARGETS[:3])
    with pytest.raises(dl.InputError, match="one learning rate or 3"):
        circuit().fit(INPUTS, TARGETS, up=(1, 2))
    with pytest.raises(dl.SimulationError, match="Lower the learning rates"):
        circuit().run(INPUTS, TARGETS, from_interneurons=1e6)


def test_idx_files_as_they_are_saved(tmp_path):
    images, labels = write_mnist(tmp_path)
    path = tmp_path / "t10k-images-idx3-ubyte"
    (tmp_path / "train-labels-idx1-ubyte").rename(
        tmp_path / "train-labels.idx1-ubyte.gz"
    )  # unpacked by a browser
    content = path.read_bytes()
    path.write_bytes(gzip.compress(content))
    found = dl.load_mnist(tmp_path)
    np.testing.assert_allclose(found[0], images.reshape(30, -1) / 255)
    assert found[1].tolist() == labels.tolist()
    huge = content[:4] + b"\xff" * 12
    for damaged, message in ((content[:-1], "announces"), (b"<html>", "not an IDX"), (huge, "are read")):
        path.write_bytes(damaged)
        with pytest.raises(dl.InputError, match=message):
            dl.load_mnist(tmp_path)
    path.unlink()
    with pytest.raises(dl.InputError, match="lacks t10k-images"):
        dl.load_mnist(tmp_path)


def test_openml_is_asked_through_scikit_learn(monkeypatch):
    def offline(*_, **__):
        raise OSError("no route")

    monkeypatch.setattr(
        "sklearn.datasets.fetch_openml", lambda *_, **__: (np.array([[51.0]]), np.array(["7"], object))
    )
    assert [part.tolist() for part in dl.load_mnist()] == [[[0.2]], [7]]
    monkeypatch.setattr("sklearn.datasets.fetch_openml", offline)
    with pytest.raises(dl.InputError, match="folder of its IDX files"):
        dl.load_mnist()
