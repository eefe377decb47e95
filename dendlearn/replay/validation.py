"""Replaying a run's test trials in both simulators."""

import json
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from dendlearn.cell.cell import Cell, detailed
from dendlearn.morphology.tree import SOMA
from dendlearn.simulators.backends import open_simulator, open_workers
from dendlearn.simulators.names import BACKENDS
from dendlearn.simulators.neuron.mechanisms import sources_of
from dendlearn.simulators.neuron.standalone.build_mechanisms import neuron_version
from dendlearn.simulators.protocol import Trial
from dendlearn.support.arrays import Booleans, Floats
from dendlearn.support.errors import require_count
from dendlearn.support.output import require_free, write_new
from dendlearn.support.progress import progress_bar
from dendlearn.support.text import StrPath
from dendlearn.support.versions import software_versions
from dendlearn.training.cell_kinds import cell_label
from dendlearn.training.results import replay_test_trials
from dendlearn.training.run import Run

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FILES = ("validation.png", "validation.json")


@dataclass(frozen=True, eq=False)
class Validation:
    """By simulator name: each trial's first spike in ms (NaN for none), and one trial's somatic voltage."""

    name: str
    labels: Booleans
    first_spike: dict[str, Floats]
    time: Floats
    example: dict[str, Floats]
    blocked_difference: float  # mV: the largest in one trial of each pattern, with spiking blocked

    @property
    def agreement(self) -> float:
        """The share of trials on which both simulators give the same answer."""
        return float(np.mean(np.isnan(self.first_spike["numba"]) == np.isnan(self.first_spike["neuron"])))

    @property
    def accuracy(self) -> dict[str, float]:
        return {
            name: float(np.mean(np.isnan(times) != self.labels)) for name, times in self.first_spike.items()
        }

    def plot(self) -> "Figure":
        return _draw(self, managed=True)


def validate(
    run: Run,
    *,
    replicates: int | None = None,
    workers: int | None = None,
    out: StrPath | None = None,
    progress: bool = False,
) -> Validation:
    """Replay the test trials of the first so many replicates, by default all, in Numba and in NEURON."""
    cell = detailed(run.cell)
    count = len(run.weights) if replicates is None else replicates
    require_count("replicates", count, 1, len(run.weights))
    if out is not None:
        require_free(out, FILES)
    cases = [(r, p) for r, p in np.argwhere(np.isfinite(run.pattern_accuracy[:count])).tolist()]
    times: dict[str, list[Floats]] = {name: [] for name in BACKENDS}
    example: dict[str, Floats] = {}
    labels, difference = [], 0.0
    shown = max(cases, key=lambda case: (run.labels[case], run.pattern_accuracy[case]))
    replay = partial(_replay, cell, run._patterns[0].stimulus[0])
    with (
        open_workers("neuron", workers, sources_of(cell)) as pool,
        progress_bar("Replaying test trials in both simulators", len(cases), progress) as advance,
    ):
        for first in range(0, len(cases), 2 * pool.count()):  # a few at a time, so that memory stays flat
            some = cases[first : first + 2 * pool.count()]
            batches = [replay_test_trials(run, *case) for case in some]
            wanted = [case == shown for case in some]
            neuron = pool.executor.map(partial(replay, "neuron"), batches, wanted)
            numba = map(partial(replay, "numba"), batches, wanted)
            for case, batch, *results in zip(some, batches, numba, neuron, strict=True):
                labels += [run.labels[case]] * len(batch)
                for name, (spikes, _, trace) in zip(BACKENDS, results, strict=True):
                    times[name].append(spikes)
                    example |= {} if trace is None else {name: trace}
                difference = max(difference, float(np.abs(results[0][1] - results[1][1]).max()))
                advance(1)
    validation = Validation(
        name=cell_label(cell),
        labels=np.array(labels),
        first_spike={name: np.concatenate(parts) for name, parts in times.items()},
        time=np.arange(len(example["numba"])) * cell.biophysics.dt,
        example=example,
        blocked_difference=difference,
    )
    if out is not None:
        _save(validation, out)
    return validation


def _replay(
    cell: Cell, after: float, backend: str, trials: list[Trial], with_example: bool
) -> tuple[Floats, Floats, Floats | None]:
    soma = np.array([SOMA])
    with closing(open_simulator(cell, backend)) as simulator:
        blocked = simulator.record(trials[:1], soma, block_spikes=True)
        example = simulator.record(trials[:1], soma)[0, 0] if with_example else None
        return simulator.first_spikes(trials, after), blocked, example


def _draw(validation: Validation, *, managed: bool) -> "Figure":
    from dendlearn.plots.validation import draw_validation

    trials = len(validation.labels)
    title = f"{validation.name}: the same answer on {validation.agreement:.1%} of {trials} test trials"
    return draw_validation(
        title, validation.time, validation.example, validation.first_spike, managed=managed
    )


def _save(validation: Validation, out: StrPath) -> None:
    from dendlearn.plots.style import png

    shifts = np.abs(validation.first_spike["numba"] - validation.first_spike["neuron"])
    shifts = shifts[np.isfinite(shifts)]
    report = {
        "format": "dendlearn-validation",
        "version": 1,
        "cell": validation.name,
        "trials": len(validation.labels),
        "agreement": validation.agreement,
        "accuracy": validation.accuracy,
        "largest_first_spike_difference_ms": round(float(shifts.max()), 6) if len(shifts) else None,
        "largest_blocked_difference_mV": validation.blocked_difference,
        "versions": software_versions() | {"neuron": neuron_version()},
    }
    contents = (png(_draw(validation, managed=False)), json.dumps(report, indent=1) + "\n")
    write_new(out, dict(zip(FILES, contents, strict=True)))
