"""What went wrong with versions that were once allowed. `make test-lowest` runs all tests on the bounds."""

import sys

import pytest
from helpers import cli
from lowest import lowest_versions
from packaging.requirements import Requirement

import dendlearn as dl

PINS = {pin.name: pin for pin in map(Requirement, lowest_versions("cluster", "nwb", "pandas", "xlsx"))}


def test_every_dependency_has_a_lowest_version_to_be_tested_with():
    assert [name for name, pin in PINS.items() if [one.operator for one in pin.specifier] != ["=="]] == []


@pytest.mark.parametrize(("name", "broken"), [("morphio", "3.3.8"), ("typer", "0.17.0"), ("pynwb", "2.8.3")])
def test_versions_that_are_known_to_fail_are_not_allowed(name, broken):
    assert not Requirement(str(PINS[name]).replace("==", ">=")).specifier.contains(broken)


def test_a_missing_out_is_refused_and_nothing_is_saved(tmp_path):
    assert "Missing option '--out'" in cli("train", status=2, cwd=tmp_path).stderr
    assert list(tmp_path.iterdir()) == []


def test_a_pynwb_that_cannot_be_imported_is_reported_with_its_reason(tmp_path, monkeypatch):
    (tmp_path / "pynwb.py").write_text("raise ImportError(\"cannot import name 'RegionBuilder'\")")
    (tmp_path / "session.nwb").write_bytes(b"\x89HDF\r\n\x1a\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "pynwb", raising=False)
    with pytest.raises(dl.InputError, match=r"PyNWB.*cannot import name 'RegionBuilder'.*pip install"):
        dl.read_recording(tmp_path / "session.nwb")
