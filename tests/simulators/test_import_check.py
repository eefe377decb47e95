"""An import is compared with the script's own run, and is right or refused. `data/models` lists the right results."""

import re
import shutil

import numpy as np
import pytest
from helpers import DATA, cli
from live_neuron import ball_and_stick, neuron

import dendlearn as dl
from dendlearn.simulators.importing.agreement import compare_traces, nudge_needed
from dendlearn.simulators.neuron.standalone.build_mechanisms import neuron_version

MODELS = DATA / "models"
SOMA = "create soma\naccess soma\nsoma { L = 20 diam = 20 insert hh }\n"
CLAMP = "objref clamp\nclamp = new IClamp(0.5)\n"
OWN_MECHANISMS = {
    "shunt.mod": "NEURON { POINT_PROCESS Shunt NONSPECIFIC_CURRENT i }\nASSIGNED { i }\n"
    "BREAKPOINT { i = 0.002 * (v + 80) }\n",
    "noise.mod": "NEURON { POINT_PROCESS Noise NONSPECIFIC_CURRENT i }\nASSIGNED { i }\n"
    "VERBATIM\ndouble no_such_function(void);\nENDVERBATIM\n"  # so that only the linker misses it
    "BREAKPOINT {\nVERBATIM\ni = no_such_function();\nENDVERBATIM\n}\n",
    "pump.mod": "NEURON { SUFFIX pump NONSPECIFIC_CURRENT i }\nASSIGNED { i }\nSTATE { c }\nINITIAL { c = 1e-4 }\n"
    "BREAKPOINT { SOLVE state METHOD derivimplicit  i = 5e-4 * c / (c + 1e-3) * (v + 80) }\n"
    "DERIVATIVE state { c' = 2e-3 / (1 + exp(-(v + 10) / 5)) - 2e-4 * c / (c + 1e-4) + (1e-4 - c) / 50 }\n",
}
pytestmark = pytest.mark.filterwarnings("ignore:noise.mod does not compile", "ignore:Left out")


@pytest.fixture(scope="module")
def mods(tmp_path_factory):
    """All in one folder, to be compiled once."""
    folder = tmp_path_factory.mktemp("mods")
    for path in MODELS.glob("*/*.mod"):
        shutil.copy(path, folder)
    for name, text in OWN_MECHANISMS.items():
        (folder / name).write_text(text)
    return folder


def from_table(name, mods, **options):
    (script,) = (MODELS / name).glob("cell.*")
    return dl.import_model(script, mechanisms=mods, **options)


def from_text(text, tmp_path, **options):
    (tmp_path / "model.hoc").write_text(text)
    return dl.import_model(tmp_path / "model.hoc", **options)


def document(cell):
    return cell.biophysics.imported.document


def spike_counts(cell, *currents):
    steps = [[dl.Step(100, 500, one)] for one in currents]
    return [len(trace.spike_times) for trace in dl.simulate(cell, duration=550, stimuli=steps)]


def first_values(cell, *names):
    trace = dl.simulate(cell, duration=0.025, record=[(0, 0.5, name) for name in names], precision="float64")
    return [trace.recorded[0, 0.5, name] for name in names]


def test_the_state_that_init_leaves_is_kept(mods, tmp_path):
    from_table("own-init", mods, out=tmp_path / "cell.json")
    assert spike_counts(dl.load_cell(tmp_path / "cell.json"), 0.1, 0.2) == [0, 1]


def test_a_holding_current_is_kept_and_the_check_s_step_gives_several_spikes(tmp_path):
    done = cli("import", MODELS / "holding-current" / "cell.hoc", "--out", tmp_path / "cell.json")
    assert "holding current: -0.05 nA into soma" in done.stdout
    cell = dl.load_cell(tmp_path / "cell.json")
    assert dl.simulate(cell, duration=1, settled=True).soma[-1] == pytest.approx(-69.1, abs=0.05)
    assert spike_counts(cell, 0.12) == [1]
    assert document(cell)["check"]["float64"]["neuron_spikes"] >= 5


def test_a_parameter_that_initial_changes_is_changed_once(mods):
    cell = from_table("initial-scales", mods)
    trace = dl.simulate(cell, duration=1, record=[(0, 0.5, "i_scale")], precision="float64")
    assert trace.recorded[0, 0.5, "i_scale"][0] == pytest.approx(2 * 0.00005 * (-65 + 80))


def test_a_state_starts_from_the_global_that_the_script_set(mods):
    assert first_values(from_table("global-start", mods), "h_mzero")[0][0] == 0.7


def test_a_table_s_row_at_a_pole_is_neuron_s(mods):
    assert spike_counts(from_table("table-row", mods), 0.3) == [27]


def test_units_that_a_file_defines_are_neuron_s(mods):
    assert first_values(from_table("own-units", mods), "seen_permol")[0][0] == pytest.approx(96485.33212)


