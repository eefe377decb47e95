"""A wrong argument to anything public gives an InputError, and never one of Python's own."""

import inspect
import itertools
import warnings

import numpy as np
import pytest
from helpers import DATA, TOY, write_mnist

import dendlearn as dl

STORED = DATA / "stored"
HUGE = 10**330
# Results that dendlearn builds, what users subclass, and the estimator, which raises what scikit-learn prescribes.
NOT_CALLED = {
    *(
        "Capacity",
        "CellState",
        "Decoding",
        "Gradient",
        "Kernel",
        "Morphology",
        "Prediction",
        "Recording",
        "Report",
        "Run",
    ),
    *("Sweep", "SweepPlan", "Trace", "Validation", "Lesson", "Parameters", "Rule", "DendriticClassifier"),
    *("Explorer", "Fit", "MicrocircuitActivity", "SchiessActivity", "UrbanczikSennActivity"),
}


@pytest.fixture(scope="module")
def calls(toy, toy_cell, tmp_path_factory):
    """For each name, what is called and arguments that are of the right kinds."""
    folder = tmp_path_factory.mktemp("arguments")
    write_mnist(folder)
    (folder / "branches.csv").write_text("section,synaptic_domain\n1,basal\n")
    (folder / "spikes.csv").write_text("synapse,time_ms\n0,1\n")
    run, fitted = dl.load_run(STORED / "run-v1"), dl.load_run(STORED / "fit-v2")
    cell, spikes, recording = {"cell": toy_cell}, dl.Spikes([0], [1.0]), fitted.task.recording
    gate, ran = dl.Gate("m", steady=0.5, tau=1), {"run": run}
    brief = {"replicates": 1, "epochs": 0, "test_trials": 1}
    trial, study = cell | {"spikes": spikes, "duration": 5.0}, brief | {"model": "schiess"}
    arguments = {
        **{name: {} for name in ("Biophysics", "FeatureBinding", "Microcircuit", "Needs", "Placement")},
        **{name: {} for name in ("Schiess", "Spiking", "UrbanczikSenn", "build_mechanisms")},
        **dict.fromkeys(("calibrate", "plot_cell", "to_neuron"), cell),
        **dict.fromkeys(("label_predictability", "profile_correlations", "retest"), ran),
        **dict.fromkeys(("response_correlations", "summation"), ran | {"trials": 2}),
        **dict.fromkeys(("export", "report"), ran | {"out": "new"}),
        "explore": ran | {"replicates": [0], "patterns": [0]},
        **dict.fromkeys(("simulate", "sensitivity"), trial),
        "Cell": {"morphology": toy},
        "Channel": {"name": "k", "reversal": -80, "gates": [gate], "density": {"soma": 1}},
        "Gate": {"name": "m", "steady": 0.5, "tau": 1},
        "MicrocircuitNetwork": {"sizes": [2, 2, 1]},
        "Receptor": {"rise": 1, "decay": 2, "reversal": 0},
        "ReducedCell": {"model": "schiess"},
        "SchiessNeuron": {"weights": np.ones((3, 2))},
        "Spikes": {"synapse": [0], "time": [1]},
        "Step": {"start": 0, "stop": 1, "amplitude": 0.1},
        "Synapses": {"excitatory": [True], "section": [1], "x": [0.5], "weight": [1]},
        "UrbanczikSennNetwork": {"weights": np.ones((1, 3))},
        "Waveform": {"time": [0, 1], "amplitude": [0, 1]},
        "capacity": brief | {"cells": toy_cell, "max_size": 2},
        "compare": brief | {"out": "new"},
        "fit": cell | {"recording": recording, "folds": 2, "epochs": 1},
        "fit_kernel": cell | {"simulations": 8},
        "from_neuron": {"soma": "soma"},
        "gradient": cell | {"spikes": spikes, "at": 5.0},
        "import_model": {"source": folder / "missing.hoc"},
        "kernel_for": {"cell": dl.Cell(dl.load_morphology())},
        "load_cell": {"path": STORED / "cell-v1.json"},
        "load_kernel": {"path": STORED / "run-v1" / "kernel.json"},
        "load_mnist": {"folder": folder},
        "load_morphology": {"source": TOY},
        "load_run": {"path": STORED / "run-v1"},
        "loss_gradient": trial | {"derivative": lambda trial, soma: soma},
        "morphology_info": {"morphology": toy},
        "parameter_gradient": trial | {"names": ["cm"], "derivative": lambda soma, trial: soma},
        "plan_sweep": {"study": study},
        "plot_runs": {"runs": {"one": run}},
        "predict": {"run": fitted, "recording": recording},
        "read_branches": {"path": folder / "branches.csv", "morphology": toy},
        "read_recording": {"spikes": [{"a": [1.0]}, {"a": [2.0]}], "labels": ["x", "y"]},
        "read_spikes": {"path": folder / "spikes.csv", "synapses": toy_cell.synapses},
        "read_synapses": {"path": STORED / "run-v1" / "synapses.csv", "morphology": run.cell.morphology},
        "reproduce": {"name": "bh2021-fig1", "out": "new", "scale": "tiny", "morphology": "missing.swc"},
        "save_cell": {"cell": dl.load_cell(STORED / "cell-v1.json"), "path": "new"},
        "search_morphologies": {},
        "semipartial_correlations": {"predictors": {"a": [1, 2, 4, 3]}, "target": [1, 3, 2, 5]},
        "spike_loss": cell | {"voltage": [0, 1], "target": [1, 0]},
        "sweep": {"study": study, "out": "new"},
        "train": brief | cell | {"task": dl.FeatureBinding(), "rule": "gradient"},
        "validate": ran | {"replicates": 1},
        "wilcoxon": {"first": [1, 2, 3], "second": [2, 3, 5]},
    }
    circuit, schiess = dl.MicrocircuitNetwork([2, 2, 1]), dl.SchiessNeuron(np.ones((3, 2)))
    network, pair = dl.UrbanczikSennNetwork(np.ones((1, 3))), {"inputs": [[0, 1]], "targets": [[1]]}
    methods = [
        (dl.FeatureBinding().for_replicate, cell | {"rng": np.random.default_rng(0)}),
        (toy_cell.parameters.present, {"name": "cm"}),
        (toy_cell.parameters.scope, {"name": "cm"}),
        (gate.kinetics, {"voltage": np.zeros(2)}),
        (run.kernel.__call__, {"kind": "excitatory", "domain": "basal", "lag": 1}),
        (run.kernel.save, {"path": "new"}),
        (recording.select, {}),
        (run.to_dataframe, {}),
        (circuit.fit, pair),
        (circuit.run, pair | {"duration": 1}),
        (circuit.predict, {"inputs": [[0, 1]]}),
        (schiess.run, {"spikes": spikes, "duration": 5}),
        (schiess.learn, {"activity": schiess.run(spikes, 5)}),
        (network.run, {"spikes": spikes, "duration": 5}),
        (network.reward, {"amount": 1}),
        (dl.UrbanczikSenn().divergence, {"target": 0.5, "voltage": 0.5}),
    ]
    return {name: (getattr(dl, name), given) for name, given in arguments.items()} | {
        method.__qualname__: (method, given) for method, given in methods
    }


