"""Files as other programs write them: every part is read, or said to be left out."""

import csv
import gzip
import re
import warnings

import numpy as np
import pytest
from helpers import DATA, TOY, cli, morphology_from_rows, poisson_spikes, swc_rows
from hypothesis import given, settings

import dendlearn as dl
from dendlearn.support import text

FILES = DATA / "morphologies"
with (FILES / "expected.csv").open() as file:
    EXPECTED = {row["file"]: row for row in csv.DictReader(file)}
OPTIONS = {"voxels-8nm.swc": {"scale": 0.008}}
WARNINGS = {
    "custom-axon.swc": "Taken as axon: 6 ",
    "all-type1.swc": "root was taken as the soma",
    "no-soma-type0.swc": r"root was taken as the soma.*0 with 160 µm \(100%\)",
    "single-point-stem.swc": "from the soma's centre",
    "axon-carrying-dendrite.swc": r"90 µm \(36%\) of dendrite were kept, with the 16 µm of axon",
}
TREE = "( (Dendrite) (10 0 0 2) (30 0 0 2) ( (30 60 0 1) | (110 0 0 1) ) )"  # 160 µm
OUTLINE = "(6 0 0 0) (0 6 0 0) (-6 0 0 0) (0 -6 0 0)"


def load(path, **options):
    """The morphology, and all its warnings as one text."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        morphology = dl.load_morphology(path, **options)
    return morphology, " ".join(str(one.message) for one in caught)


@pytest.fixture
def written(tmp_path):
    def write(name, content):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


def changed(name, *pairs):
    content = (FILES / name).read_text()
    for old, new in zip(pairs[::2], pairs[1::2], strict=True):
        assert old in content
        content = content.replace(old, new, 1)
    return content


@pytest.mark.parametrize("name", [name for name, row in EXPECTED.items() if row["sections"]])
def test_each_file_has_its_right_sections_and_length(name):
    morphology, said = load(FILES / name, **OPTIONS.get(name, {}))
    info = dl.morphology_info(morphology)
    assert info["sections"] == int(EXPECTED[name]["sections"])
    assert info["length_um"] == pytest.approx(int(EXPECTED[name]["length_um"]), abs=0.1)
    assert re.search(WARNINGS[name], said) if name in WARNINGS else said == ""


def test_custom_codes_are_named_with_their_lengths_and_can_be_explained():
    path = FILES / "custom-axon.swc"
    assert re.search(
        r"Taken as axon: 6 .*7 with 20 µm.*8 with 100 µm.*9 with 1,000 µm \(78%\).*--types", load(path)[1]
    )
    done = cli("morphology", "info", path, "--types", "6,7=axon, 8-9=axon")
    assert "axon, 1,120 µm (88%)" in done.stdout
    assert "2 basal branches carry synapses (sections 2, 3)" in done.stdout
    assert done.stderr == ""
    apical = dl.load_morphology(path, types={6: "apical", 7: "dendrite", 8: "dendrite", 9: "axon"})
    assert (apical.sections[-1].region, apical.sections[-1].length) == ("apical", 120)


def test_a_study_can_explain_type_codes():
    from dendlearn.training.studies.recipes import cell_from

    assert cell_from({"morphology": FILES / "custom-axon.swc", "types": "6-9=axon"}).morphology.length == 160
    with pytest.raises(dl.InputError, match="--types must look like"):
        dl.plan_sweep({"types": "6"})


@pytest.mark.parametrize(
    ("types", "message"),
    [("6=axxon", "Did you mean 'axon'"), ("9-6=axon", "must look like"), ("6=axon,6=soma", "two meanings")],
)
def test_a_wrong_explanation_of_codes_is_refused(types, message):
    with pytest.raises(dl.InputError, match=message):
        dl.load_morphology(TOY, types=types)


def test_a_file_in_voxels_is_given_each_unit_that_fits():
    with pytest.raises(dl.InputError, match=r"--scale 0.001.*--scale 0.004.*110 µm with --scale 0.008"):
        dl.load_morphology(FILES / "voxels-8nm.swc")
    with pytest.raises(dl.InputError, match=r"unusual.*110 µm with --scale 0.008.*--allow-size"):
        dl.load_morphology(FILES / "voxels-8nm.swc", scale=0.001)
    assert dl.load_morphology(FILES / "voxels-8nm.swc", scale=0.001, allow_size=True).length == 20


@pytest.mark.parametrize("name", ["cell.hoc", "cell.txt"])
def test_a_hoc_file_is_pointed_to_import_and_never_run(written, tmp_path, name):
    path = written(name, changed("cell.hoc") + f'\nwopen("{tmp_path / "ran"}")\n')
    with pytest.raises(dl.InputError, match=f"'dendlearn import .*{name} --out cell.json'"):
        dl.load_morphology(path)
    assert not (tmp_path / "ran").exists()


def test_the_axon_that_carries_a_dendrite_has_no_synapses_and_is_simulated_as_in_neuron():
    cell = dl.Cell(load(FILES / "axon-carrying-dendrite.swc")[0], synapses=dl.Placement(branches="all"))
    (axon,) = (number for number, one in enumerate(cell.morphology.sections) if one.region == "axon")
    assert set(cell.synapses.section) == {1, 2, 3, axon + 1}
    assert cell.morphology.left_out == {"axon": 186}
    spikes = poisson_spikes(cell, 2, 40)
    ours, neuron = (
        dl.simulate(cell, spikes, 40, block_spikes=True, backend=b).soma for b in ("numba", "neuron")
    )
    np.testing.assert_allclose(ours, neuron, atol=0.02)


@pytest.mark.parametrize(
    ("added", "message", "left_out"),
    [
        (
            "40 3 200 0 0 1 -1\n41 3 310 0 0 1 40",
            r"110 µm \(20%\) of dendrite were left out",
            "loose dendrites",
        ),
        (
            "40 0 200 0 0 1 -1\n41 0 310 0 0 1 40",
            r"110 µm \(20%\) of dendrite were left out",
            "loose dendrites",
        ),
        (
            "40 3 0 0 117 1 1\n41 3 0 0 117 1 40",
            r"far from the soma, so 110 µm \(20%\)",
            "gaps between soma and stems",
        ),
        ("40 1 0 0 150 1 1", r"up to 150 µm .* 110 µm \(20%\)", "soma points far from the soma"),
    ],
)
def test_losing_over_a_tenth_of_the_dendrite_is_refused_unless_allowed(written, added, message, left_out):
    path = written("cell.swc", TOY.read_text() + added)
    with pytest.raises(dl.InputError, match=r"line \d+: 110 µm \(20%\) of the dendrite .*--allow-loss"):
        dl.load_morphology(path)
    morphology, said = load(path, allow_loss=True)
    assert re.search(message, said)
    assert dl.morphology_info(morphology)["left_out_um"] == {"axon": 30, left_out: 110}


def test_losses_add_up_and_commands_and_studies_can_allow_them(written):
    from dendlearn.training.studies.recipes import cell_from

    loose = TOY.read_text() + "40 3 200 0 0 1 -1\n41 3 245 0 0 1 40\n"
    assert "45 µm (9%)" in load(written("less.swc", loose))[1]
    path = written("more.swc", loose + "42 3 0 0 52 1 1\n43 3 0 0 52 1 42")
    with pytest.raises(dl.InputError, match=r"90 µm \(17%\).*not joined.*far from the soma"):
        dl.load_morphology(path)
    assert "loose dendrites, 45 µm" in cli("morphology", "info", path, "--allow-loss").stdout
    with pytest.warns(dl.DendlearnWarning):
        assert (
            cell_from({"morphology": path, "allow_loss": True}).morphology.left_out["loose dendrites"] == 45
        )


def star(*trees, dendrite=3):
    """A soma with three dendrites of 100 µm, and for each `(code, radius, length, parent)` a straight tree."""
    rows = ["1 1 0 0 0 6 -1"]
    for number, (code, radius, length, parent) in enumerate([*[(dendrite, 0.5, 100, 1)] * 3, *trees], 1):
        x, y = np.cos(number), np.sin(number)
        rows.append(f"{2 * number} {code} {8 * x} {8 * y} 0 {radius} {parent}")
        rows.append(f"{2 * number + 1} {code} {(8 + length) * x} {(8 + length) * y} 0 {radius} {2 * number}")
    return "\n".join(rows)


@pytest.mark.parametrize(
    ("content", "length"),
    [
        pytest.param(star((7, 0.15, 250, 1)), 300, id="thin and far"),
        pytest.param(star((7, 0.45, 450, 1)), 300, id="a long fibre"),
        pytest.param(star((0, 0.15, 250, 1), dendrite=0), 300, id="no codes at all"),
        pytest.param(star((7, 0.15, 900, 2)), 300, id="from a dendrite's base"),
        pytest.param(star((0, 1.5, 250, 1), dendrite=0), 550, id="a thick trunk"),
        pytest.param(star((7, 0.5, 90, 1), (2, 0.2, 50, 1)), 390, id="beside the marked axon"),
        pytest.param(star((7, 0.5, 90, 1), (8, 0.1, 900, 1)), 390, id="beside the axon that was found"),
        pytest.param(star(dendrite=7), 300, id="a code that all stems share"),
    ],
)
def test_the_shape_settles_whether_an_unmarked_tree_is_axon(written, content, length):
    assert load(written("cell.swc", content))[0].length == pytest.approx(length)


@pytest.mark.parametrize(
    "trees", [[(7, 0.5, 90, 1)], [(7, 0.35, 250, 1)], [(7, 1.5, 250, 1)], [(7, 0.1, 900, 1), (2, 0.2, 50, 1)]]
)
def test_a_tree_that_may_be_axon_is_refused_until_its_code_is_explained(written, trees):
    path = written("cell.swc", star(*trees))
    with pytest.raises(dl.InputError, match=r"line 8: .*may be an axon.*--types 7=axon.*--types 7=dendrite"):
        dl.load_morphology(path)
    lengths = [dl.load_morphology(path, types=f"7={meaning}").length for meaning in ("axon", "dendrite")]
    assert lengths == pytest.approx([300, 300 + trees[0][2]])


def test_a_doubtful_tree_that_shares_its_code_is_marked_by_its_first_line(written):
    content = star((0, 0.35, 250, 1), dendrite=0)
    with pytest.raises(dl.InputError, match=r"line 8: .*in SWC with type 2"):
        dl.load_morphology(written("cell.swc", content))
    assert load(written("cell.swc", content.replace("\n8 0 ", "\n8 2 ")))[0].length == pytest.approx(300)


def test_a_dendrite_is_not_dropped_with_the_unmarked_axon_that_it_carries(written):
    with pytest.raises(dl.InputError, match="may be an axon"):
        dl.load_morphology(written("cell.swc", star((0, 0.15, 900, 2), dendrite=0)))


def test_a_thin_tip_is_not_taken_for_the_soma(written):
    content = "1 0 0 0 0 0.3 -1\n2 0 90 0 0 0.5 1\n3 0 99 0 0 6 2\n4 0 108 0 0 0.5 3\n5 0 198 0 0 0.5 4"
    with pytest.raises(dl.InputError, match=r"line 3: no soma is marked.*type 1"):
        dl.load_morphology(written("cell.swc", content))
    assert load(written("cell.swc", content.replace("3 0 99", "3 1 99")))[0].length == 180
    with pytest.raises(dl.InputError, match="line 1: no soma is marked"):  # radii that say nothing
        dl.load_morphology(written("cell.swc", re.sub(r" (0\.[35]|6) ", " 1 ", content)))


@pytest.mark.filterwarnings("ignore::dendlearn.DendlearnWarning")
@settings(max_examples=100)
@given(swc_rows(mixed=True))
def test_all_that_was_traced_is_either_kept_or_counted_as_left_out(tmp_path_factory, rows):
    morphology, place = morphology_from_rows(tmp_path_factory.mktemp("swc"), rows), np.array(rows)[:, 2:5]
    traced = sum(np.linalg.norm(place[row[0] - 1] - place[row[6] - 1]) for row in rows if row[6] > 1)
    from_centre = [one for one in morphology.sections[1:] if one.parent == 0 and not one.points[0].any()]
    kept = sum(one.length for one in morphology.sections) - sum(one.arc[1] for one in from_centre)
    assert kept + morphology.left_out.get("axon", 0) == pytest.approx(traced)
    simulated = {tuple(point) for one in morphology.sections for point in one.points}
    assert {row[2:5] for row in rows if row[1] in (3, 4)} <= simulated


@pytest.mark.parametrize("code", [2, 3, 5])
def test_a_file_of_any_single_type_is_a_tree_of_dendrites(written, code):
    path = written("cell.swc", re.sub(r"(?m)^(\d) 1 ", rf"\1 {code} ", changed("all-type1.swc")))
    morphology, said = load(path)
    assert morphology.length == 160
    assert "root was taken as the soma" in said


def test_a_cell_with_an_axon_alone_is_not_emptied_quietly(written):
    morphology, said = load(written("cell.swc", "1 1 0 0 0 6 -1\n2 2 9 0 0 1 1\n3 2 99 0 0 1 2"))
    assert morphology.length == 0
    assert "its axon, 90 µm (100%), was left out" in said


@pytest.mark.parametrize(
    "soma",
    [
        f'("Soma" (Color Red) {OUTLINE})',
        f'("Cell Body" (Closed) {OUTLINE}) ("Pia" (500 500 0 1) (600 500 0 1) (700 500 0 1))',
        f'("soma 1" {OUTLINE}) ; (a remark\n("Somatosensory" (500 500 0 1) (600 500 0 1) (700 500 0 1))',
        f'("Outline 3" (CellBody) {OUTLINE})',
        f"((CellBody) {OUTLINE})",
    ],
)
def test_a_neurolucida_soma_may_have_other_names(written, soma):
    morphology, said = load(written("cell.asc", f"{soma}\n{TREE}"))
    assert (morphology.length, said) == (160, "")
    np.testing.assert_allclose(morphology.sections[0].points, 0)


def test_neurolucida_trees_without_a_soma_or_a_type_are_kept(written):
    morphology, said = load(
        written("cell.asc", f"{TREE}\n( (Color Red) (-10 0 0 1) (-50 0 0 1) )"), types="0=dendrite"
    )
    assert morphology.length == 200
    assert "put between 2 roots" in said
    with pytest.warns(dl.DendlearnWarning), pytest.raises(dl.InputError, match=r"40 µm \(20%\) of type 0"):
        dl.load_morphology(written("cell.asc", f"{TREE}\n( (Color Red) (-10 0 0 1) (-50 0 0 1) )"))


def test_spines_and_markers_in_neurolucida_xml_are_not_dendrite(written):
    extra = '<spine><point x="0" y="9" z="0" d="1"/></spine><marker><point x="5" y="5" z="0" d="1"/></marker>'
    axon = '<tree type="Axon"><point x="-9" y="0" z="0" d="1"/><point x="-99" y="0" z="0" d="1"/></tree>'
    content = changed(
        "neurolucida.xml",
        "<branch",
        extra + "<branch",
        "</mbf>",
        axon + "</mbf>",
        "Dendrite",
        "Apical Dendrite",
    )
    morphology, said = load(written("cell.xml", content.encode("utf-16")))
    assert (morphology.length, morphology.left_out, said) == (160, {"axon": 90}, "")
    assert {section.region for section in morphology.sections[1:]} == {"apical"}


def test_a_neuroml_segment_is_attached_part_way_along_its_parent_and_keeps_its_own_length(written):
    side = (
        '<segment id="4"><parent segment="3" fractionAlong="0.25"/><proximal x="0" y="9" z="0" diameter="1"/>'
        '<distal x="0" y="9" z="30" diameter="1"/></segment>'
        '<segmentGroup id="side"><member segment="4"/></segmentGroup>'
        '<segmentGroup id="apical_dendrites"><include segmentGroup="side"/></segmentGroup>'
    )
    morphology, said = load(written("cell.nml", changed("cell.nml", "</morphology>", side + "</morphology>")))
    found = sorted((round(one.length), one.region) for one in morphology.sections[1:])
    assert (found, said) == ([(20, "basal"), (20, "basal"), (30, "apical"), (60, "basal"), (60, "basal")], "")


def with_span(tag, **ends):
    inside = "".join(f'<{end.rstrip("_")} segment="{segment}"/>' for end, segment in ends.items())
    group = f'<segmentGroup id="apical_dendrites"><{tag}>{inside}</{tag}></segmentGroup>'
    return changed("cell.nml", "</morphology>", group + "</morphology>")


@pytest.mark.parametrize("tag", ["path", "subTree"])
@pytest.mark.parametrize(
    ("ends", "apical"),
    [({"from_": 3, "to": 3}, 80), ({"from_": 2}, 60), ({"from_": 1}, 160)],
)
def test_a_neuroml_group_may_be_a_path_or_a_subtree(written, tag, ends, apical):
    morphology, _ = load(written("cell.nml", with_span(tag, **ends)))
    assert sum(one.length for one in morphology.sections if one.region == "apical") == apical


@pytest.mark.parametrize("tag", ["path", "subTree"])
@pytest.mark.parametrize("ends", [{"from_": 1, "to": 3}, {"to": 3}])
def test_a_neuroml_path_leaves_out_its_side_branches(written, tag, ends):
    content = with_span(tag, **ends).replace("apical_dendrites", "axon_group")
    morphology, _ = load(written("cell.nml", content))
    assert (morphology.length, morphology.left_out) == (60, {"axon": 80})


def test_a_neuroml_cell_s_channels_are_not_dropped_quietly(written):
    path = written("cell.nml", changed("cell.nml", "</cell>", '<biophysicalProperties id="b"/></cell>'))
    assert "only the shape is read" in load(path)[1]


@pytest.mark.parametrize("name", ["soma-stack.asc", "cell.nml", "neurolucida.xml"])
def test_any_text_format_may_be_packed(written, name):
    morphology = dl.load_morphology(written(f"{name}.gz", gzip.compress((FILES / name).read_bytes())))
    assert (morphology.name, morphology.length) == (name.partition(".")[0], 160)


ENTITY = '<!DOCTYPE neuroml [<!ENTITY a SYSTEM "other.txt">]><neuroml'
SECOND = '("CellBody" (CellBody) (20 0 0 0) (30 0 0 0) (25 5 0 0))'


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.nml", changed("cell.nml", "<neuroml", ENTITY), "line 1: a DOCTYPE"),
        ("a.nml", changed("cell.nml")[:500], "line 6: not valid XML"),
        ("a.nml", changed("cell.nml", 'segment="1"', 'segment="7"'), "line 5: segment 2 has the parent 7"),
        ("a.nml", changed("cell.nml", 'parent segment="0"', 'parent segment="2"'), "line 4: .*loop"),
        ("a.nml", changed("cell.nml", 'y="60"', 'y="far"'), "line 5: y is 'far'"),
        ("a.nml", changed("cell.nml", "</cell>", "</cell><cell><morphology/></cell>"), "a second cell"),
        (
            "a.nml",
            '<neuroml><include href="cell.nml"/></neuroml>',
            "If it includes the cell's file, give that",
        ),
        ("a.nml", with_span("path", from_=2, to=3), "segment 3 does not hang from segment 2"),
        ("a.nml", with_span("subTree", to=9), "names segment 9"),
        ("a.nml", with_span("path"), "neither <from> nor <to>"),
        ("a.xml", "<svg/>", "begins with <svg>"),
        (
            "a.asc",
            f'("Soma" {OUTLINE})\n{SECOND.replace(" (CellBody)", "")}\n{TREE}',
            "line 2: a second soma",
        ),
        ("a.asc", f'("Soma"\n{OUTLINE})\n{TREE[:-6]}', r"MorphIO cannot read it \(line 3"),
        ("a.asc", "((Dendrite)" + "(0 0 0 1)(" * 100_000, "more than 2,000 times"),
        ("a.asc", "; nothing", "neither a soma nor a dendrite"),
        ("a.swc.gz", (FILES / "packed.swc.gz").read_bytes()[:-9], "cut off or damaged"),
        ("a.json", (DATA / "stored" / "cell-v1.json").read_text(), "Give it as --cell"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_a_file_that_cannot_be_read_is_refused_in_our_own_words(written, name, content, message):
    with pytest.raises(dl.InputError, match=f"{name}.*{message}") as caught:
        dl.load_morphology(written(name, content))
    assert not re.search(r"\$STRING|\x1b", str(caught.value))


def test_packed_files_and_xml_stay_within_the_limits(written, monkeypatch):
    with pytest.raises(dl.InputError, match="limit of 2,000,000 points"):
        dl.load_morphology(written("a.xml.gz", gzip.compress(b"<mbf>" + b"<a>" * 10_000_010, 1)))
    monkeypatch.setattr(text, "MAX_FILE_BYTES", 3_000_000)
    with pytest.raises(dl.InputError, match="unpacked, it is larger than the limit of 3 MB"):
        dl.load_morphology(written("a.swc.gz", gzip.compress(b" " * 4_000_000)))


def test_hdf5_with_double_precision_is_read_without_the_library_s_remarks(toy, tmp_path, capfd):
    import h5py

    with h5py.File(tmp_path / "cell.h5", "w") as file:
        file["points"] = np.array(
            [[6, 0, 0, 0], [0, 6, 0, 0], [-6, -6, 0, 0], [9, 0, 0, 2], [99, 0, 0, 2]], float
        )
        file["structure"] = np.array([[0, 1, -1], [3, 3, 0]], np.int32)
    assert dl.load_morphology(tmp_path / "cell.h5").length == 90
    assert capfd.readouterr() == ("", "")
