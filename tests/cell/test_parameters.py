"""Reading and changing a cell's parameters, in a new cell or lane by lane."""

import copy
import csv
import json
import pickle
import runpy
import sys

import numpy as np
import pytest
from helpers import DATA, cli, read_csv
from live_neuron import ball_and_stick, neuron, step_response

import dendlearn as dl
from dendlearn.cell.cell import fingerprint
from dendlearn.simulators.codegen import machine_code

pytestmark = pytest.mark.filterwarnings("ignore::dendlearn.DendlearnWarning")  # other tests' sections, mostly

STORED = DATA / "stored" / "cell-v1.json"
STEP = [dl.Step(10, 50, 0.4)]


@pytest.fixture(scope="module")
def cell():
    return dl.load_cell(STORED)


@pytest.fixture(scope="module")
def tuned(toy_cell):
    """Every kind of parameter of a cell from a morphology, none of them uniform."""
    ramp, sections = np.linspace(0.8, 1.3, len(toy_cell.compartments)), toy_cell.compartments.section
    return toy_cell.with_parameters(
        cm=ramp, g_pas=2e-4 * ramp, e_pas={"basal": -65}, Ra=100 + 10 * sections, gbar_dl_km=0, e_dl_na=55
    )


def test_parameters_are_the_values_of_the_model_s_own_files(cell):
    parameters, region = cell.parameters, cell.compartments.region
    # As in examples/neuron_model/.
    assert set(parameters["gna_spike"][region == "axon"]) == {0.5}
    assert set(parameters["pbar_calcium"][region == "apical"]) == {1e-5}
    assert [set(parameters[name]) for name in ("Ra", "cm", "g_pas", "e_pas")] == [{120}, {1}, {1e-4}, {-70}]
    has_sk = np.isin(region, ("soma", "apical"))
    assert parameters["half_sk"].tolist() == np.where(has_sk, 6e-4, 0).tolist()
    assert parameters.present("half_sk").tolist() == has_sk.tolist()
    assert list(map(parameters.scope, ("half_sk", "Ra", "gbar_sk"))) == ["cell", "section", "compartment"]
    assert ("gbar_sk" in parameters, "gbar" in parameters, parameters.get("gbar")) == (True, False, None)
    with pytest.raises(ValueError, match="read-only"):
        parameters["cm"][0] = 2
    assert list(pickle.loads(pickle.dumps(cell)).parameters) == list(parameters)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("gbar_slok", "Did you mean 'gbar_slowk'"),
        ("ra", "Did you mean 'Ra'"),
        ("gbar", "Did you mean 'gbar_sk' or 'gbar_slowk'"),
        ("z_sk", "worked out as the cell runs"),
        ("diam", "shape"),
        ("temperature", "It has .*celsius"),
    ],
)
def test_an_unknown_name_gets_the_nearest_right_one(cell, name, message):
    for call in (
        lambda: cell.parameters[name],
        lambda: cell.with_parameters({name: 1}),
        lambda: dl.simulate(cell, duration=1, parameters=[{}, {name: 1}]),
        lambda: dl.parameter_gradient(cell, ["cm", name], None, 1, lambda soma, trial: soma),
    ):
        with pytest.raises(dl.InputError, match=message):
            call()


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"cm": np.ones(60)}, "each of the 61 compartments"),
        ({"cm": -1}, "positive"),
        ({"Ra": 0}, "positive"),
        ({"ek": np.nan}, "finite"),
        ({"ek": "-80"}, "finite"),
        ({"cm": {"apic": 1}}, "Did you mean 'apical'"),
        ({"gbar_sk": {"basal": 1e-3}}, "cannot be added.*apical, soma"),
        ({"gbar_sk": np.ones(61)}, "cannot be added"),
        ({"half_sk": {"soma": 1e-3}}, "one half_sk for the whole cell"),
        ({"Ra": np.arange(1, 62)}, "one Ra for each section"),
    ],
)
def test_a_value_that_neuron_could_not_hold_is_refused(cell, values, message):
    with pytest.raises(dl.InputError, match=message):
        cell.with_parameters(values)
    with pytest.raises(dl.InputError, match=f"Trial 1: .*{message}"):
        dl.simulate(cell, duration=1, parameters=[{}, values])


