"""A stored kernel or run keeps matching its cell, and no other, whatever becomes of the defaults."""

from dataclasses import fields

import pytest
from helpers import DATA, shared

import dendlearn as dl
from dendlearn.cell.biophysics import PUBLISHED
from dendlearn.cell.cell import fingerprint, imported_model, membrane_kind
from dendlearn.cell.spiking import PUBLISHED_SPIKING

STORED = DATA / "stored"
# As in the files in kernels/.
SHIPPED = {"active": "aefbbed6b14ea815", "passive": "77ebe2ac3a82ebde", "point": "793fed71cf12ad4f"}


@pytest.fixture(params=["today's defaults", "other defaults"])
def any_defaults(request, monkeypatch):
    if request.param == "other defaults":
        change_defaults(monkeypatch)


def change_defaults(monkeypatch):
    changes = {
        dl.Biophysics: {"time_constant": 12.0, "dt": 0.05},
        dl.Spiking: {"threshold": -10.0, "block_dendrites": True},
    }
    for kind, defaults in changes.items():
        for name, value in defaults.items():
            monkeypatch.setitem(kind.__init__.__wrapped__.__kwdefaults__, name, value)
            monkeypatch.setattr(kind, name, value)
    assert (dl.Biophysics().time_constant, dl.Spiking().threshold) == (12, -10)


def published_cell(morphology, model="active"):
    return dl.Cell(morphology, model, biophysics=dl.Biophysics(time_constant=10, dt=0.1))


@pytest.mark.parametrize("model", SHIPPED)
def test_the_paper_s_cell_has_the_fingerprint_of_its_shipped_kernel(any_defaults, model):
    cell = published_cell(dl.load_morphology(), model)
    assert (fingerprint(cell), cell.spiking.threshold) == (SHIPPED[model], 0)


def test_the_paper_s_own_morphology_has_the_fingerprint_of_its_shipped_kernel(allen):
    branches = dl.read_branches(shared("reference/sections-502359001.csv"), allen)
    assert fingerprint(dl.Cell(allen, synapses=dl.Placement(branches=branches))) == "f9454dc886bef094"


@pytest.mark.parametrize(
    ("name", "stored"),
    [("run-v1", "3d7e0743e4c41cc8"), ("changed-v1", "e8bffb4837fc16c5"), ("imported-v1", "ae096cab52533853")],
)
def test_a_stored_run_s_cell_has_the_fingerprint_that_it_was_stored_with(any_defaults, name, stored):
    assert fingerprint(dl.load_run(STORED / name).cell) == stored


def test_an_imported_model_has_the_digest_that_its_run_holds(any_defaults, tmp_path):
    # A copy, since a file that has been read is kept.
    (path := tmp_path / "cell.json").write_text((STORED / "imported-v1" / "cell.json").read_text())
    assert imported_model(dl.load_cell(path)).digest == "5132d6365189a1df"


def test_a_cell_with_other_defaults_is_not_taken_for_the_paper_s(monkeypatch):
    change_defaults(monkeypatch)
    morphology = dl.load_morphology()
    assert membrane_kind(dl.Cell(morphology)).is_stale()
    for biophysics in (
        dl.Biophysics(spiking=published_cell(morphology).spiking),
        dl.Biophysics(time_constant=10, dt=0.1, spiking=dl.Spiking()),
    ):
        assert fingerprint(dl.Cell(morphology, biophysics=biophysics)) != SHIPPED["active"]


def test_every_field_has_a_value_that_fingerprints_leave_out():
    assert {one.name for one in fields(dl.Biophysics)} == PUBLISHED.keys()
    assert {one.name for one in fields(dl.Spiking)} == PUBLISHED_SPIKING.keys()