@pytest.mark.parametrize(
    ("name", "current", "stronger"),
    [
        ("hidden-state", 0.045, 0.089),
        ("whole-numbers", 0.12, None),
        ("conductance", 0.33, None),
        ("table-in-current", 0.045, None),
    ],
)
def test_a_quirk_of_nmodl_passes_the_check_and_is_within_rounding_over_one_spike(
    name, current, stronger, mods
):
    whole = document(from_table(name, mods, check_current=stronger))["check"]["float64"]
    if not neuron_version().startswith("8."):  # where hidden-state's 23 spikes magnify rounding to 7e-8 mV
        assert whole["largest_difference_mV"] < 1e-8
    found = document(from_table(name, mods, check_current=current))["check"]["float64"]
    assert found["neuron_spikes"] == 1 and found["largest_difference_mV"] < 1e-9


def test_neuron_s_own_error_in_a_nonlinear_implicit_step_is_allowed_for_and_no_more(mods, tmp_path):
    script = SOMA + "insert pump\n"
    found = document(from_text(script, tmp_path, mechanisms=mods))["check"]["float64"]
    assert found["agrees"] and 1e-8 < found["largest_difference_mV"] < 1e-4
    with pytest.raises(dl.InputError, match="acts on the cell"):
        from_text(script + "proc advance() { fadvance()  m_hh *= 1 + 1e-7 }\n", tmp_path, mechanisms=mods)


def test_a_fibre_that_hangs_from_the_axon_gets_no_synapse_unless_the_user_says_so(tmp_path):
    script = MODELS / "axon-by-name" / "cell.hoc"
    cli("import", script, "--region", "fibre=apical", "--out", tmp_path / "cell.json")
    for cell, names in (
        (dl.import_model(script), {"dend"}),
        (dl.load_cell(tmp_path / "cell.json"), {"dend", "fibre"}),
    ):
        assert {cell.morphology.sections[number].name for number in cell.synapses.section} == names


def test_a_byte_order_mark_changes_nothing_or_is_named(tmp_path):
    marked = MODELS / "byte-order-mark" / "cell.hoc"
    plain = from_text(marked.read_text(encoding="utf-8-sig"), tmp_path)
    assert dl.import_model(marked).biophysics == plain.biophysics
    (tmp_path / "more.hoc").write_text("gkbar_hh = 0.05\n", encoding="utf-8-sig")
    with pytest.raises(dl.InputError, match=r"(?s)gkbar_hh = 0.05.*byte-order mark"):
        from_text(SOMA + 'xopen("more.hoc")\n', tmp_path)


def test_a_temperature_is_asked_for_only_if_it_is_needed_and_not_set(mods, tmp_path):
    with pytest.raises(dl.InputError, match=r"warm.mod declares 34 °C.*--celsius"):
        from_table("no-temperature", mods)
    cell = from_text(SOMA + "insert warm\ncelsius = 6.3\n", tmp_path, mechanisms=mods)
    assert document(cell)["globals"]["celsius"] == 6.3


def test_a_script_s_time_step_that_is_too_long_is_refused_with_a_cure_that_works(tmp_path):
    with pytest.raises(dl.InputError, match=r"model's time step.*--dt.*not 1"):
        from_text(SOMA + "dt = 1\n", tmp_path)
    assert from_text(SOMA + "dt = 1\n", tmp_path, dt=0.05).biophysics.dt == 0.05


@pytest.mark.parametrize(
    ("name", "message"),
    [("gap-junction", "Gap is a gap junction"), ("rxd", "uses rxd"), ("no-method", "SOLVE.*METHOD")],
)
def test_what_cannot_be_simulated_is_refused_and_leaving_it_out_is_not_offered(name, message, mods):
    with pytest.raises(dl.InputError, match=message) as caught:
        from_table(name, mods)
    assert "leave" not in str(caught.value)