def wrong_values(parameter, toy, toy_cell):
    """Text is never given as a scheduler, which would be an address to connect to."""
    values = [object(), toy_cell if parameter.name in ("morphology", "source") else toy, HUGE, np.nan]
    values += [(6, 0.5), [[1], [1, 2]], [HUGE], {"a": object()}]
    return values + [None] * (parameter.default is parameter.empty)


def test_every_public_name_is_tried(calls):
    callables = {name for name in dir(dl) if callable(getattr(dl, name))}
    errors = {name for name in callables if name.endswith(("Error", "Warning"))}
    assert callables - errors - NOT_CALLED <= set(calls)


def test_no_wrong_argument_ends_in_a_raw_python_error(calls, toy, toy_cell, tmp_path):
    raw, folders = [], (tmp_path / str(number) for number in itertools.count())
    for name, (function, good) in calls.items():
        for key, parameter in inspect.signature(function).parameters.items():
            for value in wrong_values(parameter, toy, toy_cell):
                given = {
                    k: next(folders) if isinstance(v, str) and v == "new" else v for k, v in good.items()
                }
                try:
                    with warnings.catch_warnings(action="ignore"):
                        function(**given | {key: value})
                except dl.DendlearnError:
                    pass
                except Exception as error:
                    raw.append(f"{name}({key}={value!r:.20}): {error!r:.90}")
    assert not raw, "\n".join(raw)


def test_no_switch_takes_the_word_no_for_true(calls):
    switches = [
        (function, good, key)
        for function, good in calls.values()
        for key, parameter in inspect.signature(function).parameters.items()
        if parameter.annotation in (bool, bool | None)
    ]
    assert {"block_spikes", "allow_mismatch"} <= {key for *_, key in switches}
    for function, good, key in switches:
        with pytest.raises(dl.InputError, match=f"{key} must be True or False, not 'no'"):
            function(**good | {key: "no"})


@pytest.mark.parametrize("folds", [0, 1, 101, 2.5])
def test_the_bounds_of_an_option_that_is_declared_apart_from_its_function_hold(calls, folds):
    fit, good = calls["fit"]
    with pytest.raises(dl.InputError, match=f"folds must be a whole number from 2 to 100, not {folds}"):
        fit(**good | {"folds": folds})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda cell: dl.simulate(cell, duration=5, record=(6, 0.5)),
            r"Put it in a list: record=\[\(6, 0.5\)\]",
        ),
        (
            lambda cell: dl.simulate(cell.morphology, duration=5),
            r"cell must be a Cell.*dendlearn.Cell\(morphology\)",
        ),
        (lambda cell: dl.train(cell.morphology, dl.FeatureBinding()), r"dendlearn.Cell\(morphology\)"),
        (lambda cell: dl.morphology_info(cell), "must be a Morphology.*cell.morphology"),
        (lambda cell: dl.validate("runs/first"), "run must be a Run.*load_run"),
        (lambda cell: dl.Gate("m", steady=f"1 / {HUGE}", tau=1), "a number beyond 1e308"),
        (lambda cell: dl.Gate("m", steady=0.5, tau=HUGE), "a number beyond 1e308"),
        (lambda cell: dl.Biophysics(dt=HUGE), r"dt must be a number from .*\(331 characters\)"),
        (lambda cell: dl.Placement(excitatory=10**5000), "not a number of thousands of digits"),
        (lambda cell: dl.Biophysics(ampa=(1, 2, 0)), "ampa must be a Receptor.*dendlearn.Receptor"),
    ],
)
def test_a_wrong_argument_is_named_with_its_cure(toy_cell, call, message):
    with pytest.raises(dl.InputError, match=message):
        call(toy_cell)


def test_an_error_in_the_user_s_own_function_is_not_blamed_on_an_argument(toy_cell):
    with pytest.raises(ZeroDivisionError):
        dl.loss_gradient(toy_cell, None, 5, lambda trial, soma: 1 / 0)
