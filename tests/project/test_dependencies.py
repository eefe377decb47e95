"""What is imported is declared, with a bound that works. `make test-lowest` runs all tests on the bounds."""

import ast
import re
import sys
import tomllib

import pytest
from helpers import ROOT, cli
from lowest import lowest_versions
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import dendlearn as dl

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
EXTRAS = PROJECT["optional-dependencies"]
# AllenSDK pins its own dependencies, and has `make test-allen`.
USERS_EXTRAS = sorted(EXTRAS.keys() - {"allen", "bench", "dev", "docs"})
PINS = {pin.name: pin for pin in map(Requirement, lowest_versions(*USERS_EXTRAS))}
# Where a module is not named as the distribution that holds it.
DISTRIBUTIONS = {
    "PIL": "pillow",
    "distributed": "dask",
    "griffe": "griffelib",
    "markdown_it": "markdown-it-py",
    "nest": "nest-simulator",
    "sklearn": "scikit-learn",
}


def undeclared(paths, requirements, nodes=ast.walk):
    """The modules that these files import, apart from Python's, the project's and those of the requirements."""
    declared = {canonicalize_name(Requirement(one).name) for one in requirements}
    own = {path.stem for path in (*ROOT.iterdir(), *ROOT.glob("tests/*.py"))}
    modules = set()
    for node in (node for path in paths for node in nodes(ast.parse(path.read_text(encoding="utf-8")))):
        if isinstance(node, ast.Import):
            modules |= {one.name.partition(".")[0] for one in node.names}
        elif isinstance(node, ast.ImportFrom) and not node.level:
            modules.add(node.module.partition(".")[0])
    others = modules - own - sys.stdlib_module_names
    return sorted(name for name in others if canonicalize_name(DISTRIBUTIONS.get(name, name)) not in declared)


def requirements_of(*extras):
    return PROJECT["dependencies"] + [one for name in extras for one in EXTRAS[name]]


def test_an_undeclared_import_is_noticed_wherever_it_stands(tmp_path):
    (tmp_path / "a.py").write_text("import os, yaml.loader, sklearn\ndef f():\n    from llvmlite import ir")
    assert undeclared([tmp_path / "a.py"], ["scikit-learn>=1", "numba"]) == ["llvmlite", "yaml"]


def test_the_package_imports_only_what_is_declared_and_an_extra_only_when_it_is_used():
    paths = list((ROOT / "dendlearn").rglob("*.py"))
    assert undeclared(paths, requirements_of(*EXTRAS.keys() - {"dev", "docs"})) == []
    without_torch = [path for path in paths if path.parent.name != "torch"]
    assert undeclared(without_torch, requirements_of(), nodes=lambda module: module.body) == []


@pytest.mark.parametrize("folder", ["benchmarks", "examples", "manual", "tests"])
def test_the_scripts_and_tests_import_only_what_is_declared(folder):
    models = re.findall(r"^[\w-]+", (ROOT / "requirements-models.txt").read_text(), re.MULTILINE)
    paths = [path for path in (ROOT / folder).rglob("*.py") if ROOT / "tests" / "data" not in path.parents]
    assert undeclared(paths, requirements_of(*EXTRAS) + models) == []


def test_the_check_of_the_lowest_versions_installs_every_extra_that_is_for_users():
    lists = re.findall(r"(?:lowest\.py |INSTALL_LOWEST,)([\w ]+)", (ROOT / "Makefile").read_text())
    assert sorted(" ".join(lists).split()) == USERS_EXTRAS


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
