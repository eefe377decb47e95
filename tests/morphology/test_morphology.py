import csv
import pickle
import warnings

import numpy as np
import pytest
from helpers import DATA, TOY, morphology_from_rows, poisson_spikes, read_csv, shared, swc_rows
from hypothesis import given
from hypothesis import strategies as st

import dendlearn as dl
from dendlearn.cell.cell import fingerprint
from dendlearn.morphology.swc import format_swc
from dendlearn.morphology.synthetic import grow_pyramidal_cell

with (DATA / "swc" / "expected.csv").open() as file:
    EXPECTED = list(csv.DictReader(file))
REFUSALS = {
    "nanometres.swc": r"nanometres.*--scale 0.001",
    "missing-parent.swc": r"line 7: parent 99999",
    "loop.swc": r"line [34]: .*loop",
    "cut-off.swc": r"line 31: 4 values",
    "web-page.swc": "not an SWC file",
}


@pytest.mark.parametrize("row", EXPECTED, ids=lambda row: row["file"])
def test_each_way_of_saving_a_cell_is_read_or_refused_as_expected(row):
    path = DATA / "swc" / row["file"]
    if row["expected"].startswith("refuse"):
        with pytest.raises(dl.InputError, match=f"{row['file']}.*{REFUSALS[row['file']]}"):
            dl.load_morphology(path)
        return
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        info = dl.morphology_info(dl.load_morphology(path))
    assert (info["sections"], info["length_um"]) == (
        int(row["sections"]),
        pytest.approx(int(row["length_um"])),
    )
    assert caught or "warn" not in row["expected"]


def test_scale_turns_nanometres_into_the_clean_cell(toy):
    assert dl.load_morphology(DATA / "swc" / "nanometres.swc", scale=0.001).digest == toy.digest


@pytest.mark.parametrize(
    "resave",
    [
        lambda text: text.encode("utf-16"),
        lambda text: text.replace("\n", "\r").encode(),
        lambda text: ("id,type,x,y,z,r,parent\n" + text.replace(" ", ",")).encode(),
        lambda text: text.replace(" ", ";").replace(".", ",").encode(),
        lambda text: ("# µm\n" + text.replace("\n", " 0 label\n")).encode("cp1252"),
    ],
)
def test_encodings_separators_and_extra_columns_do_not_change_the_cell(resave, toy, tmp_path):
    (tmp_path / "cell.swc").write_bytes(resave(TOY.read_text()))
    assert dl.load_morphology(tmp_path / "cell.swc").digest == toy.digest


@pytest.mark.parametrize(
    ("first", "last", "message"),
    [
        ("", '3,3,"1,200",0,0,1,2', "line 4: '3 3 1,200 0 0 1 2' is not seven finite numbers"),
        ("", "3,3,1200,,0,1,2,1", "line 4: .*is not seven finite numbers"),
        ("id,type,y,x,z,radius,parent", "3,3,1200,0,0,1,2", "line 1: .*not in SWC's order"),
        ("id,parent_id,x,y,z,radius,type", "3,3,1200,0,0,1,2", "line 1: .*not in SWC's order"),
    ],
)
def test_a_spreadsheet_s_value_is_never_read_as_another_column_s(first, last, message, tmp_path):
    with pytest.raises(dl.InputError, match=message):
        morphology_from_rows(tmp_path, [[first], ["1,1,0,0,0,6,-1"], ["2,3,9,0,0,1,1"], [last]])


def test_a_spreadsheet_may_group_thousands_with_spaces(tmp_path):
    (tmp_path / "cell.swc").write_bytes("1;1;0;0;0;6;-1\n2;3;9,5;0;0;1;1\n3;3;1\xa0200;0;0;1;2".encode())
    assert dl.load_morphology(tmp_path / "cell.swc").length == 1190.5


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([(1, 1, 0, 0, 0, 5, -1), (1, 3, 9, 0, 0, 1, 1)], "line 2: id 1 is also on line 1"),
        ([(1, 1, 0, 0, 0, 5, -1), (2, 3, "nan", 0, 0, 1, 1)], "line 2: .*finite"),
        ([(1, 1, 0, 0, 0, 5, -1), (2, 1, 500, 0, 0, 5, -1)], "line 2: a second soma"),
    ],
)
def test_ambiguous_files_are_refused_with_the_line(rows, message, tmp_path):
    with pytest.raises(dl.InputError, match=message):
        morphology_from_rows(tmp_path, rows)


