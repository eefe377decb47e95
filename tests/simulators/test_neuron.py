import json
import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from helpers import A_TYPE, ROOT, TOY, cli, command, morphology_from_rows, poisson_spikes, read_csv, swc_rows
from hypothesis import given
from hypothesis import strategies as st
from published_rates import GATES

import dendlearn as dl
from dendlearn.cell.channel_nmodl import mod_file
from dendlearn.simulators.backends import open_simulator
from dendlearn.simulators.neuron import mechanisms
from dendlearn.simulators.neuron.standalone import build_mechanisms
from dendlearn.simulators.protocol import Trial
from dendlearn.simulators.settings import Settings, Sites

# Every operator and function, and a 0/0 at -30 mV.
AWKWARD = dl.Channel(
    "awkward",
    reversal=-20,
    gates=[
        dl.Gate(
            "v", power=2, alpha="-0.01 * (v + 30) / (exp(-(v + 30) / 9) - 1)", beta="+2 ** (-v / 40) / 9"
        ),
        dl.Gate(
            "i", steady="min(0.9, 0.5 - tanh(v / 50) / 2)", tau="sqrt(abs(v) + 1) + log(cosh(v / 30)) - -1e-1"
        ),
    ],
    density={"apical": 0.3},
)


@given(swc_rows(), st.sampled_from(["active", "passive", "point"]), st.integers(0, 10**6))
def test_the_simulators_agree_on_random_trees_parameters_and_inputs(tmp_path_factory, rows, model, seed):
    rng = np.random.default_rng(seed)
    biophysics = dl.Biophysics(
        capacitance=rng.uniform(0.7, 2),
        time_constant=rng.uniform(5, 30),
        resistivity=rng.uniform(70, 300),
        rest=rng.uniform(-80, -65),
        soma_radius=rng.uniform(6, 12),
        nmda_ratio=rng.uniform(0, 3),
        gaba=dl.Receptor(rng.uniform(0.2, 2), rng.uniform(4, 20), rng.uniform(-90, -60)),
        dt=rng.choice([0.1, 0.05]),
        channels=[channel for channel in (A_TYPE, AWKWARD) if rng.random() < 0.4],
        **{name: bool(rng.random() < 0.4) for name in ("excitable", "hcn", "spines")},
    )
    morphology = morphology_from_rows(tmp_path_factory.mktemp("swc"), rows)
    synapses = dl.Synapses(
        excitatory=rng.random(30) < 0.8,
        section=rng.integers(0, len(morphology.sections), 30),
        x=rng.random(30).round(1),
        weight=rng.uniform(0, 1.5, 30),
    )
    cell = dl.Cell(morphology, model, synapses=synapses, biophysics=biophysics)
    spikes = poisson_spikes(cell, 25, 60, seed)
    trial = Trial(spikes.synapse, spikes.time, synapses.weight, 60, rng.uniform(-0.02, 0.02), (10, 40))
    voltages, sites = [], Sites.voltages(range(len(cell.compartments)))
    for backend in ("numba", "neuron"):
        with closing(open_simulator(cell, Settings(backend, is_blocked=True, sites=sites))) as simulator:
            voltages.append(simulator.traces([trial]).values)
    assert np.ptp(voltages[0]) > 1
    # A dendritic spike's upstroke turns a shift of microseconds into a difference of tenths of a millivolt.
    np.testing.assert_allclose(*voltages, atol=0.3 if biophysics.excitable else 0.02)


@pytest.mark.parametrize("name", ["na", "kdr", "km", "hcn", "awkward"])
def test_nmodl_rates_are_the_declared_ones_and_smooth_at_their_zero_over_zero_voltages(toy, name):
    from neuron import h

    own_suffix = mod_file(AWKWARD)[0].removesuffix(".mod")
    gates, suffix = (GATES[name], f"dl_{name}") if name in GATES else (AWKWARD.gates, own_suffix)
    biophysics = dl.Biophysics(hcn=True, channels=[AWKWARD])
    built = dl.to_neuron(dl.Cell(toy, synapses=dl.Placement(excitatory_weight=1), biophysics=biophysics))
    mechanism = getattr(built.segment(5 if name == "awkward" else 0, 0.5), suffix)
    poles = np.add.outer([-47, -45, -30, -20], [-1e-3, -1e-12, 0, 1e-12, 1e-3]).ravel()
    for voltage in (*poles, -100, -75, 0, 40):
        h.finitialize(voltage)
        for gate in gates:
            prefix = f"gate_{gate.name}" if name == "awkward" else gate.name
            found = getattr(mechanism, f"{prefix}_inf"), getattr(mechanism, f"{prefix}_tau")
            np.testing.assert_allclose(found, gate.kinetics(voltage), rtol=1e-4)
    if name == "hcn":
        h.finitialize(-154.9)
        assert mechanism.q_tau == pytest.approx(1 / (0.00643 * 11.9 + 0.193 * np.exp(-154.9 / 33.1)))


