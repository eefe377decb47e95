import gc
import os
import tempfile

import pytest
from helpers import TOY, shared
from hypothesis import HealthCheck, settings

import dendlearn as dl

SLOW = {
    *("adaptive_gradients", "adaptive_method"),
    *("allen_models", "any_cell", "arguments", "calibration", "cell_edits", "damage", "decoding"),
    *("divergence", "docstrings", "examples", "explorer", "firing", "fit_report", "import"),
    *("import_check", "import_stopping", "imported_cells", "installing", "kernels", "learning"),
    *("manual", "mechanisms", "migration", "neuron", "no_code", "parameter_gradients", "parameters"),
    *("predicting", "published_effects", "reduced_training", "released_programs", "report", "reproduce"),
    *("resuming", "start", "structure", "sweeps", "torch", "tutorials"),
}

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
os.environ["MPLBACKEND"] = "Agg"
os.environ["DENDLEARN_ALLEN_URL"] = "the Allen database is never contacted by tests"


def pytest_configure(config):
    """The user's cache is left alone. DENDLEARN_TEST_CACHE keeps compiled code from one test run to the next."""
    # Set before collection, since compiled code takes its folder on import. Workers inherit it.
    if not hasattr(config, "workerinput"):
        temporary = tempfile.TemporaryDirectory(prefix="dendlearn-cache-")
        config.add_cleanup(temporary.cleanup)
        os.environ["DENDLEARN_CACHE"] = os.environ.get("DENDLEARN_TEST_CACHE") or temporary.name


def pytest_collection_modifyitems(items):
    """A process takes a whole file at a time. With the slow ones first, none is left with one at the end."""
    items.sort(key=lambda item: item.path.stem.removeprefix("test_") not in SLOW)


def pytest_collection_finish():
    """Every library is imported by now, and the garbage collector need not search them again and again."""
    gc.freeze()
    gc.set_threshold(10_000)


@pytest.fixture(scope="session")
def toy():
    return dl.load_morphology(TOY)


@pytest.fixture(scope="session")
def toy_cell(toy):
    """Small enough to train in a second."""
    return dl.Cell(toy, synapses=dl.Placement(excitatory=200, inhibitory=50, excitatory_weight=1.0))


@pytest.fixture(scope="session")
def toy_kernel(toy_cell):
    return dl.fit_kernel(toy_cell, simulations=64)


@pytest.fixture(scope="session")
def toy_run(toy_cell, toy_kernel, tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    task = dl.FeatureBinding(code="burst")
    return dl.train(toy_cell, task, kernel=toy_kernel, replicates=8, epochs=150, out=folder), folder


@pytest.fixture(scope="session")
def allen():
    return dl.load_morphology(shared("morphologies/502359001-smoothed.swc"))
