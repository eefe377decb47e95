"""A cell's threshold, teaching current and blocking follow the cell, and training checks them."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
from helpers import DATA
from scipy.signal import find_peaks

import dendlearn as dl
from dendlearn.plasticity.kernels.calibration import bisect_scale

STORED = DATA / "stored" / "cell-v1.json"
FEW = dl.Placement(excitatory=20, inhibitory=4, scale=1)
BRIEFLY = {"rule": "gradient", "replicates": 1, "epochs": 1, "test_trials": 1, "method": "reference"}
WEAK = {"ena": -14.0, "gna_spike": 1.5, "gk_spike": 0.3}  # spikes that stay below the stored threshold
TASK = dl.FeatureBinding()
RECORDING = dl.read_recording([{"a": [10]}, {"b": [20]}] * 4, ["a", "b"] * 4)


def fires(cell, current, **options):
    """The number of spikes by their shape, and by the cell's threshold."""
    trace = dl.simulate(cell, duration=200, current=current, settled=True, **options)
    return len(find_peaks(trace.soma, prominence=25)[0]), len(trace.spike_times)


def assert_teaching_is_its_own(cell):
    rheobase = cell.spiking.teaching_current / 0.4
    assert fires(cell, 0.9 * rheobase)[0] == 0 < fires(cell, 1.1 * rheobase)[0]


def edited(folder, change, *, version=2):
    path = folder / "edited.json"
    dl.save_cell(dl.load_cell(STORED), path)
    document = json.loads((path if version > 1 else STORED).read_text())
    change(document)
    path.write_text(json.dumps(document))
    return path


def with_values(**values):
    def change(document):
        for section in document["sections"]:
            section["values"] |= {name: one for name, one in values.items() if name in section["values"]}

    return change


def test_low_spikes_are_counted_however_the_cell_was_changed(tmp_path):
    cell = dl.load_cell(STORED)
    changed = cell.with_parameters(WEAK)
    assert dl.simulate(changed, duration=200, current=0.4, settled=True).soma.max() < cell.spiking.threshold
    peaks, counted = fires(changed, 0.4)
    assert counted == peaks > 0
    assert fires(cell, 0.4, parameters=WEAK) == (peaks, peaks)
    assert dl.load_cell(edited(tmp_path, with_values(**WEAK))).spiking == changed.spiking
    dl.save_cell(changed, tmp_path / "saved.json")
    assert (
        json.loads((tmp_path / "saved.json").read_text())["spiking"]["threshold"] == changed.spiking.threshold
    )


@pytest.mark.parametrize("change", [{"g_pas": 4e-4}, {"celsius": 20.0}])
def test_the_teaching_current_follows_the_rheobase(change):
    assert_teaching_is_its_own(dl.load_cell(STORED).with_parameters(change))


def test_values_that_the_user_gave_or_edited_outlast_a_change(tmp_path):
    changed = dl.load_cell(STORED, threshold=-12.7).with_parameters(g_pas=4e-4)
    assert changed.spiking.threshold == -12.7
    assert_teaching_is_its_own(changed)

    def change(document):
        with_values(**WEAK)(document)
        document["spiking"]["teaching_current"] = 0.5

    spiking = dl.load_cell(edited(tmp_path, change)).spiking
    assert spiking.teaching_current == 0.5 and spiking.threshold < -15


def test_a_built_cell_finds_its_own_values_and_a_run_keeps_them(toy, tmp_path):
    cell = dl.Cell(toy, synapses=FEW)
    assert cell.with_parameters(cm=1.0001).spiking.teaching_current == pytest.approx(0.1, rel=0.03)
    weak = dl.Cell(toy, synapses=FEW, biophysics=dl.Biophysics(soma_na=12, time_constant=5))
    peaks, counted = fires(weak, 0.3)
    assert counted == peaks > 0 and weak.spiking.threshold < -10 and weak.spiking.teaching_current > 0.15
    dl.train(weak, TASK, out=tmp_path, **BRIEFLY)
    assert dl.load_run(tmp_path).cell.spiking == weak.spiking
    fixed = dl.Cell(toy, synapses=FEW, biophysics=replace(weak.biophysics, spiking=dl.Spiking(threshold=40)))
    with pytest.raises(dl.InputError, match=f"count none. Set threshold={weak.spiking.threshold}"):
        dl.train(fixed, TASK, **BRIEFLY)


