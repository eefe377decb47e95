"""A cell that keeps the state which its script's init() leaves, and its holding currents."""

import json
import subprocess
import sys

import numpy as np
import pytest
from helpers import DATA, read_csv
from live_neuron import ball_and_stick, neuron, step_response

import dendlearn as dl
from dendlearn.simulators.neuron.mechanisms import built, sources_of

STEP = [dl.Step(10, 50, 0.4)]
FEW = dl.Placement(excitatory=10, inhibitory=2)
HOLDING = [(0, 0.5, -0.05), (0, 1.0, 0.02), (1, 0.0, -0.03), (1, 0.4, 0.01), (1, 1.0, -0.02)]


@pytest.fixture(scope="module")
def started(tmp_path_factory):
    """The cell's file, and what the live model's soma does after its own initialisation."""
    h, sections = neuron(), ball_and_stick("calcium", "shell", "sk")
    soma, dendrite = sections
    clamps = [h.IClamp(sections[section](x)) for section, x, _ in HOLDING]
    for clamp, (_, _, current) in zip(clamps, HOLDING, strict=True):
        clamp.dur, clamp.amp = 1e9, current

    def initialise():
        soma.h_hh, soma.cai = 0.2, 2e-3
        for segment in dendrite:
            segment.v = -60 + 10 * segment.x

    handler = h.FInitializeHandler(initialise)
    path = tmp_path_factory.mktemp("start") / "cell.json"
    dl.save_cell(dl.from_neuron(soma, v_init=-70, settling_time=20), path)
    expected = step_response(soma, [soma(0.5)._ref_v])[0]
    del handler
    return path, expected


@pytest.mark.parametrize(
    ("options", "tolerance"),
    [({"precision": "float64"}, 1e-8), ({"precision": "float32"}, 0.5), ({"backend": "neuron"}, 1e-8)],
)
def test_every_backend_follows_the_live_model(started, options, tolerance):
    path, expected = started
    trace = dl.simulate(dl.load_cell(path, synapses=FEW), duration=60, stimuli=STEP, **options)
    assert expected.max() > 0
    np.testing.assert_allclose(trace.soma, expected, atol=tolerance, rtol=0)


def test_only_what_differs_from_the_ordinary_initialisation_is_kept(started):
    starts = [section["start"] for section in json.loads(started[0].read_text())["sections"]]
    assert [sorted(start) for start in starts] == [["cai", "h_hh", "v"], ["cai", "v"]]
    soma, _ = ball_and_stick("calcium", "shell", "sk", "markov")
    assert not any("start" in one for one in dl.from_neuron(soma, v_init=-70).biophysics.imported.sections)


def test_neuron_does_not_carry_a_parameter_that_initial_changes_into_its_next_run():
    cell = dl.import_model(DATA / "models" / "initial-scales" / "cell.hoc").with_parameters(g_scale=1e-4)
    trials = {"duration": 20, "stimuli": [STEP] * 2, "record": [(0, 0.5, "g_scale")], "workers": 1}
    for trace in dl.simulate(cell, backend="neuron", settled=True, **trials):
        assert set(trace.recorded[0, 0.5, "g_scale"]) == {2e-4}


@pytest.mark.parametrize("settled", [False, True])
def test_both_backends_block_spikes_from_the_same_start(started, settled):
    cell, options = dl.load_cell(started[0], synapses=FEW), {"block_spikes": True, "settled": settled}
    ours = dl.simulate(cell, duration=60, stimuli=STEP, precision="float64", **options)
    theirs = dl.simulate(cell, duration=60, stimuli=STEP, backend="neuron", **options)
    assert len(theirs.spike_times) == 0
    np.testing.assert_allclose(ours.soma, theirs.soma, atol=1e-8, rtol=0)


def test_the_exported_folder_follows_the_live_model(started, tmp_path):
    path, expected = started
    dl.export(dl.load_cell(path, synapses=FEW), tmp_path)
    # Libraries that other tests have built, which the script would compile again.
    libraries = [str(built(sources)) for sources in sources_of(dl.load_cell(path, synapses=FEW))]
    script = f"from neuron import h; [*map(h.nrn_load_dll, {libraries})]; import run; run.main()"
    subprocess.run([sys.executable, "-c", script, "--step", "10,50,0.4"], cwd=tmp_path, check=True)
    np.testing.assert_allclose(
        read_csv(tmp_path / "voltage.csv")["soma_mV"][: len(expected)], expected, atol=1e-5
    )


def test_a_start_is_not_taken_for_that_of_a_changed_cell(started, tmp_path):
    cell = dl.load_cell(started[0], synapses=FEW)
    (edited := tmp_path / "cell.json").write_text(started[0].read_text().replace('"cm": 1.0', '"cm": 2.0'))
    for change in (
        lambda: cell.with_parameters(celsius=20),
        lambda: dl.simulate(cell, duration=1, parameters=[{"cm": 1.0}, {"cm": 2.0}]),
        lambda: dl.load_cell(edited),
    ):
        with pytest.raises(dl.InputError, match="fixed_start=True"):
            change()
    fixed = dl.load_cell(edited, synapses=FEW, fixed_start=True)
    assert dl.simulate(fixed, duration=1, record=[(0, 0.5, "h_hh")]).recorded[0, 0.5, "h_hh"][
        0
    ] == pytest.approx(0.2)


@pytest.mark.parametrize("settled", [False, True])
def test_gradients_by_weights_and_parameters_are_those_of_finite_differences(started, settled):
    cell = dl.load_cell(started[0], synapses=FEW, fixed_start=True)
    spikes = dl.Spikes(cell.synapses.ids, np.linspace(0.5, 6, len(cell.synapses)))
    trial = {"block_spikes": True, "settled": settled, "precision": "float64"}

    def loss(cell, weights=None):
        return dl.simulate(cell, spikes, 10, weights=weights, **trial).soma.sum()

    def ones(trace, _):
        return np.ones(trace.shape)

    up, down = 1 + 1e-6, 1 - 1e-6
    weights = cell.synapses.weight
    expected = (loss(cell, up * weights) - loss(cell, down * weights)) / 2e-6
    assert dl.loss_gradient(cell, spikes, 10, ones, **trial)[0] @ weights == pytest.approx(expected, rel=1e-5)
    found = dl.parameter_gradient(cell, ["gbar_sk", "tau_shell", "cm", "g_pas"], spikes, 10, ones, **trial)
    for name, gradient in found.items():
        own = cell.parameters[name]
        above, below = (loss(cell.with_parameters({name: factor * own})) for factor in (up, down))
        assert gradient[0] @ own == pytest.approx((above - below) / 2e-6, rel=1e-4), name
    with pytest.raises(dl.InputError, match="holding current at a section's end"):
        dl.parameter_gradient(cell, ["Ra"], spikes, 10, ones)