def test_a_changed_cell_is_saved_whole_and_leaves_the_original_alone(cell, tmp_path):
    before = copy.deepcopy(cell.biophysics.imported.document)
    changed = cell.with_parameters(cm={"dendrites": 2, "apical": 3}, e_pas=-72, half_sk=1e-3)
    dl.save_cell(changed, tmp_path / "changed.json")
    opened = dl.load_cell(tmp_path / "changed.json")
    assert fingerprint(opened) == fingerprint(changed) != fingerprint(cell)
    by_region = dict(zip(cell.compartments.region, opened.parameters["cm"], strict=True))
    assert by_region == {"soma": 1, "axon": 1, "basal": 2, "apical": 3}
    assert (changed.placement, cell.biophysics.imported.document) == (cell.placement, before)


def exported_setter(folder, monkeypatch):
    monkeypatch.syspath_prepend(folder)
    names = runpy.run_path(str(folder / "parameters.py"))
    sys.modules.pop("imported_cell")
    return names["set_parameters"]


def test_a_tuned_cell_goes_home_to_the_model_that_it_came_from(tmp_path, monkeypatch):
    soma, dendrite = ball_and_stick("calcium", "shell", "sk", "gate")
    soma.nseg, h = 3, neuron()
    cell, usual = dl.from_neuron(soma, v_init=-70, settling_time=20), h.half_sk
    ramp = np.linspace(0.5, 1.5, 8)
    changes = {"gbar_gate": ramp * 4e-3, "cm": ramp, "Ra": {"basal": 400}, "half_sk": 1e-4, "ek": -85}
    changed = cell.with_parameters(changes)
    dl.export(changed, tmp_path)
    set_parameters = exported_setter(tmp_path, monkeypatch)

    before = step_response(soma, [soma(0.5)._ref_v])[0]
    dendrite.nseg = 3
    with pytest.raises(ValueError, match="no section dend with nseg = 5"):
        set_parameters(soma)
    assert soma(0.5).cm == 1
    del soma, dendrite
    soma, dendrite = ball_and_stick("calcium", "shell", "sk", "gate")
    soma.nseg = 3
    try:
        set_parameters(soma)
        after = step_response(soma, [soma(0.5)._ref_v])[0]
    finally:
        h.half_sk = usual
    # The soma's middle is compartment 0.
    assert [segment.cm for segment in (*soma, *dendrite)] == ramp[[2, 0, 1, 3, 4, 5, 6, 7]].tolist()
    assert np.abs(after - before).max() > 10
    found = dl.simulate(changed, duration=60, stimuli=STEP, precision="float64")
    np.testing.assert_allclose(found.soma, after, atol=1e-3)
    with (tmp_path / "parameters.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [(row["name"], row["Ra"], row["gnabar_hh"]) for row in rows[2:4]] == [
        ("soma", "35.4", "0.12"),
        ("dend", "400.0", ""),
    ]


def test_a_value_that_a_table_has_already_taken_is_not_set(tmp_path, monkeypatch):
    (soma, _), h = ball_and_stick("tabled"), neuron()
    cell = dl.from_neuron(soma, v_init=-70, settling_time=20)
    step_response(soma, [])
    dl.export(changed := cell.with_parameters(half_tabled=-50, slope_tabled=7), tmp_path)
    # The slope and the temperature are in the DEPEND list.
    assert json.loads((tmp_path / "cell.json").read_text())["read_once"] == ["half_tabled", "lowest_tabled"]
    with pytest.raises(ValueError, match="TABLE would keep the old half_tabled"):
        exported_setter(tmp_path, monkeypatch)(soma)
    with pytest.raises(dl.DendlearnError, match="has run tabled with half_tabled = -45"):
        dl.to_neuron(changed)
    assert (h.half_tabled, h.slope_tabled) == (-45, 6)


def test_an_exported_cell_from_a_morphology_runs_with_its_new_values(toy_cell, tuned, tmp_path, monkeypatch):
    dl.export(tuned, tmp_path)
    dl.to_neuron(toy_cell)  # loads the mechanisms, which the script would compile
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "argv", ["run.py", "--step", "10,50,0.4"])
    runpy.run_path("run.py", run_name="__main__")
    in_neuron = read_csv("voltage.csv")["soma_mV"][:601]
    new, old = (dl.simulate(one, duration=60, stimuli=STEP, precision="float64") for one in (tuned, toy_cell))
    np.testing.assert_allclose(new.soma, in_neuron, atol=0.01)
    assert np.abs(old.soma - in_neuron).max() > 10


