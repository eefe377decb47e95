import io
import json
from pathlib import Path

import numpy as np
import pytest
from helpers import TOY, TOY_OPTIONS, cli, read_csv

import dendlearn as dl
from dendlearn.cli.main import build_app


@pytest.fixture
def trial(tmp_path):
    (tmp_path / "synapses.csv").write_text(
        "synapse,kind,section,x,weight_nS\n7,excitatory,2,0.5,5\n3,inhibitory,6,1,2\n"
    )
    (tmp_path / "spikes.csv").write_text("synapse,time_ms\n3,8\n7,1.26\n7,25\n")
    return ("--morphology", TOY, "--synapses", tmp_path / "synapses.csv", "--spikes", tmp_path / "spikes.csv")


def test_simulate_and_gradient_write_what_the_python_calls_return(trial, toy, tmp_path):
    synapses = dl.Synapses(excitatory=[1, 0], section=[2, 6], x=[0.5, 1], weight=[5, 2], ids=[7, 3])
    cell, spikes = dl.Cell(toy, "passive", synapses=synapses), dl.Spikes([3, 7, 7], [8, 1.26, 25])
    cli("simulate", *trial, "--model", "passive", "--duration", 30, "--record", "2:0.5", "--out", tmp_path)
    table, trace = read_csv(tmp_path / "voltage.csv"), dl.simulate(cell, spikes, 30, record=[(2, 0.5)])
    assert table.dtype.names[:2] == ("time_ms", "soma_mV")
    np.testing.assert_allclose(
        table.tolist(), np.c_[np.arange(301) / 10, trace.soma, trace.recorded[2, 0.5]][:-1], atol=1e-4
    )

    cli("gradient", *trial, "--model", "passive", "--at", 20, "--out", tmp_path)
    table = read_csv(tmp_path / "gradient.csv")
    assert table.dtype.names == ("synapse", "time_ms", "gradient_mV_per_nS", "local_mV")
    assert table[["synapse", "time_ms"]].tolist() == [(7, 1.26), (3, 8)]
    np.testing.assert_allclose(
        table["gradient_mV_per_nS"], dl.gradient(cell, spikes, 20).per_spike, rtol=1e-3
    )

    before = (tmp_path / "voltage.csv").read_bytes()
    assert "already exists" in cli("simulate", *trial, "--duration", 5, "--out", tmp_path, status=2).stderr
    assert (tmp_path / "voltage.csv").read_bytes() == before


def test_a_fitted_kernel_can_be_printed_and_trained_with(tmp_path):
    kernel = tmp_path / "new folder" / "kernel.json"
    cli("kernel", "fit", *TOY_OPTIONS, "--simulations", 16, "--out", kernel)
    assert 0.3 < json.loads(kernel.read_text())["r2"] <= 1
    table = read_csv(io.StringIO(cli("kernel", "table", kernel).stdout))
    assert table.dtype.names == ("kind", "domain", "lag_ms", "local_mV", "fit_mV_per_nS")
    assert (len(table), table[0].tolist()[:4]) == (4 * 101 * 81, ("excitatory", "basal", 0, -80))

    done = cli(
        "train", *TOY_OPTIONS, "--kernel", kernel, "--size", 3, "--epochs", 2, "--out", tmp_path / "run"
    )
    result = json.loads((tmp_path / "run" / "result.json").read_text())
    assert f"{100 * np.mean(result['accuracy']):.1f}%" in done.stdout
    assert (len(result["accuracy"]), result["settings"]["task"]["size"]) == (10, 3)
    assert result["versions"]["numpy"] == np.__version__
    assert "Warning" not in done.stderr


def test_morphology_info():
    info = json.loads(cli("morphology", "info", TOY, "--json").stdout)
    assert (info["sections"], info["compartments"], info["length_um"]) == (7, 1 + 4 + 4 * 7 + 14 + 5, 440)
    assert "not a reconstruction" in cli("morphology", "info").stdout


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--morphology", "nowhere.swc"), "nowhere.swc: no such file"),
        (("--code", "bursts"), "Did you mean 'burst'"),
        (("--replicates", 0), "replicates must be a whole number from 1"),
        (("--workers", 0), "workers must be"),
        (("--max-rate", 1), "max_rate must be a number from 2.5"),
        (("--kernel", TOY), "clean.swc, line 1: not valid JSON"),
        (("--branches", TOY), "no column 'section'"),
        (("--size", "two"), "Invalid value for '--size'"),
    ],
)
def test_a_mistake_ends_with_status_2_a_message_and_no_folder(options, message, tmp_path):
    done = cli("train", *options, "--out", tmp_path / "run", status=2)
    assert message in done.stderr
    assert not done.stdout
    assert not (tmp_path / "run").exists()


class Called(Exception):
    pass


@pytest.mark.parametrize(
    ("line", "function", "expected", "absent"),
    [
        (
            "import a.hoc --out a.json --region a=axon --region b=soma --v-init -70",
            "import_model",
            {"source": "a.hoc", "regions": ["a=axon", "b=soma"], "v_init": -70.0},
            "block run celsius",
        ),
        ("compare --out a --quiet", "compare", {"out": Path("a"), "progress": False}, "workers method"),
        ("reproduce us2014 --out a", "reproduce", {"name": "us2014", "progress": True}, "list morphology"),
        (
            "fit --spikes a.csv --out a --window -100,400 --units 3,4 --units quality=good --classes a,b --align=",
            "read_recording",
            {
                "window": ["-100", "400"],
                "units": {"unit": ["3", "4"], "quality": ["good"]},
                "classes": ["a", "b"],
            },
            "align trials",
        ),
        (
            "simulate --out a --duration 5 --record 2:0.5 --record 0:1:cai --seed 3 --workers 2",
            "simulate",
            {"duration": 5.0, "record": [(2, 0.5), (0, 1.0, "cai")]},
            "seed workers stimuli",
        ),
    ],
)
def test_python_receives_the_flags_parsed_and_none_that_is_unset(
    line, function, expected, absent, monkeypatch, tmp_path
):
    def record(*_, **named):
        raise Called(named)

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(dl, function, record)
    with pytest.raises(Called) as call:
        build_app()(line.split(), standalone_mode=False)
    (received,) = call.value.args
    assert {key: received[key] for key in expected} == expected
    assert not received.keys() & absent.split()
