import json
import tracemalloc

import numpy as np
import pytest
from helpers import ROOT, read_csv, relative_error, shared

import dendlearn as dl
from dendlearn.plasticity.kernels import library
from dendlearn.plasticity.kernels.averages import Averages
from dendlearn.plasticity.kernels.credit import KernelCredit
from dendlearn.plasticity.kernels.kernel import LAG_RANGE, format_kernel, scaled
from dendlearn.plasticity.kernels.sampling import Sample, bombardment, sample
from dendlearn.plasticity.kernels.scoring import Score
from dendlearn.support import cache
from dendlearn.support.locations import cache_folder


@pytest.fixture
def no_fitting(monkeypatch):
    monkeypatch.setattr(library, "fit_kernel", lambda *_, **__: pytest.fail("a kernel was fitted"))


@pytest.mark.parametrize("model", ["active", "passive", "point"])
@pytest.mark.parametrize("specimen", [None, 502359001, 521409057])
def test_full_size_kernels_are_shipped_for_each_cell_and_model(specimen, model, no_fitting):
    if specimen:
        morphology = dl.load_morphology(shared(f"morphologies/{specimen}-smoothed.swc"))
        branches = dl.read_branches(shared(f"reference/sections-{specimen}.csv"), morphology)
        cell = dl.Cell(morphology, model, synapses=dl.Placement(branches=branches))
    else:
        cell = dl.Cell(dl.load_morphology(), model)
    kernel = dl.kernel_for(cell)
    assert (kernel.cell["model"], kernel.method["simulations"]) == (model, 5000)
    assert kernel.r2 >= 0.85


@pytest.mark.parametrize("model", ["active", "passive", "point"])
def test_shipped_kernels_match_the_published_ones(model):
    published = read_csv(shared(f"reference/kernels/502359001-{model}.csv"))
    kernel = dl.load_kernel(ROOT / "kernels" / f"502359001-{model}.json")
    for kind, domain in kernel.time_only:
        rows = published[(published["kind"] == kind) & np.isfinite(published["average_mV_per_nS"])]
        rows = rows if model == "point" else rows[rows["domain"] == domain]
        ours = kernel(kind, domain, rows["lag_ms"], None if model == "point" else rows["local_mV"])
        assert np.corrcoef(ours, rows["fit_mV_per_nS"])[0, 1] >= 0.95
        assert np.abs(ours).max() == pytest.approx(np.abs(rows["fit_mV_per_nS"]).max(), rel=0.15)


def test_a_sample_is_the_gradient_at_the_credited_time_of_an_isolated_spike(toy):
    # With no earlier spike and 150 ms to forget the start, a plain blocked run from rest is the same thing.
    cell = dl.Cell(toy, synapses=dl.Placement(excitatory=200, inhibitory=50, excitatory_weight=0.8))
    for simulation in range(20):
        trial = bombardment(cell, 0, simulation)
        spikes = dl.Spikes(trial.synapse, trial.time)
        crossings = dl.simulate(cell, spikes, 10_000, weights=trial.weights).spike_times
        if len(crossings) > 1 and crossings[0] > 600:
            break
    _, samples, count = sample(cell, 0, range(simulation, simulation + 1))
    assert (count, len(samples)) == (len(crossings), 1 + (np.diff(crossings) >= 152).sum())
    expected = dl.gradient(cell, spikes, crossings[0] - 2, weights=trial.weights)
    order = np.argsort(-samples[0].lag)
    lags = samples[0].lag[order]
    recent = slice(*np.searchsorted(expected.time, crossings[0] - 2 - lags[[0, -1]] + [-1e-6, 1e-6]))
    assert 140 < lags[0] <= 150.05
    assert relative_error(samples[0].gradient[order], expected.per_spike[recent]) < 1e-3
    sites = list(zip(cell.synapses.section.tolist(), cell.synapses.x.tolist(), strict=True))
    spiking = dl.simulate(
        cell, spikes, crossings[0], weights=trial.weights, record=sorted(set(sites))
    ).recorded
    np.testing.assert_allclose(samples[0].local, [spiking[site][-21] for site in sites], atol=0.01)


