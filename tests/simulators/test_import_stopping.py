"""An import that is stopped, at each of its stages."""

import os
import signal
import subprocess
import time
from pathlib import Path

import pytest
from helpers import command

pytestmark = pytest.mark.skipif(not Path("/proc/self").is_dir(), reason="processes are looked up in /proc")


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def is_running(process):
    try:
        return Path(f"/proc/{process}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


@pytest.mark.parametrize(
    ("stage", "number"), [("script", signal.SIGTERM), ("script", signal.SIGKILL), ("compiler", signal.SIGINT)]
)
def test_a_stopped_import_saves_nothing_says_so_and_leaves_no_process(stage, number, tmp_path):
    started, stuck = tmp_path / "started", tmp_path / "stuck"
    stuck.write_text(
        f"#!/bin/sh\necho $$ $PPID > '{started}.new'\nmv '{started}.new' '{started}'\nexec sleep 600\n"
    )
    stuck.chmod(0o755)
    (tmp_path / "model.hoc").write_text(f'create soma\nsystem("exec {stuck}")\n')
    environment = os.environ.copy()
    if stage == "compiler":
        (tmp_path / "idle.mod").write_text("NEURON { SUFFIX idle }\n")
        environment["CXX"] = str(stuck)
    arguments = command("import", tmp_path / "model.hoc", "--out", tmp_path / "cell.json")
    with subprocess.Popen(arguments, stderr=subprocess.PIPE, text=True, env=environment) as running:
        wait_until(started.exists)
        others = started.read_text().split()
        assert all(map(is_running, others))
        running.send_signal(number)
        printed = running.communicate()[1]
    wait_until(lambda: not any(map(is_running, others)))
    assert not (tmp_path / "cell.json").exists()
    if number != signal.SIGKILL:
        assert running.returncode == 130
        assert "cell.json was not written" in printed and "is saved" not in printed