def test_a_cell_that_differs_is_not_saved_unless_the_user_insists(tmp_path):
    arguments = "import", MODELS / "acts-while-running" / "cell.hoc", "--out", tmp_path / "cell.json"
    assert re.search(r"differs from NEURON.*\n.*acts on the cell", cli(*arguments, status=2).stderr)
    assert not list(tmp_path.iterdir())
    assert "float64 DIFFERS" in cli(*arguments, "--allow-mismatch").stdout


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("proc advance() { fadvance()  m_hh *= 1 + 1e-7 }", "acts on the cell"),
        (
            "objref ramp\nramp = new Vector(2, 0.036)\nramp.x[1] = 0.037\nramp.play(&gkbar_hh(0.5), 200)",
            "acts on",
        ),
        ("objref clamp\nclamp = new SEClamp(0.5)\nclamp.dur1 = 1e9\nclamp.amp1 = -65", "--leave-out SEClamp"),
        ("objref shunt\nshunt = new Shunt(0.5)", "Shunt carries current.*density mechanism"),
        ("objref noise\nnoise = new Noise(0.5)", "uses Noise, but noise.mod does not compile"),
        (
            "objref own, link\nown = new ExpSyn(0.5)\nown.e = -90\nlink = new NetCon(&v(0.5), own, 0, 1, 0.01)",
            "ExpSyn carries current",
        ),
        (
            "objref c, g, y, b, link\nc = new Matrix(1, 1)\ng = new Matrix(1, 1)\ny = new Vector(1)\n"
            "b = new Vector(1)\nlink = new LinearMechanism(c, g, y, b, 0.5)",
            "has a LinearMechanism",
        ),
    ],
)
def test_whatever_else_shapes_the_script_s_own_run_is_refused(text, message, mods, tmp_path):
    with pytest.raises(dl.InputError, match=message):
        from_text(f"{SOMA}{text}\n", tmp_path, mechanisms=mods, settling_time=20)


def test_the_inputs_of_the_script_s_experiment_are_left_out(tmp_path):
    inputs = (
        "clamp.dur = 50\nclamp.amp = 0.3\n"
        "objref alpha, synapse, source, link, played, wave, brief\n"
        "alpha = new AlphaSynapse(0.5)\nalpha.onset = 20\nalpha.gmax = 0.1\n"
        "synapse = new ExpSyn(0.5)\nsource = new NetStim()\nlink = new NetCon(source, synapse, 0, 1, 0.1)\n"
        "played = new IClamp(0.5)\nplayed.dur = 1e9\nwave = new Vector(2)\nwave.x[1] = 0.2\n"
        "wave.play(&played.amp, 30)\nbrief = new SEClamp(0.5)\nbrief.dur1 = 10\nbrief.amp1 = -65\n"
    )
    cell = from_text(SOMA + CLAMP + inputs, tmp_path)
    assert document(cell)["left_out"] == ["1 × AlphaSynapse", "1 × ExpSyn", "2 × IClamp", "1 × SEClamp"]
    assert cell.biophysics == from_text(SOMA, tmp_path).biophysics


def test_a_live_cell_is_checked_on_a_copy():
    h = neuron()
    soma, _dendrite = ball_and_stick()
    handler = h.FInitializeHandler(lambda: h.CVode().event(200, lambda: setattr(soma, "gkbar_hh", 0.03)))
    try:
        with pytest.raises(dl.InputError, match="differs from NEURON"):
            dl.from_neuron(soma, settling_time=20)
    finally:
        del handler
    assert soma.gkbar_hh == 0.036


def test_a_live_cell_is_asked_for_its_temperature():
    soma, _dendrite = ball_and_stick("calcium", "shell")
    neuron().celsius = 6.3
    with pytest.raises(dl.InputError, match=r"sets no temperature.*calcium.mod"):
        dl.from_neuron(soma)
    assert document(dl.from_neuron(soma, celsius=12, settling_time=20))["globals"]["celsius"] == 12
    assert neuron().celsius == 6.3


def spiking_at(*times):
    time = np.arange(22001) * 0.025
    return dl.Trace(time, -65 + sum(100 * np.exp(-((time - one) ** 2)) for one in times), {})


@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_chaos_excuses_only_what_comes_after_neuron_has_parted_from_itself(precision):
    neuron_s, nudged = spiking_at(110, 200, 300), spiking_at(110, 200, 303)
    late, early = spiking_at(110, 200, 302), spiking_at(110, 202, 300)
    assert not compare_traces(late, neuron_s, precision)["agrees"]
    assert compare_traces(late, neuron_s, precision, nudged)["agrees"]
    assert not compare_traces(early, neuron_s, precision, nudged)["agrees"]
    assert not compare_traces(late, neuron_s, precision, neuron_s)["agrees"]
    assert not compare_traces(spiking_at(110, 200), neuron_s, precision, neuron_s)["agrees"]


@pytest.mark.parametrize(("first_moved", "agrees"), [(200, True), (300, False)])
def test_a_nudged_run_that_ends_once_it_has_moved_enough_gives_the_verdict_of_a_whole_one(
    first_moved, agrees
):
    neuron_s, ours = spiking_at(110, 200, 300), spiking_at(110, 202, 300)
    whole = spiking_at(110, *(time + 3 * (time >= first_moved) for time in (200, 300)))
    end = 1 + np.argmax(np.abs(whole.soma - neuron_s.soma) > nudge_needed(ours, neuron_s, "float64"))
    short = dl.Trace(whole.time[:end], whole.soma[:end], {})
    assert first_moved - 5 < short.time[-1] < first_moved
    assert [compare_traces(ours, neuron_s, "float64", one)["agrees"] for one in (short, whole)] == [
        agrees
    ] * 2