def test_a_known_surface_is_recovered_from_noisy_samples():
    def surface(lag, local):
        return (lag + 1) / 20 * np.exp(-lag / 20) * np.exp(-(((local + 40) / 20) ** 2))

    rng, averages = np.random.default_rng(0), Averages(np.zeros(1000, int))
    for _ in range(200):
        lag, local = rng.uniform(0, 150, 1000), rng.uniform(-80, 0, 1000)
        averages.add(Sample(np.arange(1000), lag, surface(lag, local) + rng.normal(0, 0.05, 1000), local))
    group = ("excitatory", "basal")
    kernel = dl.Kernel(
        {}, 0, {group: averages.fit_time_only(0)}, {group: averages.fit_local(0, "excitatory")}, {}, {}
    )
    lag, local = np.meshgrid(np.arange(100), np.arange(-75, -5))
    np.testing.assert_allclose(kernel(*group, lag, local), surface(lag, local), atol=0.02)
    over_voltages = surface(np.arange(100.0)[:, None], np.linspace(-80, 0, 801)).mean(axis=1)
    np.testing.assert_allclose(kernel(*group, np.arange(100)), over_voltages, atol=0.01)
    assert scaled(LAG_RANGE, LAG_RANGE).tolist() == [-1, 1]


@pytest.mark.parametrize(("kind", "sign"), [("excitatory", 1), ("inhibitory", -1)])
def test_a_narrow_band_of_samples_is_followed_closely_and_the_sign_holds_beyond_it(kind, sign):
    def surface(lag, local):
        return sign * lag / 20 * np.exp(1 - lag / 20) * np.exp(-(((local + 48) / 12) ** 2))

    rng, averages = np.random.default_rng(0), Averages(np.zeros(1000, int))
    for _ in range(200):
        lag, local = rng.uniform(0, 100, 1000), rng.uniform(-58, -32, 1000)
        averages.add(Sample(np.arange(1000), lag, surface(lag, local) + rng.normal(0, 0.05, 1000), local))
    group = (kind, "basal")
    kernel = dl.Kernel({}, 0, {group: np.zeros(11)}, {group: averages.fit_local(0, kind)}, {}, {})
    lag, local = np.meshgrid(np.arange(101), np.arange(-80, 1))
    found, sampled = kernel(*group, lag, local), (local > -57) & (local < -33)
    np.testing.assert_allclose(found[sampled], surface(lag, local)[sampled], atol=0.1)  # of a peak of 1
    assert (sign * found[(local < -58) | (local > -32)]).min() > -0.03


def test_the_shipped_kernel_rises_with_the_voltage_as_steeply_as_the_published_averages():
    rows = read_csv(shared("reference/kernels/502359001-active.csv"))
    rows = rows[(rows["kind"] == "excitatory") & (rows["domain"] == "basal")]
    published = [np.nansum(rows["average_mV_per_nS"][rows["local_mV"] == v]) for v in (-32, -50)]
    kernel = dl.load_kernel(ROOT / "kernels" / "502359001-active.json")
    ours = kernel("excitatory", "basal", np.arange(101), [[-31.5], [-49.5]]).sum(
        axis=1
    )  # their bins' centres
    assert ours[0] / ours[1] == pytest.approx(published[0] / published[1], rel=0.07)


def test_the_score_is_the_squared_correlation_over_active_synapses():
    rng, score = np.random.default_rng(0), Score(np.zeros(12, int))
    truth, guess = rng.normal(size=(2, 30, 12))
    guess += truth
    for true, predicted in zip(truth, guess, strict=True):
        score.add(np.arange(10), predicted, true)
    assert score.r2() == pytest.approx(
        np.corrcoef(truth[:, :10].ravel(), guess[:, :10].ravel())[0, 1] ** 2, abs=1e-4
    )


