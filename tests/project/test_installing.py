"""What is built, and that the wheel works away from the checkout. `installed.py` tries real installations."""

import json
import os
import re
import shutil
import subprocess
import sys
import tarfile
import zipfile

import pytest
from helpers import ROOT, TOY, cli
from installed import write_recording

from dendlearn.version import __version__

DATA_FOLDERS = ("kernels", "mechanisms", "morphologies")
# In one process, since importing takes longer than these runs.
RUN_EACH = """
import sys, dendlearn
from dendlearn.cli.main import build_app
print(dendlearn.__file__)
for line in sys.argv[1:]:
    assert not build_app()(line.split(), standalone_mode=False), line
"""


def files_in(folder):
    found = (path.relative_to(folder) for path in folder.rglob("[!.]*") if path.is_file())
    return {path.as_posix() for path in found if "__pycache__" not in path.parts}


def build(target, source, out):
    command = [sys.executable, "-m", "hatchling", "build", "-t", target, "-d", out]
    subprocess.run(command, cwd=source, check=True, capture_output=True)
    return next(out.iterdir())


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The unpacked wheel. It is built from the source archive, so whatever that lacks is missed here too."""
    folder = tmp_path_factory.mktemp("built")
    with tarfile.open(build("sdist", ROOT, folder / "sdist")) as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)
        archive.extractall(folder)
    with zipfile.ZipFile(build("wheel", folder / f"dendlearn-{__version__}", folder / "wheel")) as archive:
        archive.extractall(folder / "site")
    return folder / "site"


def using(site):
    """With no compiler on the path."""
    return {"PYTHONPATH": str(site), "PYTHONDONTWRITEBYTECODE": "1", "PATH": str(site)}


def test_the_wheel_holds_the_package_its_data_the_licence_and_the_command(site):
    data = {f"data/{name}/{path}" for name in DATA_FOLDERS for path in files_in(ROOT / name)}
    assert files_in(site / "dendlearn") == files_in(ROOT / "dendlearn") | data
    assert len(list(site.glob("dendlearn/data/mechanisms/*.mod"))) == 6
    about = site / f"dendlearn-{__version__}.dist-info"
    assert set(site.iterdir()) == {site / "dendlearn", about}
    assert (about / "licenses" / "LICENSE").read_text().startswith("MIT License")
    assert "dendlearn = dendlearn.cli.main:main" in (about / "entry_points.txt").read_text()


@pytest.fixture(scope="module")
def used(site, tmp_path_factory):
    """The folder of the four commands, what they printed, and what the installation held before."""
    folder, before = tmp_path_factory.mktemp("work"), set(site.rglob("*"))
    write_recording(folder, trials=4)
    shutil.copy(TOY, folder / "toy.swc")
    (folder / "ball.hoc").write_text("create soma\nsoma { L = 20 diam = 20 insert hh }\n")
    lines = (
        "train --epochs 1 --replicates 1 --test-trials 1 --out run",
        "import ball.hoc --out cell.json",
        "fit --spikes spikes.csv --labels labels.csv --folds 2 --epochs 1 --out fit "
        "--morphology toy.swc --excitatory 120 --inhibitory 30 --weight-scale 1",
        "report fit",
    )
    command = [sys.executable, "-c", RUN_EACH, *lines]
    done = subprocess.run(command, env=os.environ | using(site), cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return folder, done, before


def test_the_wheel_trains_imports_fits_and_reports_and_writes_nothing_into_itself(site, used):
    folder, done, before = used
    assert done.stdout.startswith(str(site))
    assert "synthetic-l23, active: test accuracy" in done.stdout
    assert "Fitting" not in done.stderr  # the bundled cell's kernel is shipped
    assert "Mechanisms: hh" in done.stdout
    assert json.loads((folder / "fit" / "result.json").read_text())["decoding"]["classes"] == [
        "left",
        "right",
    ]
    assert "</html>" in (folder / "fit" / "report" / "index.html").read_text(encoding="utf-8")
    assert set(site.rglob("*")) == before


@pytest.mark.usefixtures("used")  # which leaves the code of the unedited solver in the cache
def test_compiled_code_is_reused_but_not_after_an_edit_to_an_inlined_function(site, tmp_path):
    edited = shutil.copytree(site, tmp_path / "site")
    with (edited / "dendlearn" / "plasticity" / "reduced" / "arithmetic.py").open("a") as file:
        file.write(f"# edited by process {os.getpid()}\n")
    for expected in (True, False):
        options = "--model", "schiess", "--epochs", 0, "--replicates", 1, "--out", expected
        done = cli("train", *options, env=using(edited), cwd=tmp_path)
        assert ("Compiling" in done.stderr) == expected


def test_the_citation_is_of_this_version():
    text = (ROOT / "CITATION.cff").read_text(encoding="utf-8")
    assert re.findall(r'^version: "(.*)"$', text, re.MULTILINE) == [__version__]