def test_a_run_of_version_1_carries_on_with_the_values_that_it_began_with(toy, tmp_path):
    folder = shutil.copytree(DATA / "stored" / "changed-v1", tmp_path / "run")
    leaky = dl.Cell(toy, synapses=FEW, biophysics=dl.Biophysics(time_constant=5))
    assert dl.load_run(folder).cell.spiking == dl.Spiking() != leaky.spiking
    with pytest.warns(dl.DendlearnWarning, match="spike threshold and teaching current"):
        run = dl.train(leaky, TASK, out=folder, **BRIEFLY | {"epochs": 2})
    assert run.cell.spiking == dl.Spiking() and run.epochs.tolist() == [2]


def test_a_cell_that_still_spikes_when_blocked_is_refused_with_a_block_that_works():
    cell = dl.load_cell(STORED, synapses=FEW, block=["gbar_sk"])
    assert fires(cell, 0.3, block_spikes=True)[0] > 0
    for attempt in (
        lambda: dl.train(cell, TASK, **BRIEFLY),
        lambda: dl.fit_kernel(cell),
        lambda: dl.fit(RECORDING, cell=cell, folds=2),
    ):
        with pytest.raises(dl.InputError, match=r"still spikes with gbar_sk blocked.*--block gna_spike\.$"):
            attempt()
    cured = dl.load_cell(STORED, synapses=FEW, block=["gna_spike"])
    assert fires(cured, 0.3, block_spikes=True) == (0, 0)
    dl.train(cured, TASK, **BRIEFLY)


def test_calcium_is_blocked_too_once_it_fires_the_cell():
    cell = dl.load_cell(STORED).with_parameters(pbar_calcium=5e-3)
    current = 1.5 * cell.spiking.teaching_current / 0.4
    assert fires(cell, current, parameters={"gna_spike": 0})[1] > 0
    assert fires(cell, current, block_spikes=True) == (0, 0)


def test_an_overshoot_at_the_onset_is_no_spike_and_hides_none():
    cell = dl.load_cell(STORED).with_parameters(pbar_calcium=1e-3, gbar_sk=5e-3)
    assert_teaching_is_its_own(cell)


def test_a_cell_without_spikes_is_not_trained():
    cell = dl.load_cell(STORED, synapses=FEW).with_parameters(gna_spike=0, pbar_calcium=0)
    with pytest.raises(dl.InputError, match="No current step makes my_model spike"):
        dl.train(cell, TASK, **BRIEFLY)


@pytest.mark.parametrize("version", [1, 2])
def test_a_simulation_that_breaks_down_is_never_taken_for_silence(tmp_path, version):
    def change(document):  # not a number once the cell nears its threshold
        (calcium,) = (one for one in document["mechanisms"] if one["name"] == "calcium")
        calcium["source"] = calcium["source"].replace("ica = ", "ica = 1e-9 * sqrt(-58 - v) + ")

    cell = dl.load_cell(edited(tmp_path, change, version=version), synapses=FEW)
    for attempt in (
        lambda: cell.with_parameters(cm=1.1).spiking,
        lambda: dl.simulate(cell, duration=100, current=0.3),
        lambda: dl.train(cell, TASK, **BRIEFLY),
        lambda: dl.fit(RECORDING, cell=cell, folds=2),
    ):
        with pytest.raises(dl.SimulationError, match="non-finite"):
            attempt()


def test_calibration_steps_back_from_weights_that_diverge_but_does_not_settle_there():
    def is_too_strong(scale, fires_from):
        if scale > 0.2:
            raise dl.SimulationError("non-finite")
        return scale > fires_from

    assert bisect_scale(lambda scale: is_too_strong(scale, 0.1), "", False) == pytest.approx(0.1, rel=0.01)
    with pytest.raises(dl.SimulationError):
        bisect_scale(lambda scale: is_too_strong(scale, np.inf), "", False)
