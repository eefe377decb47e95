import copy
import io
import re
import runpy
import subprocess
import sys
from importlib import util

import numpy as np
import pytest
from helpers import DATA, ROOT, poisson_spikes, relative_error
from threadpoolctl import threadpool_limits

import dendlearn as dl

needs_torch = pytest.mark.skipif(not util.find_spec("torch"), reason="'make install-torch' installs PyTorch")
if util.find_spec("torch"):
    import torch

    from dendlearn.torch import Neuron, spike_loss

ELECTRODES = [(0, 0.5), (3, 0.1)]


@pytest.fixture(scope="module")
def cell():
    synapses = dl.Synapses(
        excitatory=[True, True, False], section=[1, 9, 2], x=[0.9, 0.5, 0.3], weight=[3, 4, 2]
    )
    return dl.load_cell(DATA / "stored" / "cell-v1.json", synapses=synapses, dt=0.1)


def test_without_pytorch_the_import_says_what_to_install():
    script = "import sys; sys.modules['torch'] = None; import dendlearn.torch"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "dendlearn.torch needs PyTorch. Run 'pip install torch'" in done.stderr


@needs_torch
def test_gradcheck_passes_for_weights_currents_and_each_kind_of_parameter(cell):
    names = ["gbar_slowk", "pbar_calcium", "tau_shell", "half_sk", "ek", "e_pas", "g_pas", "cm", "Ra"]
    record = [(0, 0.5), (9, 0.5), (0, 0.5, "cai")]
    neuron = Neuron(cell, 4, parameters=names, electrodes=ELECTRODES, record=record).double()
    spikes = [dl.Spikes([0, 1, 2], [0.0, 0.5, 1.0]), dl.Spikes([1], [2.0])]
    currents = torch.tensor(np.random.default_rng(0).uniform(0.5, 2, (2, 2, 40)), requires_grad=True)
    keys, values = zip(*neuron.named_parameters(), strict=True)

    def run(currents, *values):
        traces = torch.func.functional_call(
            neuron, dict(zip(keys, values, strict=True)), currents, {"spikes": spikes}
        )
        return traces[..., ::8] * torch.tensor([[1], [1], [1e4]])

    assert neuron(currents, spikes=spikes)[:, 0].max() > 0  # it fires
    assert torch.autograd.gradcheck(run, (currents, *values))


@needs_torch
def test_adaptive_steps_have_the_gradient_by_each_current_that_short_fixed_ones_have(cell):
    given, found = np.random.default_rng(0).uniform(0.1, 0.5, (2, 2, 20)).repeat(25, axis=2), []
    for every, method in ((10, {}), (20, {}), (1, {"method": "adaptive", "tolerance": 1e-7})):
        own = dl.load_cell(DATA / "stored" / "cell-v1.json", synapses=cell.synapses, dt=0.02 / every)
        currents, neuron = (
            torch.tensor(given, requires_grad=True),
            Neuron(own, 10, electrodes=ELECTRODES, **method),
        )
        voltage = neuron.double()(currents.repeat_interleave(every, 2))
        assert voltage.max() > 0
        (voltage[..., ::every] * torch.linspace(0, 1, 501)).sum().backward()
        found.append(currents.grad.numpy())
    assert relative_error(found[2], 2 * found[1] - found[0]) < 0.01


@needs_torch
def test_the_module_gives_what_simulate_gives_for_its_tuned_cell(cell):
    shares = {"gbar_sk": "region", "ek": "cell", "cm": "compartment", "g_pas": "section", "half_sk": "region"}
    neuron = Neuron(cell, 20, parameters=shares, electrodes=ELECTRODES, record=[(9, 0.5)])
    assert [len(one.change) for one in neuron.changes.values()] == [2, 1, 61, 11, 1]
    with torch.no_grad():
        for parameter in neuron.parameters():
            parameter += 0.25
        neuron.weights[0] = -1
    saved, spikes = io.BytesIO(), poisson_spikes(cell, 200, 20)
    torch.save(neuron.state_dict(), saved)
    neuron = copy.deepcopy(Neuron(cell, 20, parameters=shares, electrodes=ELECTRODES, record=[(9, 0.5)]))
    neuron.load_state_dict(torch.load(io.BytesIO(saved.getvalue())))

    tuned = neuron.tuned_cell()
    assert tuned.synapses.weight.tolist() == [0, 4.25, 2.25]
    assert tuned.parameters["gbar_sk"][0] == pytest.approx(5e-4 * np.exp(0.25))
    assert tuned.parameters["ek"][0] == cell.parameters["ek"][0] + 0.25
    found = neuron(torch.tensor([[[0.0], [0.1]]]), spikes=spikes, stimuli=[dl.Step(5, 9, 0.05)])
    stimuli = [dl.Step(0, 20, 0.1, ELECTRODES[1]), dl.Step(5, 9, 0.05)]
    expected = dl.simulate(tuned, spikes, 20, stimuli=stimuli, record=[(9, 0.5)]).recorded[9, 0.5]
    assert found.dtype == torch.float32
    np.testing.assert_allclose(found.detach()[0, 0], expected, atol=1e-3)