def test_the_command_exports_a_cell_s_file(cell, tmp_path):
    dl.save_cell(cell.with_parameters(gbar_sk=1e-3), tmp_path / "tuned.json")
    cli("export", tmp_path / "tuned.json")
    with (tmp_path / "tuned-neuron" / "parameters.csv").open() as file:
        assert {row["gbar_sk"] for row in csv.DictReader(file)} == {"0.001", ""}


def test_a_run_keeps_its_tuned_cell_and_carries_on_with_it(toy_cell, tuned, tmp_path):
    options = {"rule": "gradient", "method": "reference", "replicates": 1, "test_trials": 1, "out": tmp_path}
    for epochs in (1, 2):
        dl.train(tuned, dl.FeatureBinding(), epochs=epochs, **options)
    opened = dl.load_run(tmp_path).cell.parameters
    assert all((opened[name] == tuned.parameters[name]).all() for name in toy_cell.parameters)
    with pytest.raises(dl.InputError, match="other settings"):
        dl.train(tuned.with_parameters(cm=1), dl.FeatureBinding(), epochs=3, **options)
    with pytest.raises(dl.InputError, match="only that cell's own morphology"):
        dl.Cell(dl.load_morphology(), biophysics=tuned.biophysics)


def test_each_lane_runs_as_the_cell_with_its_values_would(cell):
    factors = np.linspace(0.6, 1.5, 19)  # more than the lanes hold
    names = ("gbar_slowk", "half_sk", "ek", "g_pas", "cm", "Ra")
    candidates = [{name: f * cell.parameters[name] for name in names[k % 3 :]} for k, f in enumerate(factors)]
    trial = {
        "duration": 30,
        "stimuli": STEP,
        "record": [(0, 0.5, "cai")],
        "precision": "float64",
        "settled": True,
    }
    for lane, values in list(zip(dl.simulate(cell, parameters=candidates, **trial), candidates, strict=True))[
        ::5
    ]:
        alone = dl.simulate(cell.with_parameters(values), **trial)
        np.testing.assert_allclose(lane.soma, alone.soma, atol=1e-7)
        np.testing.assert_allclose(*(one.recorded[0, 0.5, "cai"] for one in (lane, alone)), rtol=1e-7)
        assert np.abs(lane.soma - dl.simulate(cell, **trial).soma).max() > 1


def test_new_values_compile_nothing(cell, monkeypatch, tmp_path):
    def use(factor, uneven):
        values = {name: factor * cell.parameters[name] for name in ("half_sk", "cm", "e_pas")}
        values["gbar_sk"] = cell.parameters["gbar_sk"] * np.linspace(factor, factor + uneven, 61)
        changed = cell.with_parameters(values)
        dl.simulate(changed, duration=1)
        dl.parameter_gradient(
            changed, list(values), None, 1, lambda soma, trial: soma, parameters=[values, {}]
        )

    use(1.1, uneven=0)
    monkeypatch.setattr(machine_code, "_compile", lambda source: pytest.fail("It compiled."))
    use(0.9, uneven=1)


def test_a_value_that_makes_the_cell_diverge_gives_an_error_that_names_the_trial(cell):
    candidates = [{"gbar_sk": 5e-4}] * 20
    candidates[18] = {"gbar_sk": -1}
    trials = {"stimuli": STEP, "parameters": candidates}
    with pytest.raises(dl.SimulationError, match="simulation of trial 18 went non-finite"):
        dl.simulate(cell, None, 30, **trials)
    with pytest.raises(dl.SimulationError, match="simulation of trial 18 went non-finite"):
        dl.parameter_gradient(cell, ["gbar_sk"], None, 30, lambda soma, trial: soma, **trials)
    with pytest.raises(dl.SimulationError, match="simulation of trial 1 went non-finite"):
        dl.simulate(cell, None, 30, stimuli=[STEP, [dl.Step(0, 30, 1000)]])
    with pytest.raises(dl.SimulationError, match="gradient of trial 1 went non-finite"):
        dl.parameter_gradient(
            cell, ["gbar_sk"], [None] * 2, 5, lambda soma, trial: soma * 1e40**trial, precision="float32"
        )
