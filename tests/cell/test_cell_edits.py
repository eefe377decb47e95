"""An edit to a cell's file takes effect as it would in NEURON, or is refused."""

import json

import numpy as np
import pytest
from helpers import DATA
from live_neuron import neuron

import dendlearn as dl
from dendlearn.cell.files import read_model
from dendlearn.cell.geometry import section_geometry

STORED = DATA / "stored"
FEW = dl.Placement(excitatory=10, inhibitory=2)
# Tapering and bent, with a step in diameter.
POINTS = [[0, 0, 0, 3], [30.1, 10, 0, 2], [30.1, 10, 0, 1.5], [80, 20.3, 15, 1.2], [140, 0, 30, 0.6]]


def edited(tmp_path, source, change):
    document = json.loads(source.read_text())
    change(document)
    (path := tmp_path / f"cell{len(list(tmp_path.iterdir()))}.json").write_text(json.dumps(document))
    return path


def section(number, **changes):
    return lambda document: document["sections"][number].update(changes)


def values(number, **changes):
    return lambda document: document["sections"][number]["values"].update(changes)


def more_resistive(document):
    for one in document["sections"]:
        one["Ra"] *= 5


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """The example's cell in today's format, with points in section 1."""
    folder = tmp_path_factory.mktemp("edits")
    dl.save_cell(dl.load_cell(STORED / "cell-v1.json"), folder / "plain.json")
    dl.save_cell(
        dl.load_cell(edited(folder, folder / "plain.json", section(1, points=POINTS))), folder / "cell.json"
    )
    return folder / "cell.json"


@pytest.mark.parametrize("end", [0, 1])
@pytest.mark.parametrize("points", [POINTS, []])
def test_areas_and_resistances_are_neuron_s(points, end):
    h = neuron()
    parent, child = h.Section(), h.Section()
    child.connect(parent(1), end)
    child.nseg, child.L, child.Ra = 4, 90, 110
    for segment in child:
        segment.diam = 1 + segment.x
    stored = {"L": 90, "Ra": 110, "end": end, "points": points, "values": {"diam": [s.diam for s in child]}}
    for point in points:
        h.pt3dadd(*point, sec=child)
    inner, found = [segment.ri() for segment in child], section_geometry(stored, 4)
    assert found["area"] == pytest.approx([segment.area() for segment in child], rel=1e-12)
    assert found["resistance"] == pytest.approx(
        [child(0).ri(), *inner] if end else [*inner, child(1).ri()], 1e-12
    )
    assert [found["L"], *found["diam"]] == pytest.approx([child.L, *(s.diam for s in child)], rel=1e-12)


def test_edits_take_effect_as_in_neuron(saved, tmp_path):
    changes = [
        more_resistive,
        section(0, L=25),
        section(1, nseg=3),
        section(1, points=POINTS[:-1]),
        section(8, nseg=9),
        values(7, diam=1.5),
        values(8, cm=2),
        section(2, parent=1, parent_x=0.3),
        lambda document: document["globals"].update(celsius=20),
        lambda document: document.update(holding=[{"section": 8, "x": 0.4, "current": 0.05}]),
    ]
    trial, path, somata = {"duration": 20, "stimuli": [dl.Step(2, 20, 0.5)]}, saved, []
    for change in changes:
        path = edited(tmp_path, path, change)
        cell = dl.load_cell(path, synapses=FEW)
        somata.append(dl.simulate(cell, precision="float64", **trial).soma)
    assert np.abs(np.diff(somata, axis=0)).max(axis=1).min() > 0.01
    np.testing.assert_allclose(
        somata[-1], dl.simulate(cell, backend="neuron", **trial).soma, atol=1e-7, rtol=0
    )