@pytest.mark.filterwarnings("ignore::dendlearn.DendlearnWarning")
@given(swc_rows(mixed=True), st.integers(0, 1000))
def test_renumbering_reordering_and_resaving_never_change_the_simulated_cell(tmp_path_factory, rows, seed):
    folder, rng = tmp_path_factory.mktemp("swc"), np.random.default_rng(seed)
    ids = dict(enumerate((3 * rng.permutation(len(rows)) + 5).tolist(), start=1)) | {-1: -1}
    shuffled = [(ids[rows[n][0]], *rows[n][1:6], ids[rows[n][6]]) for n in rng.permutation(len(rows))]
    morphologies = [morphology_from_rows(folder, rows), morphology_from_rows(folder, shuffled)]
    morphologies.append(morphology_from_rows(folder, [[format_swc(morphologies[1])]]))
    placement = dl.Placement(branches="all", excitatory=30, inhibitory=7, excitatory_weight=0.6)
    cells = [dl.Cell(morphology, synapses=placement) for morphology in morphologies]
    traces = [dl.simulate(cell, poisson_spikes(cell, 30, 20), 20).soma for cell in cells]
    assert len({fingerprint(cell) for cell in cells}) == 1
    np.testing.assert_allclose(traces[1:], [traces[0]] * 2, atol=1e-3)


def test_a_compartment_of_a_cone_has_the_cone_s_mean_radius(tmp_path):
    cone = morphology_from_rows(
        tmp_path, [(1, 1, 0, 0, 0, 5, -1), (2, 3, 0, 0, 0, 2, 1), (3, 3, 35, 0, 0, 1, 2)]
    )
    compartments = dl.Cell(cone, "point", synapses=dl.Placement(excitatory_weight=0.6)).compartments
    np.testing.assert_allclose(compartments.radius, [10, 1.875, 1.625, 1.375, 1.125])
    np.testing.assert_allclose(compartments.length, [20, *[8.75] * 4])


@pytest.mark.parametrize(
    ("specimen", "compartments", "area"), [(502359001, 463, 10041.7), (521409057, 511, 7904.3)]
)
def test_allen_cells_have_the_published_sections(specimen, compartments, area):
    morphology = dl.load_morphology(shared(f"morphologies/{specimen}-smoothed.swc"))
    table = read_csv(shared(f"reference/sections-{specimen}.csv"))
    assert [section.parent for section in morphology.sections[1:]] == table["parent"].tolist()
    np.testing.assert_allclose([s.length for s in morphology.sections[1:]], table["length_um"], atol=0.006)
    info = dl.morphology_info(morphology)
    assert (info["compartments"], info["area_um2"]) == (compartments, pytest.approx(area, rel=5e-4))


def test_the_bundled_cell_is_the_generator_s_and_says_that_it_is_synthetic(tmp_path):
    bundled = dl.load_morphology()
    assert bundled.digest == grow_pyramidal_cell(seed=0).digest
    assert "(synthetic)" in morphology_from_rows(tmp_path, [[format_swc(bundled)]]).label


def test_the_bundled_cell_s_size_is_that_of_the_two_allen_cells():
    info = dl.morphology_info(dl.load_morphology())
    assert 79 <= info["sections"] <= 103
    assert 463 <= info["compartments"] <= 511
    assert 7904 <= info["area_um2"] <= 10042
    assert info["length_um"] == pytest.approx((4075 + 4441) / 2, rel=0.1)


def test_a_cache_that_is_filled_while_a_morphology_is_sent_to_a_worker_does_no_harm():
    class Interrupting(str):
        def __reduce__(self):
            return str, (morphology.digest,)

    morphology = dl.Morphology(Interrupting(), dl.load_morphology().sections)
    assert pickle.loads(pickle.dumps(morphology)).name == morphology.digest
