import os

import pytest
from helpers import TOY, shared
from hypothesis import HealthCheck, settings

import dendlearn as dl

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


@pytest.fixture(scope="session", autouse=True)
def cache(tmp_path_factory):
    """The user's cache is left alone. DENDLEARN_TEST_CACHE keeps compiled code from one test run to the next."""
    base = tmp_path_factory.getbasetemp()
    shared_by_workers = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "cache"
    folder = os.environ.get("DENDLEARN_TEST_CACHE") or str(shared_by_workers)
    os.environ["DENDLEARN_CACHE"] = folder
    return folder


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