def test_an_edited_cell_is_saved_without_the_check_of_its_import(tmp_path):
    def is_checked(change):
        path = edited(tmp_path, STORED / "cell-v2.json", change)
        dl.save_cell(dl.load_cell(path), again := path.with_suffix(".again"))
        return "check" in json.loads(again.read_text())

    assert is_checked(lambda document: document.update(name="mine"))
    assert not is_checked(lambda document: (document.pop("start_for"), more_resistive(document)))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            section(0, area=[2000.0]),
            "area and resistance of section soma must follow from its Ra and its L and diam",
        ),
        (section(0, resistance=[1.0, 1.0]), "area and resistance of section soma must follow"),
        (section(1, L=300.0), r"L and diam of section dend\[5\] follow from its points"),
        (values(1, diam=2.0), "follow from its points"),
        (section(2, nseg=3), r"diam of section dend\[4\] must list 3 numbers"),
        (section(0, nseg=2.5), "In section soma, nseg must be a valid integer, not 2.5"),
        (section(0, points=[[0, 0, 0]] * 2), "Each point of section soma must be four numbers"),
        (values(0, diam=0), "section soma, diam.* must be greater than 0"),
        (lambda cell: cell["measured"].update(rheobase=0.2), 'edit the line "spiking"'),
        (section(0, ra=500), "'ra' is not a key of section soma"),
        (section(0, Ra="500"), "In section soma, Ra must be a valid number, not '500'"),
        (section(0, region="axon"), "in section soma has been edited that has no effect.*region"),
        (
            values(0, gbar_skk=0.1),
            "'gbar_skk' is not among the values of section soma. Did you mean 'gbar_sk'",
        ),
        (values(0, Ra=500), "'Ra' is not among the values"),
        (values(0, m_spike=0.5), 'Give it under "start"'),
        (values(0, half_sk=0.5), 'Give it under "globals"'),
        (values(2, gbar_sk=0.5), "Its mechanism sk is not inserted"),
        (values(0, cm=True), "In section soma, values.cm.* must be a valid number, not True"),
        (values(0, eca=100), "has no effect.*eca"),
        (values(0, ko=5), "has no effect.*ko"),
        (section(0, start={"m_spikes": 0.5}), "Did you mean 'm_spike'"),
        (lambda cell: cell.update(celsius=20), "'celsius' is not a key of the cell"),
        (
            lambda cell: cell.update(holding=[{"section": 0, "x": 0.5, "amp": 1}]),
            "'amp' is not a key of holding current 0. It may be one of current, section, x",
        ),
        (lambda cell: cell["spiking"].update(treshold=0), "Did you mean 'threshold'"),
        (lambda cell: cell["globals"].update(celcius=20), "Did you mean 'celsius'"),
        (
            lambda cell: cell["globals"].update(ko0_k_ion=5),
            "among the globals has been edited that has no effect",
        ),
        (lambda cell: cell["ions"].update(ca=1), "An ion's charge"),
        (
            lambda cell: cell["mechanisms"][0].update(
                source=cell["mechanisms"][0]["source"].replace("= g", "= 2 * g")
            ),
            "NEURON has its own",
        ),
        (lambda cell: cell["mechanisms"][0].update(text=""), "'text' is not a key of mechanism 0"),
    ],
)
def test_an_edit_that_could_not_take_effect_is_refused(saved, tmp_path, change, message):
    with pytest.raises(dl.InputError, match=message):
        dl.load_cell(edited(tmp_path, saved, change))


def test_a_key_that_is_given_twice_is_refused(saved, tmp_path):
    (path := tmp_path / "cell.json").write_text(saved.read_text().replace('"L":', '"Ra": 500, "L":', 1))
    with pytest.raises(dl.InputError, match="'Ra' is given twice"):
        dl.load_cell(path)


@pytest.mark.parametrize("change", [more_resistive, section(0, L=25), values(7, diam=1.5)])
def test_version_1_refuses_a_new_shape_with_a_cure_that_works(tmp_path, change):
    with pytest.raises(dl.InputError, match="delete its area and resistance"):
        dl.load_cell(path := edited(tmp_path, STORED / "cell-v1.json", change))

    def cure(document):
        for one in document["sections"]:
            one["nseg"] = len(one.pop("area"))
            del one["resistance"]

    dl.save_cell(dl.load_cell(STORED / "cell-v1.json"), anew := tmp_path / "anew.json")
    cured, expected = (read_model(edited(tmp_path, *how)) for how in ((path, cure), (anew, change)))
    for key in ("area", "resistance"):
        np.testing.assert_allclose(*(np.hstack([s[key] for s in one.sections]) for one in (cured, expected)))


def test_a_cell_of_version_1_keeps_its_digest_in_today_s_format(tmp_path):
    stored = (STORED / "imported-v1" / "result.json").read_text()
    dl.save_cell(dl.load_cell(STORED / "imported-v1" / "cell.json"), path := tmp_path / "cell.json")
    assert json.loads(path.read_text())["version"] == 2
    assert f'"imported": "{read_model(path).digest}"' in stored


def test_whole_numbers_may_be_written_with_a_point(saved, tmp_path):
    (path := tmp_path / "cell.json").write_text(json.dumps(json.loads(saved.read_text(), parse_int=float)))
    assert read_model(path) == read_model(saved)


def test_the_area_of_spines_is_kept_but_not_given_to_neuron(saved, tmp_path):
    def with_spines(document):
        del document["sections"][1]["checksums"]
        document["sections"][1]["area"][0] += 50

    cell, plain = (dl.load_cell(path, synapses=FEW) for path in (edited(tmp_path, saved, with_spines), saved))
    assert cell.compartments.area.sum() == pytest.approx(plain.compartments.area.sum() + 50)
    with pytest.raises(dl.InputError, match="setSpineArea"):
        dl.export(cell, tmp_path / "out")


@pytest.mark.parametrize("version", [1, 2])
def test_an_edited_cell_finds_the_teaching_current_of_the_same_change_in_python(tmp_path, version):
    cell, path = dl.load_cell(STORED / "cell-v1.json", synapses=FEW), STORED / "cell-v1.json"
    assert cell.spiking.teaching_current == json.loads(path.read_text())["spiking"]["teaching_current"]
    if version == 2:
        dl.save_cell(cell, path := tmp_path / "cell.json")
    leaky = dl.load_cell(edited(tmp_path, path, values(0, g_pas=2e-3)), synapses=FEW)
    assert leaky.spiking == cell.with_parameters(g_pas={"soma": 2e-3}).spiking
    assert leaky.spiking.teaching_current > 2 * cell.spiking.teaching_current


def test_a_stored_cell_of_version_2_starts_and_is_held_as_it_was():
    cell = dl.load_cell(STORED / "cell-v2.json")
    trace = dl.simulate(cell, duration=20, stimuli=[dl.Step(5, 20, 0.3)], precision="float64")
    # What NEURON 9.0.2 gives for cell-v2.hoc.
    assert trace.soma[[0, 200, 800]] == pytest.approx([-65.0, -71.9659181, -60.3890994], abs=1e-6)
