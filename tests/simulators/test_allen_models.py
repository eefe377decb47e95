"""Allen's biophysical models: from a fit, from AllenSDK's folder, and by id from a loopback server."""

import json
import re
import shutil
from http.server import BaseHTTPRequestHandler
from urllib.parse import parse_qs, urlparse

import numpy as np
import pytest
from helpers import cli, loopback_allen

import dendlearn as dl
from benchmarks.published import matches, packaged_models
from dendlearn.simulators.importing.mod_files import build_mod_folder

PVALB = "bmtk-472912177"


def files_of(name):
    if name not in packaged_models():
        pytest.skip(f"{name} needs requirements-models.txt, and the Allen cells DENDLEARN_TEST_DATA")
    return packaged_models()[name]


def assert_spikes(cell, current, count, first, last):
    times = dl.simulate(cell, duration=550, stimuli=[dl.Step(100, 500, current)]).spike_times
    assert (len(times), times[0], times[-1]) == pytest.approx((count, first, last), abs=0.15)


def sdk_folder(folder, files):
    shutil.copytree(files["mechanisms"], folder / "modfiles")
    shutil.copy(files["source"], folder / "1_fit.json")
    shutil.copy(files["morphology"], folder / "shape.swc")
    is_perisomatic = "e_pas" in json.loads(files["source"].read_text())["passive"][0]
    kind = "Biophysical - perisomatic" if is_perisomatic else "Biophysical - all active"
    manifest = {
        "biophys": [{"model_file": ["manifest.json", "1_fit.json"], "model_type": kind}],
        "neuron": [{"hoc": ["stdgui.hoc", "import3d.hoc"]}],
        "manifest": [
            {"type": "file", "spec": "shape.swc", "key": "MORPHOLOGY"},
            {"type": "dir", "spec": "modfiles", "key": "MODFILE_DIR"},
        ],
    }
    (folder / "manifest.json").write_text(json.dumps(manifest))
    return folder


# Measured in NEURON 9.0.2 on the cells that AllenSDK 2.16 builds, at a threshold of −30 mV.
@pytest.mark.parametrize(
    ("name", "compartments", "response"),
    [
        (PVALB, 121, (0.2, 11, 128.65, 472.37)),
        ("allen-l23", 179, (0.2, 11, 129.35, 482.15)),
        ("allen-all-active", 161, (0.33, 7, 108.18, 462.41)),
    ],
)
def test_a_fit_and_its_morphology_give_the_known_spikes(name, compartments, response, tmp_path):
    files = files_of(name)
    options = ("--morphology", files["morphology"], "--mechanisms", files["mechanisms"])
    cli("import", files["source"], *options, "--out", tmp_path / "cell.json")
    cell = dl.load_cell(tmp_path / "cell.json")
    assert len(cell.compartments) == compartments
    assert matches(cell)
    assert_spikes(cell, *response)
    assert not np.isin(cell.compartments.region[cell.synapse_compartment], ("soma", "axon")).any()


def test_allensdk_s_folder_is_read_as_windows_saved_it_and_its_hoc_is_not_run(tmp_path):
    folder = sdk_folder(tmp_path / "model", files_of(PVALB))
    fit = json.loads((folder / "1_fit.json").read_text())
    fit["axon_morph"] = [{"delete_axon": ["quit()"], "setup_line": "quit()"}]
    fit["genome"] = [one | {"value": str(one["value"])} for one in fit["genome"]]
    (folder / "1_fit.json").write_text(json.dumps(fit, indent=1), encoding="utf-16")
    shape = (folder / "shape.swc").read_text()
    (folder / "shape.swc").write_text(shape.replace(" ", "\t").replace("\n", "\r\n"), encoding="utf-8-sig")
    assert_spikes(dl.import_model(folder), 0.2, 11, 128.65, 472.37)
    fit["genome"][0]["name"] = "x = 1 system(0)"
    (folder / "1_fit.json").write_text(json.dumps(fit))
    with pytest.raises(dl.InputError, match="must be names"):
        dl.import_model(folder)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"ra": 100', '"ra": "nan"', r"passive\[0\].ra must be a finite number"),
        ('"soma"', '"somma"', "Did you mean 'soma'"),
        ('"ra": 100', '"ra": 100, "e_pas": -70', r"passive\[0\].cm is missing"),
        ('"v_init"', '"v"', r"conditions\[0\].v_init is missing"),
    ],
)
def test_a_fault_in_a_fit_is_named_with_its_place(tmp_path, old, new, message):
    fit = {
        "passive": [{"ra": 100}],
        "conditions": [{"celsius": 34, "v_init": -70, "erev": []}],
        "genome": [{"section": "soma", "mechanism": "", "name": "cm", "value": "1"}],
    }
    (tmp_path / "fit.json").write_text(json.dumps(fit).replace(old, new))
    with pytest.raises(dl.InputError, match=f"not the fit of an Allen.*{message}"):
        dl.import_model(tmp_path / "fit.json")