@needs_torch
def test_a_layer_with_float32_tensors_has_the_gradients_of_float64(cell):
    def gradient(neuron):
        neuron(stimuli=[dl.Step(1, 40, 0.5)]).sum().backward()
        return neuron.changes["gbar_slowk"].change.grad.double()

    usual, double, single = (
        Neuron(cell, 40, parameters=["gbar_slowk"], precision=p) for p in (None, None, "float32")
    )
    expected = gradient(double.double())
    np.testing.assert_allclose(gradient(usual), expected, rtol=2e-7)
    assert 1e-6 < (gradient(single) / expected - 1).abs().max() < 0.1


@needs_torch
def test_the_spike_loss_of_tensors_passes_gradcheck(cell):
    voltage, target = torch.tensor(np.random.default_rng(0).normal(-10, 10, (2, 3, 1, 12)))
    assert torch.autograd.gradcheck(
        lambda v: spike_loss(cell, v, target, smoothing=0.2), voltage.requires_grad_()
    )


@needs_torch
@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda cell: Neuron(cell, 5, parameters=["gbar_slok"]), "Did you mean 'gbar_slowk'"),
        (lambda cell: Neuron(cell, 5, share="regions"), "Did you mean 'region'"),
        (lambda cell: Neuron(cell, 5, electrodes=(3, 0.5)), "A site is a section's number and a position"),
        (lambda cell: Neuron(cell, 5, record=(3, 0.5)), "record is a list of sites"),
        (lambda cell: Neuron(cell.morphology, 5), "needs a Cell"),
        (lambda cell: Neuron(cell, 5)(torch.zeros(3, 50)), r"\[trials, 1, 50\].*Theirs is \[3, 50\]"),
        (lambda cell: Neuron(cell, 5)([dl.Spikes([0], [1.0])]), r"spikes=\[...\]"),
        (lambda cell: Neuron(cell, 5)(torch.zeros(3, 1, 1), spikes=[None] * 2), "currents for 3 trials"),
        (
            lambda cell: Neuron(cell, 5)(torch.tensor([[[0.0]], [[np.nan]]])),
            "currents of trial 1 must be finite",
        ),
        (
            lambda cell: Neuron(cell, 5)(torch.tensor([[[0.0]], [[999.0]]])),
            "simulation of trial 1 went non-finite",
        ),
        (lambda cell: Neuron(cell, 5)().sqrt().sum().backward(), "traces of trial 0 is not finite"),
        (lambda cell: Neuron(cell, 5, precision="double"), "precision must be one of"),
        (lambda cell: Neuron(cell, 5).half()(), "float32 or float64"),
    ],
)
def test_a_mistake_is_named(cell, call, message):
    with pytest.raises(dl.DendlearnError, match=message):
        call(cell)


@needs_torch
def test_on_the_page_on_pytorch_the_loss_falls_tenfold(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = {}
    exec(
        "\n".join(re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "pytorch.md").read_text(), re.S)), page
    )
    assert page["losses"][-1] < page["losses"][0] / 10


@needs_torch
def test_the_digits_example_learns(monkeypatch, capsys):
    example = runpy.run_path(str(ROOT / "examples" / "digits.py"))
    monkeypatch.setitem(example["main"].__globals__, "DURATION", 3.0)
    monkeypatch.setitem(example["main"].__globals__, "BATCH", 16)
    monkeypatch.setattr(sys, "argv", ["digits.py", "--epochs", "1", "--images", "240"])
    with threadpool_limits(1):  # beside another test process, more threads only wait for each other
        example["main"]()
    assert float(re.search(r"neurons: ([\d.]+)%", capsys.readouterr().out)[1]) > 50
