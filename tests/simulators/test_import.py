"""`dendlearn import` on scripts as people publish them."""

import re
import shutil
import uuid

import pytest
from helpers import EXAMPLE_MODEL, cli

import dendlearn as dl
from benchmarks.published import matches, packaged_models

SOMA = "create soma\nsoma { L = 20 diam = 20 insert hh }\n"
TEMPLATE = """\
begintemplate Ball
public soma
create soma
proc init() { soma { L = 20 + $1  diam = 20  insert hh } }
endtemplate Ball
"""


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def imported(tmp_path, text, name="model.hoc", **options):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text(text)
    return dl.import_model(name, **options)


def document(cell):
    return cell.biophysics.imported.document


def test_a_script_with_a_gui_relative_paths_leftovers_and_mod_files_that_no_longer_compile(tmp_path):
    folder = tmp_path / "a model"
    (folder / "mod").mkdir(parents=True)
    (folder / "parts").mkdir()
    slow = (EXAMPLE_MODEL / "mod" / "slowk.mod").read_text()
    (folder / "mod" / "slow k.mod").write_bytes(f": 20 µM\n{slow}".replace("\n", "\r").encode("cp1252"))
    (folder / "mod" / "old.mod").write_text(
        "NEURON { POINT_PROCESS Old RANGE w BBCOREPOINTER rng }\nPARAMETER { w = 1 }\nASSIGNED { rng }\n"
        "NET_RECEIVE(weight) { w = weight }\n"
        "PROCEDURE seed() {\nVERBATIM\nno_such_function();\nENDVERBATIM\n}\n"
    )
    (folder / "mod" / "broken.mod").write_text(
        "NEURON { SUFFIX broken }\nSTATE { m a b }\nVERBATIM\nnot C\nENDVERBATIM\n"
        "INITIAL { SOLVE rest }\nBREAKPOINT { SOLVE gate METHOD cnexp  SOLVE scheme METHOD sparse }\n"
        "DERIVATIVE gate { m' = -m }\nKINETIC scheme { ~ a <-> b (1, 2) }\n"
        "LINEAR rest SOLVEFOR a, b { ~ a = 2 * b  ~ a + b = 1 }\n"
    )
    (folder / "parts" / "shape.hoc").write_text(SOMA + "insert slowk\n")
    (folder / "main.hoc").write_text(
        'load_file("nrngui.hoc")\nxopen("parts/shape.hoc")\nobjref g, old, clamp\ng = new Graph()\n'
        'g.addvar("v(.5)")\nxpanel("a")\nxbutton("go", "run()")\nxpanel()\nold = new Old(0.5)\nold.seed()\n'
        "clamp = new SEClamp(0.5)\nclamp.dur1 = 9\ncelsius = 9\nv_init = -72\ndt = 0.05\n"
        "proc init() { gbar_slowk = 0.003  finitialize(v_init) }\nrun()\ndt = 0.05\nquit()\n"
    )
    counting = {"CC": tmp_path / "cc", "CXX": tmp_path / "c++"}  # NEURON 8 compiles mod files as C
    for path in counting.values():
        path.write_text(f'#!/bin/sh\necho "$@" >> {tmp_path}/compiled\nexec {path.name} "$@"\n')
        path.chmod(0o755)
    (folder / "mod" / "fresh.mod").write_text(f": {uuid.uuid4()}\nNEURON {{ SUFFIX fresh }}\n")  # in no cache
    before = sorted(folder.rglob("*"))
    done = cli("import", folder / "main.hoc", "--out", "cell.json", env=counting)
    assert "your model's code" in done.stderr
    assert "broken.mod does not compile" in done.stderr
    assert "Left out: 1 × Old, 1 × SEClamp" in done.stdout
    assert "at 9 °C and a step of 0.05 ms" in done.stdout
    assert sorted(folder.rglob("*")) == before
    cell = dl.load_cell("cell.json")
    assert matches(cell)
    values = document(cell)["sections"][0]["values"]
    assert (values["gbar_slowk"], values["v_init"]) == (0.003, -72)
    assert "already exists" in cli("import", folder / "main.hoc", "--out", "cell.json", status=2).stderr
    (folder / "main.hoc").write_text(SOMA + "insert broken\n")
    again = cli("import", folder / "main.hoc", "--out", "other.json", env=counting, status=2).stderr
    assert "uses broken, but broken.mod does not compile" in again and "Compiling" not in again
    assert len(re.findall(r"-c \S*slow_k\.c", (tmp_path / "compiled").read_text())) == 1