def test_all_nmodl_passes_modlunit_and_has_no_verbatim(tmp_path):
    sources = {path.name: path.read_text() for path in (ROOT / "mechanisms").glob("*.mod")}
    sources |= {f"{channel.name}.mod": mod_file(channel)[1] for channel in (A_TYPE, AWKWARD)}
    assert len(sources) == 8
    sources["wrong.mod"] = sources["dl_km.mod"].replace("(S/cm2)", "(mS/cm2)")
    for name, text in sources.items():
        (tmp_path / name).write_text(text)
        done = subprocess.run(
            [Path(sys.executable).with_name("modlunit"), name], cwd=tmp_path, capture_output=True
        )
        assert (done.returncode == 0) == (name != "wrong.mod"), done
        assert "VERBATIM" not in text


def test_the_sections_are_at_hand_with_synapses_merged_and_can_be_built_twice(toy_cell):
    first, second = dl.to_neuron(toy_cell), dl.to_neuron(toy_cell, np.full(250, 3.0))
    assert [section.L for section in first.sections] == pytest.approx([20, 30, 60, 60, 60, 130, 60, 40])
    assert second.sections[6].parentseg().sec == second.sections[5]
    assert len(first.receptors) == 3 * 24
    assert [netcon.weight[0] for netcon in second.netcons[0]] == pytest.approx([0.001, 0.002])


def test_a_built_cell_that_is_given_a_settling_time_settles_in_neuron_too(toy):
    biophysics = dl.Biophysics(hcn=True, spiking=dl.Spiking(settling_time=30))
    cell = dl.Cell(toy, synapses=dl.Placement(excitatory=2, inhibitory=1), biophysics=biophysics)
    trials = {"duration": 10, "stimuli": [[dl.Step(0, 5, 0.05)]] * 2, "settled": True, "block_spikes": True}
    ours, rest = dl.simulate(cell, **trials)[0].soma, dl.simulate(cell, duration=30).soma[-1]
    assert rest > biophysics.rest + 0.2
    for theirs in dl.simulate(cell, backend="neuron", workers=1, **trials):
        assert theirs.soma[0] == pytest.approx(rest, abs=0.001)
        np.testing.assert_allclose(theirs.soma, ours, atol=0.001)


def test_a_loaded_mechanism_of_the_same_name_and_another_text_is_refused(toy_cell, monkeypatch):
    loaded = {"dl_km": ("dl_km.mod", (ROOT / "mechanisms" / "dl_km.mod").read_text().replace("gbar", "gmax"))}
    monkeypatch.setattr(mechanisms, "loaded_mechanisms", lambda: loaded)
    with pytest.raises(dl.DendlearnError, match="another mechanism called dl_km"):
        dl.to_neuron(toy_cell)


def test_training_in_neuron_follows_training_in_numba(toy_cell, toy_kernel):
    options = {"kernel": toy_kernel, "replicates": 3, "epochs": 3, "test_trials": 2, "method": "reference"}
    fast, neuron = (
        dl.train(toy_cell, dl.FeatureBinding(), backend=b, **options) for b in ("numba", "neuron")
    )
    learned = np.abs(fast.weights - fast.initial_weights).max()
    assert learned > 0.02
    np.testing.assert_allclose(neuron.weights, fast.weights, atol=0.05 * learned)
    assert "neuron" in neuron.versions
    with pytest.raises(dl.InputError, match="only with --backend numba"):
        dl.train(toy_cell, dl.FeatureBinding(), backend="neuron", rule="exact")


def test_validate_replays_the_run_s_own_test_trials(toy_run, tmp_path):
    run, folder = toy_run
    cli("validate", folder, "--replicates", 2, "--out", tmp_path)
    report = json.loads((tmp_path / "validation.json").read_text())
    assert (report["trials"], report["accuracy"]["numba"]) == (160, pytest.approx(run.accuracy[:2].mean()))
    assert report["agreement"] >= 0.98
    assert (tmp_path / "validation.png").read_bytes().startswith(b"\x89PNG")


def test_an_exported_cell_runs_without_dendlearn(toy, tmp_path):
    placement = dl.Placement(excitatory=200, inhibitory=50, excitatory_weight=3)
    cell = dl.Cell(toy, synapses=placement, biophysics=dl.Biophysics(hcn=True, channels=[A_TYPE]))
    run = dl.train(cell, dl.FeatureBinding(), rule="exact", replicates=2, epochs=3, out=tmp_path / "run")
    folder = tmp_path / "my export"
    cli("export", tmp_path / "run", "--replicate", 1, "--out", folder)
    forbid = (
        "import sys, runpy; sys.modules['dendlearn'] = None; runpy.run_path('run.py', run_name='__main__')"
    )
    subprocess.run([sys.executable, "-c", forbid], cwd=folder, check=True)
    spikes, soma = (
        dl.read_spikes(folder / "spikes_plus.csv", cell.synapses),
        read_csv(folder / "voltage.csv")["soma_mV"],
    )
    fast, neuron = (
        dl.simulate(cell, spikes, 550, weights=run.weights[1], backend=b) for b in ("numba", "neuron")
    )
    # This cell's firing is chaotic: by 400 ms, a change of 1e-14 in the weights has moved whole spikes.
    assert (len(soma), neuron.spike_times[0] < 150) == (5500, True)
    np.testing.assert_allclose(soma[:1500], neuron.soma[:1500], atol=1e-4)
    assert np.argmax(soma >= 0) / 10 == pytest.approx(fast.spike_times[0], abs=0.3)
    assert dl.load_morphology(folder / "morphology.swc").digest == toy.digest