def test_a_fit_without_its_mod_files_says_so(tmp_path):
    files = files_of(PVALB)
    with pytest.raises(dl.InputError, match=r"The fit sets gbar_\w+, which none of the mod files has"):
        dl.import_model(files["source"], morphology=files["morphology"])


class Models(BaseHTTPRequestHandler):
    """Model 7 belongs to specimen 5. The server's `files` are its fit, its morphology and its mod files."""

    def do_GET(self):
        self.server.requests.append(self.path)
        url, files = urlparse(self.path), self.server.files
        if url.path.startswith("/api/v2/well_known_file_download/"):
            content = files[int(url.path.rpartition("/")[2])].read_bytes()
            content = b"<html>" if url.path.endswith("/0") and self.server.faults else content
        else:
            kinds = [
                "NeuronalModelParameters",
                "3DNeuronReconstruction",
                *["BiophysicalModelDescription"] * len(files),
            ]
            listed = [
                {"id": k, "path": f"/a/../{path.name}", "well_known_file_type": {"name": kinds[k]}}
                for k, path in enumerate(files)
            ]
            model = {
                "id": 7,
                "neuronal_model_template_id": 329230710,
                "well_known_files": listed[:1],
                "specimen": {"neuron_reconstructions": [{"well_known_files": listed[1:2]}]},
                "neuronal_model_template": {"well_known_files": listed[2:]},
            }
            is_found = re.match(
                r"model::NeuronalModel,.*\[(id\$eq7|specimen_id\$eq5)\]", parse_qs(url.query)["q"][0]
            )
            content = json.dumps({"success": True, "msg": [model] if is_found else []}).encode()
        self.send_response(200)
        self.end_headers()
        self.wfile.write(content)

    def log_message(self, *_):
        pass


def test_a_model_is_downloaded_by_its_id_once_and_whole(monkeypatch, tmp_path):
    files = files_of(PVALB)
    library = build_mod_folder(files["mechanisms"])[0]
    with loopback_allen(Models, monkeypatch, tmp_path) as server:
        (tmp_path / "cache" / "mechanisms").mkdir()
        for path in library.parent.glob(f"{library.stem}.*"):  # with its checksum
            shutil.copy(path, tmp_path / "cache" / "mechanisms")
        server.files = [files["source"], files["morphology"], *files["mechanisms"].glob("*.mod")]
        with pytest.raises(dl.InputError, match=r"specimen, whose models are 7 \(perisomatic\)"):
            dl.import_model(5)
        server.faults = ["the fit is a web page"]
        with pytest.raises(dl.DendlearnError, match="no usable answer"):
            dl.import_model(7)
        server.faults = []
        cell = dl.import_model("7")
        assert cell.morphology.name == "Allen model 7"
        assert_spikes(cell, 0.2, 11, 128.65, 472.37)
        server.requests.clear()
        assert dl.import_model(7).biophysics == cell.biophysics
        assert server.requests == []


SDK_SCRIPT = """
from allensdk.model.biophysical import runner, utils
description = runner.load_description({"manifest_file": "manifest.json", "axon_type": "%s"})
sdk = utils.create_utils(description)
sdk.generate_morphology("shape.swc")
sdk.load_cell_parameters()
"""


@pytest.mark.parametrize(
    ("name", "axon"),
    [(PVALB, "stub"), ("allen-l23", "stub"), ("allen-all-active", "truncated"), ("allen-all-active", "stub")],
)
def test_the_cell_is_the_one_that_allensdk_builds(name, axon, tmp_path):
    pytest.importorskip("allensdk", reason="AllenSDK needs its own environment: make test-allen")
    folder = sdk_folder(tmp_path / "model", files_of(name))
    (folder / "sdk.py").write_text(SDK_SCRIPT % axon)
    theirs = dl.import_model(folder / "sdk.py").biophysics.imported
    ours = dl.import_model(folder, stub_axon=axon == "stub").biophysics.imported
    assert ours.document["globals"] == theirs.document["globals"]
    assert ours.sections == theirs.sections