@pytest.mark.parametrize("time_only", [False, True])
def test_credit_sums_the_kernel_over_the_last_100_ms_and_then_clips(toy_cell, toy_kernel, time_only):
    rng = np.random.default_rng(0)
    synapse, lag, local = rng.integers(0, 250, 900), rng.uniform(-20, 130, 900), rng.uniform(-90, 5, 250)
    expected = np.zeros(250)
    for i, t in zip(synapse, lag, strict=True):
        kind = "excitatory" if i < 200 else "inhibitory"
        expected[i] += toy_kernel(kind, toy_cell.synapse_domain[i], t, None if time_only else local[i])
    assert np.abs(expected).max() > 3
    expected = np.concatenate((expected[:200].clip(0, 3), expected[200:].clip(-3, 0)))
    found = KernelCredit(toy_kernel, toy_cell, time_only=time_only)(synapse, lag, local)
    np.testing.assert_allclose(found, expected, atol=1e-9)


def test_a_fit_predicts_held_out_gradients_whatever_the_number_of_workers(toy_cell, toy_kernel):
    assert toy_kernel.r2 > 0.6
    assert format_kernel(dl.fit_kernel(toy_cell, simulations=64, workers=1)) == format_kernel(toy_kernel)


def test_memory_does_not_grow_with_the_number_of_simulations(toy_cell, toy_kernel):
    peaks = []
    for simulations in (64, 256):
        tracemalloc.start()
        dl.fit_kernel(toy_cell, simulations=simulations, workers=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < peaks[0] + 2e6


def test_an_unknown_cell_s_kernel_is_fitted_once_and_a_changed_cell_gets_its_own(
    toy_cell, monkeypatch, tmp_path
):
    monkeypatch.setattr(library, "ON_THE_SPOT", 16)
    monkeypatch.setattr(
        cache, "cache_folder", lambda name: tmp_path / name if name == "kernels" else cache_folder(name)
    )
    first = dl.kernel_for(toy_cell)
    changed = dl.Cell(
        toy_cell.morphology, synapses=toy_cell.placement, biophysics=dl.Biophysics(resistivity=100)
    )
    assert dl.kernel_for(changed).cell["fingerprint"] != first.cell["fingerprint"]
    for path in tmp_path.glob("kernels/*"):
        path.write_text("{damaged")
    assert format_kernel(dl.kernel_for(toy_cell)) == format_kernel(first)
    monkeypatch.setattr(library, "fit_kernel", None)
    assert format_kernel(dl.kernel_for(toy_cell)) == format_kernel(first)


def test_a_silent_cell_is_refused_with_the_cure(toy):
    with pytest.raises(dl.InputError, match=r"in 64 simulations .* 0 Hz.*too weak.*Raise --weight-scale"):
        dl.fit_kernel(dl.Cell(toy, synapses=dl.Placement(excitatory=5, inhibitory=0, excitatory_weight=0.01)))


def test_a_saved_kernel_reads_back_and_is_never_overwritten(toy_kernel, toy_cell, tmp_path):
    toy_kernel.save(tmp_path / "kernel.json")
    with pytest.raises(dl.InputError, match="already"):
        dl.fit_kernel(toy_cell, simulations=8, out=tmp_path / "kernel.json")
    assert dl.load_kernel(tmp_path / "kernel.json").table() == toy_kernel.table()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 99}, "version 99 .*Upgrade"),
        ({"format": "x"}, "not a dendlearn kernel"),
        ({"fits": [{}]}, "damaged"),
    ],
)
def test_a_newer_or_damaged_kernel_is_refused(toy_kernel, tmp_path, change, message):
    (tmp_path / "kernel.json").write_text(json.dumps(json.loads(format_kernel(toy_kernel)) | change))
    with pytest.raises(dl.InputError, match=message):
        dl.load_kernel(tmp_path / "kernel.json")