def simulate_options(folder):
    (folder / "synapses.csv").write_text("synapse,kind,section,x,weight_nS\n0,excitatory,2,0.5,5\n")
    (folder / "spikes.csv").write_text("synapse,time_ms\n0,1\n")
    tables = ("--synapses", folder / "synapses.csv", "--spikes", folder / "spikes.csv")
    return ("simulate", "--morphology", TOY, *tables, "--duration", 10, "--backend", "neuron")


def test_a_build_survives_spaces_a_kill_a_rival_process_a_foreign_nrnivmodl_and_a_foreign_library(tmp_path):
    home = tmp_path / "my work"
    for name in ("bin", "x86_64/.libs", "my temp"):
        (home / name).mkdir(parents=True)
    (home / "bin" / "nrnivmodl").write_text("#!/bin/sh\nexit 1\n")
    (home / "bin" / "nrnivmodl").chmod(0o755)
    for name in ("x86_64/libnrnmech.so", "x86_64/.libs/libnrnmech.so"):
        (home / name).write_text("built for some other NEURON")
    environment = {
        key: value for key, value in os.environ.items() if key not in ("DISPLAY", "NEURON_MODULE_OPTIONS")
    } | {
        "DENDLEARN_CACHE": str(home / "my cache"),
        "TMPDIR": str(home / "my temp"),
        "PATH": f"{home / 'bin'}{os.pathsep}{os.environ['PATH']}",
    }
    options = {"cwd": home, "env": environment, "stderr": subprocess.PIPE, "text": True}

    with subprocess.Popen(command("mechanisms", "build"), start_new_session=True, **options) as killed:
        assert "Compiling" in killed.stderr.readline()
        time.sleep(0.5)
        os.killpg(killed.pid, signal.SIGKILL)
    assert not list(home.glob("my cache/mechanisms/*.so"))

    rivals = [subprocess.Popen(command(*simulate_options(home), "--out", out), **options) for out in "ab"]
    for rival in rivals:
        messages = rival.communicate()[1]
        assert rival.returncode == 0, messages
        assert all(line.startswith("Compiling") for line in messages.splitlines()), messages
    assert read_csv(home / "a" / "voltage.csv")["soma_mV"].max() > -74
    assert sorted(path.suffix for path in home.glob("my cache/mechanisms/*")) == [".sha256", ".so"]
    assert "Compiling" not in cli("mechanisms", "build", env=environment).stderr


def test_without_a_compiler_the_message_says_what_to_install(tmp_path):
    done = cli("mechanisms", "build", status=2, env={"DENDLEARN_CACHE": tmp_path, "PATH": tmp_path, "CC": ""})
    assert "apt install build-essential" in done.stderr


def test_a_failed_build_shows_the_compiler_s_message(tmp_path):
    with pytest.raises(build_mechanisms.BuildError, match=r"(?s)nrnivmodl failed.*bad\.mod"):
        build_mechanisms.build({"bad.mod": "NEURON { nonsense }"}, tmp_path / "bad.so")
    assert not list(tmp_path.iterdir())


def test_mechanisms_compile_although_the_headers_cannot_be_precompiled(tmp_path, monkeypatch):
    monkeypatch.setattr(build_mechanisms, "_WORTH_PRECOMPILING", 1)
    monkeypatch.setattr(build_mechanisms, "_HEADERS", '#include "of_another_neuron.h"\n')
    build_mechanisms.build({"idle.mod": "NEURON { SUFFIX idle }\n"}, tmp_path / "idle.so")
    assert build_mechanisms.is_built(tmp_path / "idle.so")


def test_another_neuron_or_source_never_gets_the_old_library(tmp_path, monkeypatch):
    paths = {build_mechanisms.library_path({"a.mod": text}, tmp_path) for text in ("one", "two")}
    monkeypatch.setattr(build_mechanisms, "neuron_version", lambda: "10.0")
    assert len(paths | {build_mechanisms.library_path({"a.mod": "one"}, tmp_path)}) == 3


def test_a_user_s_own_build_of_the_same_mechanisms_is_not_loaded_again(tmp_path):
    (tmp_path / os.uname().machine / ".libs").mkdir(parents=True)
    for place in (".", ".libs"):
        shutil.copy(dl.build_mechanisms()[0], tmp_path / os.uname().machine / place / "libnrnmech.so")
    script = (
        "import sys, dendlearn as dl; cell = dl.Cell(dl.load_morphology()); assert 'neuron' not in sys.modules;"
        "from neuron import h; assert hasattr(h, 'dl_na'); assert len(dl.to_neuron(cell).sections) == 91"
    )
    assert subprocess.run([sys.executable, "-c", script], cwd=tmp_path).returncode == 0
