"""The table of formats."""

import json
import shutil
import subprocess
import sys

import numpy as np
import pytest
from helpers import ROOT

import dendlearn as dl

TRIALS = {"start_time": [0, 1], "stop_time": [1, 2], "cue": [0.5, 1.5], "label": ["go", "stop"]}
READER = """
import json
import numpy as np
from dendlearn.inputs.recordings.sources import Rows, Session, path_of, stream_of

def is_json(spikes):
    return bool(path := path_of(spikes)) and path.suffix == ".json"

def read_json(options):
    trains = json.loads(path_of(options.spikes).read_text())
    units = Rows(str(options.spikes), list(trains))
    return Session(units=units, stream=stream_of(list(map(np.array, trains.values()))))
"""
PROGRAM = f"""
import dendlearn as dl
found = dl.read_recording("session.json", {TRIALS}, align="cue", window=(0, 100), units=["a", "c"])
print(found.labels.tolist(), [trial.tolist() for trial in found])
try:
    dl.read_recording("session.json", {TRIALS}, intervals="flashes")
except dl.InputError as error:
    print(error)
"""


def test_a_new_format_is_its_reader_and_a_line_in_the_table(tmp_path):
    copy = shutil.copytree(ROOT / "dendlearn", tmp_path / "dendlearn") / "inputs" / "recordings"
    (copy / "trains.py").write_text(READER, encoding="utf-8")
    line = '    Format("a JSON file", trains.is_json, trains.read_json),\n'
    table = (copy / "formats.py").read_text(encoding="utf-8").replace("phy, tables", "phy, tables, trains")
    (copy / "formats.py").write_text(table.replace("FORMATS = (\n", f"FORMATS = (\n{line}"), encoding="utf-8")
    (tmp_path / "session.json").write_text(json.dumps({"a": [0.51, 1.52], "b": [0.53], "c": [0.2, 0.55]}))
    done = subprocess.run([sys.executable, "-c", PROGRAM], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    recording, refusal = done.stdout.splitlines()
    assert recording == "['go', 'stop'] [[[0.0, 10.0], [1.0, 50.0]], [[0.0, 20.0]]]"
    assert refusal.startswith("--intervals is for an NWB file or a Neo segment, not for a JSON file.")


def test_an_option_that_a_format_does_not_take_is_refused():
    with pytest.raises(dl.InputError, match=r"--trial-clock is for a table .*not for a mapping from units"):
        dl.read_recording({"a": [0.5, 1.5]}, TRIALS, time_unit="s", trial_clock=True)


def test_trials_from_a_generator_are_all_read():
    found = dl.read_recording({"a": [time]} for time in (30, 40, 50))
    assert [trial.tolist() for trial in found] == [[[0, 30]], [[0, 40]], [[0, 50]]]


def test_names_in_bytes_that_are_not_utf_8_stay_apart():
    labels = np.array(["é".encode("latin-1"), "è".encode("latin-1"), "é".encode()])
    assert dl.read_recording([{"a": [30]}] * 3, labels).labels.tolist() == [r"\xe9", r"\xe8", "é"]
