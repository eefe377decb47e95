import json
import re
import time
from http.server import BaseHTTPRequestHandler
from urllib.parse import parse_qs, urlparse

import pytest
from helpers import TOY, cli, loopback_allen, read_csv, shared

import dendlearn as dl
from dendlearn.morphology import allen

CELLS = [
    {
        "specimen__id": number,
        "specimen__name": "=cmd()" if number == 0 else f"cell {number}",
        "donor__species": "Homo Sapiens" if number % 2 else "Mus musculus",
        "structure__layer": "5" if number % 3 else "2/3",
        "nr__reconstruction_type": None if number == 6 else "full",
    }
    for number in range(25)
]
NOT_A_PATH = {"neuron_reconstructions": [{"well_known_files": [{"download_link": "0/123"}]}]}


class Database(BaseHTTPRequestHandler):
    """Answers in pages of ten. Each request first uses up one of the server's `faults`."""

    def do_GET(self):
        self.server.requests.append(self.path)
        fault = self.server.faults.pop(0) if self.server.faults else None
        if fault == "slow":
            time.sleep(1)
            return
        body = {
            "empty": b"",
            "page": b"<html>Sign in</html>",
            "no rows": b'{"success": true, "msg": "none"}',
            "no count": b'{"success": true, "msg": [], "total_rows": "many"}',
            "no path": json.dumps({"success": True, "msg": [NOT_A_PATH]}).encode(),
            "refusal": b'{"success": false, "msg": "bad RMA"}',
        }
        content = body.get(fault, self.answer())
        self.send_response(fault if isinstance(fault, int) else 200)
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        self.wfile.write(content[: len(content) // 2] if fault == "cut" else content)

    def answer(self):
        url = urlparse(self.path)
        if url.path.startswith("/api/v2/well_known_file_download/"):
            return self.server.files[int(url.path.rpartition("/")[2])].read_bytes()
        query = parse_qs(url.query)["q"][0]
        rows = CELLS
        if query.startswith("model::Specimen,"):
            specimen = int(re.search(r"\[id\$eq(\d+)\]", query)[1])
            files = [{"download_link": f"/api/v2/well_known_file_download/{specimen}"}]
            rows = (
                [{"neuron_reconstructions": [{"well_known_files": files}]}]
                if specimen in self.server.files
                else []
            )
        start = int(match[1]) if (match := re.search(r"start_row\$eq(\d+)", query)) else 0
        page = rows[start : start + 10]
        return json.dumps(
            {"success": True, "start_row": start, "num_rows": len(page), "total_rows": len(rows), "msg": page}
        ).encode()

    def log_message(self, *_):
        pass


@pytest.fixture
def database(monkeypatch, tmp_path):
    with loopback_allen(Database, monkeypatch, tmp_path) as server:
        server.files = {123: TOY}
        yield server


def test_a_specimen_is_downloaded_once_and_smoothed(database, tmp_path):
    database.files[123] = bumpy = tmp_path / "bumpy.swc"
    bumpy.write_text(TOY.read_text() + "40 3 -69 0 0 0.9 17\n")
    raw, smoothed = (dl.load_morphology(bumpy, smooth=smooth).digest for smooth in (False, True))
    assert dl.load_morphology("123").digest == smoothed != raw
    assert dl.load_morphology(123, smooth=False).digest == raw
    assert len(database.requests) == 2


@pytest.mark.parametrize("fault", [503, "cut", "empty", "page", "slow"])
def test_a_passing_fault_is_retried_and_a_lasting_one_leaves_nothing_cached(database, fault, tmp_path):
    database.faults = [fault, None, fault, fault, fault]
    with pytest.raises(
        dl.DendlearnError, match=f"save it as {re.escape(str(tmp_path / 'cache/allen/123.swc'))}"
    ):
        dl.load_morphology(123)
    assert not list(tmp_path.glob("cache/allen/*"))
    database.faults = [None, fault, fault]
    assert dl.load_morphology(123).length == pytest.approx(440)


def test_refusals_and_unknown_specimens_are_not_retried(database):
    for faults, specimen, message in (
        ([404], 123, "status 404"),
        (["refusal"], 123, "bad RMA"),
        ([], 7, "nor an Allen"),
        (["no path"], 123, "nor an Allen"),
    ):
        database.faults, database.requests = faults, []
        with pytest.raises(dl.DendlearnError, match=message):
            dl.load_morphology(specimen)
        assert len(database.requests) == 1


@pytest.mark.parametrize(
    ("fault", "message"),
    [("no rows", "msg must be a valid list"), ("no count", "total_rows must be .*integer")],
)
def test_a_malformed_reply_is_refused_with_its_field(database, fault, message):
    database.faults = [fault] * 3
    with pytest.raises(dl.DendlearnError, match=f"no usable answer .*{message}"):
        dl.search_morphologies()


def test_offline_a_file_put_where_the_message_says_is_used(database):
    database.faults = [503] * 3
    message = cli("morphology", "info", 123, status=2).stderr
    target = allen.Path(message.rpartition("save it as ")[2].strip())
    target.parent.mkdir(parents=True)
    target.write_bytes(TOY.read_bytes())
    assert json.loads(cli("morphology", "info", 123, "--json").stdout)["sections"] == 7
    assert len(database.requests) == 3


@pytest.mark.parametrize("folder", ["cell_types", "elsewhere"])
def test_an_allensdk_cache_is_reused(database, tmp_path, monkeypatch, folder):
    (tmp_path / folder / "specimen_55").mkdir(parents=True)
    (tmp_path / folder / "specimen_55" / "reconstruction.swc").write_bytes(TOY.read_bytes())
    if folder == "elsewhere":
        monkeypatch.setenv("CELL_TYPES_MANIFEST", str(tmp_path / folder / "manifest.json"))
    assert dl.load_morphology(55).length == pytest.approx(440)
    assert not database.requests


def test_search_reads_every_page_and_lists_only_matching_reconstructions(database):
    lines = cli("morphology", "search", "--layer", "2/3", "--species", "mouse").stdout.splitlines()
    assert [line.split(",")[0] for line in lines] == ["specimen", "0", "12", "18", "24"]
    assert lines[1].endswith(",'=cmd()")


@pytest.mark.parametrize(("specimen", "weight"), [(502359001, 0.6), (521409057, 0.525)])
def test_the_paper_s_cells_by_id_have_its_section_numbers_branches_and_weights(database, specimen, weight):
    database.files[specimen] = shared(f"morphologies/{specimen}.swc")
    cell, table = (
        dl.Cell(dl.load_morphology(specimen)),
        read_csv(shared(f"reference/sections-{specimen}.csv")),
    )
    assert [s.length for s in cell.morphology.sections[1:]] == pytest.approx(table["length_um"], abs=0.006)
    expected = {
        (n, d.replace("oblique", "basal")) for n, d in table[["section", "synaptic_domain"]].tolist() if d
    }
    assert set(zip(cell.synapses.section.tolist(), cell.synapse_domain.tolist(), strict=True)) == expected
    assert dl.calibrate(cell).synapses.weight[0] == weight


def test_allensdk_s_own_cache_and_morphology_objects_are_accepted(database, toy, tmp_path):
    module = pytest.importorskip(
        "allensdk.core.cell_types_cache", reason="AllenSDK needs its own environment: make test-allen"
    )
    cache = module.CellTypesCache(
        manifest_file=str(tmp_path / "sdk" / "manifest.json"), base_uri=database.url
    )
    assert dl.load_morphology(123, allen_cache=cache).digest == dl.load_morphology(TOY, smooth=True).digest
    assert (tmp_path / "sdk" / "specimen_123" / "reconstruction.swc").exists()
    assert dl.load_morphology(cache.get_reconstruction(123)).digest == toy.digest
