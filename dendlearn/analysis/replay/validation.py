"""Replaying a run's test trials in both simulators."""

import json
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from dendlearn.cell.cell import Cell, detailed
from dendlearn.morphology.tree import SOMA
from dendlearn.simulators.backends import open_simulator, open_workers
from dendlearn.simulators.names import BACKENDS
from dendlearn.simulators.neuron.mechanisms import sources_of
from dendlearn.simulators.neuron.standalone.build_mechanisms import neuron_version
from dendlearn.simulators.protocol import Readout, Trial
from dendlearn.support.arguments import require_count, validated
from dendlearn.support.arrays import Booleans, Floats, Integers
from dendlearn.support.output import require_free, write_new
from dendlearn.support.progress import progress_bar
from dendlearn.support.text import StrPath
from dendlearn.support.versions import software_versions
from dendlearn.training.cell_kinds import cell_label
from dendlearn.training.decoding.per_class import class_trials
from dendlearn.training.results import replay_test_trials
from dendlearn.training.run import Run

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FILES = ("validation.png", "validation.json")


@dataclass(frozen=True, eq=False)
class Validation:
    """How dendlearn's solver and NEURON compare on a run's test trials, from `validate`.

    Each dict has an entry for "numba", which is dendlearn's solver, and one for "neuron".

    Attributes:
        name: The cell's name and model.
        labels: For each trial, whether the cell should spike.
        first_spike: By simulator, each trial's first somatic spike after the stimulus has begun, in ms. It is NaN
            if there was none.
        time: The times of the samples in `example`, in ms.
        example: By simulator, the somatic voltage in one of the trials, in mV.
        blocked_difference: The largest difference between the two somatic voltages with spiking blocked, in mV, over
            one trial of each pattern of each replicate.

    Example:
        >>> first_spike = {"numba": np.array([12.0, np.nan]), "neuron": np.array([12.1, 40.0])}
        >>> made_up = dl.Validation("my cell", np.array([True, False]), first_spike, np.zeros(0), {}, 0.01)
        >>> made_up.agreement, made_up.accuracy  # only NEURON's cell fired in the second trial
        (0.5, {'numba': 1.0, 'neuron': 0.5})
    """

    name: str
    labels: Booleans
    first_spike: dict[str, Floats]
    time: Floats
    example: dict[str, Floats]
    blocked_difference: float  # mV: the largest in one trial of each pattern, with spiking blocked
    _classes: dict[str, Integers] | None = None  # of a per-class fit: "true", and each simulator's

    def _answers(self, name: str) -> NDArray[Any]:
        if self._classes:
            return self._classes[name]
        return self.labels if name == "true" else ~np.isnan(self.first_spike[name])

    @property
    def agreement(self) -> float:
        """The share of trials on which both simulators give the same answer."""
        return float(np.mean(self._answers("numba") == self._answers("neuron")))

    @property
    def accuracy(self) -> dict[str, float]:
        """By simulator, the share of trials that the cell answers correctly."""
        return {
            name: float(np.mean(self._answers(name) == self._answers("true"))) for name in self.first_spike
        }

    def plot(self) -> "Figure":
        """Draw both simulators' example traces and first spikes, and return the Matplotlib figure."""
        return _draw(self, managed=True)


@validated
def validate(
    run: Run,
    *,
    replicates: int | None = None,
    workers: int | None = None,
    out: StrPath | None = None,
    progress: bool = False,
) -> Validation:
    """Check a run against NEURON, by replaying its test trials both there and in dendlearn's own solver.

    On first use this compiles NEURON's mechanisms, which needs a C++ compiler and `make`. For a fit with a neuron per
    class, the answers are read from real spikes, and the first spikes are those of the last class's neuron.

    Args:
        run: A run of a detailed cell, from `train`, `fit` or `load_run`.
        replicates: Replay only the first so many. The default is all.
        workers: How many cores to use. The default is all of them.
        out: A folder for `validation.json` and `validation.png`. By default nothing is written.
        progress: Whether to show a progress bar.

    Returns:
        Each simulator's answers, and how far their voltages differ.

    Example:
        >>> class ManyOrFew:
        ...     labels, duration = [True, False], 30.0
        ...
        ...     def draw(self, pattern, rng):
        ...         count = (400, 20)[pattern]
        ...         return dl.Spikes(range(count), rng.uniform(0, 10, count))
        >>> run = dl.train(cell, ManyOrFew(), replicates=1, epochs=1, test_trials=1)
        >>> found = dl.validate(run, workers=1)
        >>> found.agreement, found.blocked_difference < 0.1  # in mV
        (1.0, True)
    """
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
    replay = partial(_replay, cell, run._patterns[0].stimulus[0], bool(run._per_class))
    classes: dict[str, list[int]] = {name: [] for name in (*BACKENDS, "true")}
    with (
        open_workers("neuron", workers, sources_of(cell)) as pool,
        progress_bar("Replaying test trials in both simulators", len(cases), progress) as advance,
    ):
        for first in range(0, len(cases), 2 * pool.count()):  # a few at a time, so that memory stays flat
            some = cases[first : first + 2 * pool.count()]
            batches = [_trials(run, *case) for case in some]
            wanted = [case == shown for case in some]
            neuron = pool.executor.map(partial(replay, "neuron"), batches, wanted)
            numba = map(partial(replay, "numba"), batches, wanted)
            for case, *results in zip(some, numba, neuron, strict=True):
                labels += [run.labels[case]] * len(results[0][0])
                classes["true"] += [run.task.answers[case[1]]] if run._per_class else []
                for name, (spikes, _, trace, trains) in zip(BACKENDS, results, strict=True):
                    times[name].append(spikes)
                    classes[name] += [_class_by_spikes(run, case[0], trains)] if trains else []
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
        _classes={name: np.array(found) for name, found in classes.items()} if run._per_class else None,
    )
    if out is not None:
        _save(validation, out)
    return validation


def _trials(run: Run, replicate: int, pattern: int) -> list[Trial]:
    return (class_trials if run._per_class else replay_test_trials)(run, replicate, pattern)


def _class_by_spikes(run: Run, replicate: int, trains: list[Floats]) -> int:
    assert run._per_class
    neurons = run._per_class.replicates[replicate]
    return int(neurons.by_spikes(np.array([[neurons.read_out.count(train) for train in trains]]))[0])


def _replay(
    cell: Cell, after: float, is_per_class: bool, backend: str, trials: list[Trial], with_example: bool
) -> tuple[Floats, Floats, Floats | None, list[Floats]]:
    """With a neuron per class, the trials are one for each, and all their spikes are wanted."""
    soma, shown = np.array([SOMA]), trials[-1:] if is_per_class else trials[:1]
    with closing(open_simulator(cell, backend)) as simulator:
        blocked = simulator.record(shown, soma, block_spikes=True)
        example = simulator.record(shown, soma)[0, 0] if with_example else None
        if not is_per_class:
            return simulator.first_spikes(trials, after), blocked, example, []
        trains = [response.spike_times for response in simulator.respond(trials, 0.0, Readout())]
        return np.array([min(trains[-1], default=np.nan)]), blocked, example, trains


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