def test_a_template_is_instantiated_or_given_its_arguments(tmp_path):
    assert imported(tmp_path, TEMPLATE).compartments.length[0] == 20
    cell = imported(tmp_path, TEMPLATE, run=["objref c", "c = new Ball(5)"], v_init=-80, celsius=10, dt=0.05)
    assert (cell.compartments.length[0], cell.biophysics.dt, document(cell)["globals"]["celsius"]) == (
        25,
        0.05,
        10,
    )
    assert dl.simulate(cell, duration=1).soma[0] == -80
    assert matches(cell)


def test_a_python_script_whose_sections_have_no_names_and_their_own_voltages(tmp_path):
    (tmp_path / "helper.py").write_text("LENGTH = 20\n")
    script = (
        "import sys, helper\nfrom neuron import h, gui\nbody, twig = h.Section(), h.Section()\n"
        "body.L = body.diam = helper.LENGTH\nbody.insert('hh')\ntwig.diam = 1\ntwig.connect(body)\n"
        "body.v, twig.v = -70, -60\nprint('{}')\nif __name__ == '__main__':\n    sys.exit()\n"
    )
    cell = imported(tmp_path, script, "scripts/model.py", soma="body", folder=".")
    trace = dl.simulate(cell, duration=1, record=[(1, 0.5)])
    assert (trace.soma[0], trace.recorded[1, 0.5][0]) == (-70, -60)
    assert matches(cell)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (SOMA + "x = 1 +* 2\n", {}, r"(?s)model.hoc stopped with an error.*near line 3"),
        ("x = 1\n1 / 0\n", {"name": "model.py"}, "model.py, line 2: ZeroDivisionError"),
        ("import os; os.abort()", {"name": "model.py"}, "NEURON stopped while it ran model.py"),
        ("while (1) { }\n", {"timeout": 3}, "still running after 3 s"),
        ("x = 1\n", {}, "leaves no cell"),
        (TEMPLATE.replace("$1", "$2"), {}, "Ball needs arguments"),
        (TEMPLATE + "objref a, b\na = new Ball(0)\nb = new Ball(1)\n", {}, r"several cells.*Ball\[1\].soma"),
        (
            "from neuron import h\na, soma = h.Section('soma'), h.Section('soma')",
            {"name": "model.py"},
            "several cells",
        ),
        (
            "from neuron import h\nsoma = h.Section()\nraise KeyboardInterrupt",
            {"name": "model.py"},
            "NEURON stopped",
        ),
        ("create a, b\n", {}, "No section is called soma.*a, b"),
        (SOMA + "insert extracellular\n", {}, "(?s)extracellular is not.*--leave-out extracellular"),
        (SOMA, {"leave_out": ["hhh"]}, "Did you mean 'hh'"),
        (SOMA, {"block": ["gnabar"]}, "Did you mean 'gnabar_hh'"),
        (SOMA, {"mechanisms": "missing"}, "missing must hold from 1"),
        ("{}", {"name": "fit.json"}, "not the fit of an Allen"),
    ],
)
def test_a_failed_import_names_its_cause_and_writes_nothing(tmp_path, text, options, message):
    with pytest.raises(dl.InputError, match=message):
        imported(tmp_path, text, out="cell.json", **options)
    assert not (tmp_path / "cell.json").exists()


def test_one_of_several_cells_is_chosen_by_its_soma(tmp_path):
    two = TEMPLATE + "objref a, b\na = new Ball(0)\nb = new Ball(7)\nb.soma insert extracellular\n"
    cell = imported(tmp_path, two, soma="Ball[1].soma", leave_out=["extracellular"])
    assert cell.compartments.length[0] == 27
    assert document(cell)["left_out"] == [
        "the mechanism extracellular",
        "1 × a section that is not joined to the cell",
    ]
    assert matches(cell)


@pytest.mark.parametrize("name", ["L5_NGC_bNAC219_1", "hnn-L5"])
def test_a_packaged_model_spikes_as_in_neuron(name, tmp_path):
    if name not in packaged_models():
        pytest.skip("pip install --no-deps -r requirements-models.txt")
    options = packaged_models()[name]
    if name == "hnn-L5":  # it needs a quarter of the package's mod files, and each takes seconds to compile
        for needed in ("ar", "ca", "cad", "cat", "hh2", "kca", "km"):
            shutil.copy(options["mechanisms"] / f"{needed}.mod", tmp_path)
        options["mechanisms"] = tmp_path
    assert matches(dl.import_model(**options))
