"""Which sections of an imported cell are axon, and which are dendrites."""

import json

import pytest
from helpers import DATA

import dendlearn as dl
from dendlearn.cell.imported import ImportedModel
from dendlearn.cell.regions import regions_by_tree, with_regions
from dendlearn.simulators.importing.sections import variable_names
from dendlearn.training.studies.recipes import cell_from

STORED = json.loads((DATA / "stored" / "cell-v1.json").read_text())


def document(tree):
    """From words such as "fibre<ais", each a section and the earlier one that it hangs from."""
    names = ["soma", *(word.partition("<")[0] for word in tree.split())]
    parents = [-1, *(names.index(word.partition("<")[2] or "soma") for word in tree.split())]
    sections = [
        STORED["sections"][-1 if parent >= 0 else 0] | {"name": name, "parent": parent}
        for name, parent in zip(names, parents, strict=True)
    ]
    regions = regions_by_tree(sections)
    return STORED | {"sections": [s | {"region": r} for s, r in zip(sections, regions, strict=True)]}


@pytest.mark.parametrize(
    ("tree", "expected"),
    [
        ("dend ais fibre<ais twig<fibre", "basal axon axon axon"),
        ("hilock aa_0<hilock pf_0<aa_0", "axon axon axon"),
        ("stem narrow<stem axon<narrow p0", "axon axon axon basal"),
        ("stem axon<stem twig<stem", "basal axon basal"),
        ("hillock dend<hillock twig<dend secden<hillock", "axon basal basal basal"),
        ("dend axon<dend", "basal axon"),
        ("apic dend<apic twig<dend apical_collateral<apic basal<apic", "apical apical apical apical basal"),
        ("user5 user6<user5 apical_dendrite<user5 axon<user5", "apical apical apical axon"),
        ("priden electrode<priden tuftden<priden", "apical other apical"),
        ("seal elec<seal selected", "other other basal"),
        ("dend_node twig<dend_node axon_trunk soma[1] p1<soma[1]", "basal basal axon soma basal"),
    ],
)
def test_a_section_whose_name_says_nothing_goes_with_its_neighbours(tree, expected):
    assert [section["region"] for section in document(tree)["sections"]] == ["soma", *expected.split()]


@pytest.mark.parametrize(
    ("regions", "expected"),
    [
        ({"cable": "axon"}, "basal basal basal axon axon basal"),
        ({"Cell[0].dend[1]": "axon"}, "basal axon axon basal basal basal"),
        (["dend=apical", "dend[2]=other"], "apical apical other basal basal basal"),
        ("*=axon, 1=basal", "basal axon axon axon axon axon"),
        ({4: "apical"}, "basal basal basal apical apical apical"),
        ({"cable": "soma"}, "basal basal basal soma basal basal"),
    ],
)
def test_a_region_that_is_set_passes_down_the_tree(regions, expected):
    model = ImportedModel(document("dend[0] dend[1] dend[2]<dend[1] cable twig<cable dendrite<cable"))
    found = [section["region"] for section in with_regions(model, regions).sections]
    assert found == ["soma", *expected.split()]


@pytest.mark.parametrize(
    ("regions", "message"),
    [
        ({"fiber": "axon"}, "No section is called 'fiber'. Did you mean 'fibre'"),
        ({7: "axon"}, "numbered from 0 to 1"),
        ({"fibre": "axonal"}, "Did you mean 'axon'"),
        ({"axon": ["fibre"]}, "The region of 'axon' must be one of"),
        (["fibre"], "SECTIONS=REGION"),
        ({"soma": "axon"}, "--soma"),
        (3, "must be a dict"),
    ],
)
def test_a_region_that_cannot_be_set_is_refused(regions, message):
    with pytest.raises(dl.InputError, match=message):
        with_regions(ImportedModel(document("fibre")), regions)


def synapses_by_name(cell):
    return {cell.morphology.sections[number].name for number in cell.synapses.section}


def test_the_axon_of_a_version_1_cell_is_completed_unless_the_user_says_otherwise(tmp_path):
    old = document("dend ais fibre<ais node<ais twig<node")
    for section in old["sections"][3:]:  # as that release named them, and with `node` edited by the user
        section["region"] = "basal"
    (path := tmp_path / "old.json").write_text(json.dumps(old))
    with pytest.warns(dl.DendlearnWarning, match="now get no synapses"):
        assert synapses_by_name(dl.load_cell(path)) == {"dend", "twig"}
    kept = dl.load_cell(path, regions={"fibre": "basal"})
    assert kept.biophysics.imported == ImportedModel(old)
    dl.save_cell(kept, tmp_path / "new.json")
    assert synapses_by_name(dl.load_cell(tmp_path / "new.json")) == {"dend", "fibre", "twig"}


def test_a_command_takes_regions_for_an_imported_cell_alone():
    path = DATA / "stored" / "cell-v1.json"
    cell = cell_from({"cell": path, "region": ["dend=other"]})
    assert {name[:4] for name in synapses_by_name(cell)} == {"apic"}
    with pytest.raises(dl.InputError, match="use --types"):
        cell_from({"region": ["dend=other"]})


def test_a_section_without_a_name_goes_by_its_variable():
    h = pytest.importorskip("neuron").h

    class Parts:
        def __init__(self):
            self.soma, self.axon, self.thing = h.Section(), h.Section(), h.Section()
            self.apicals = [h.Section(), h.Section()]
            self.dend = self.apicals[-1]  # as a loop leaves it

    parts = Parts()
    found = variable_names([parts.soma, parts.thing, parts.axon, *parts.apicals])
    assert found == {0: "soma", 2: "axon", 3: "apicals[0]", 4: "apicals[1]"}
