"""Replaying a run's test trials in both simulators."""

import json
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from dendlearn.cell.cell import Cell, detailed
from dendlearn.simulators.backends import open_simulator, open_workers
from dendlearn.simulators.names import BACKENDS
from dendlearn.simulators.neuron.mechanisms import sources_of
from dendlearn.simulators.neuron.standalone.build_mechanisms import neuron_version
from dendlearn.simulators.protocol import Readout, Trial
from dendlearn.simulators.settings import Settings
from dendlearn.support.arguments import require_count, validated
from dendlearn.support.arrays import Booleans, Floats
from dendlearn.support.output import require_free, write_new
from dendlearn.support.packages import software_versions
from dendlearn.support.progress import progress_bar
from dendlearn.support.text import StrPath
from dendlearn.training.cell_kinds import cell_label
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
    blocked_difference: float
    _classes: dict[str, list[int]] | None = None  # "true", and each simulator's. By default, spike or silence

    def _share_alike(self, one: str, other: str) -> float:
        spiked = {name: ~np.isnan(times) for name, times in self.first_spike.items()}
        answers: Any = self._classes or {"true": self.labels, **spiked}
        return float(np.mean(np.equal(answers[one], answers[other])))

    @property
    def agreement(self) -> float:
        """The share of trials on which both simulators give the same answer."""
        return self._share_alike("numba", "neuron")

    @property
    def accuracy(self) -> dict[str, float]:
        """By simulator, the share of trials that the cell answers correctly."""
        return {name: self._share_alike(name, "true") for name in self.first_spike}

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
    cell, neurons = detailed(run.cell), run._neurons
    count = len(run.weights) if replicates is None else replicates
    require_count("replicates", count, 1, len(run.weights))
    if out is not None:
        require_free(out, FILES)
    cases = [(r, p) for r, p in np.argwhere(np.isfinite(run.pattern_accuracy[:count])).tolist()]
    shown = max(cases, key=lambda case: (run.labels[case], run.pattern_accuracy[case]))
    replay = partial(_replay, cell, run._patterns[0].stimulus[0], neurons.readout)
    first_spike: dict[str, list[float]] = {name: [] for name in BACKENDS}
    classes: dict[str, list[int]] = {name: [] for name in (*BACKENDS, "true")}
    labels, difference, targets = [], 0.0, neurons.targets()
    with (
        open_workers("neuron", workers, sources_of(cell)) as pool,
        progress_bar("Replaying test trials in both simulators", len(cases), progress) as advance,
    ):
        for first in range(0, len(cases), 2 * pool.count()):  # a few at a time, so that memory stays flat
            some = cases[first : first + 2 * pool.count()]
            trials = [[neurons.trials(r, p, weights) for weights in neurons.weights[r]] for r, p in some]
            wanted = [case == shown for case in some]
            in_neuron = pool.executor.map(partial(replay, "neuron"), trials, wanted)
            in_numba = map(partial(replay, "numba"), trials, wanted)
            for case, numba, neuron in zip(some, in_numba, in_neuron, strict=True):
                labels += [run.labels[case]] * len(numba.trains)
                classes["true"] += [targets[case]] * len(numba.trains)
                for name, replayed in (("numba", numba), ("neuron", neuron)):
                    first_spike[name] += [min(trains[-1], default=np.nan) for trains in replayed.trains]
                    classes[name] += [neurons.answer(case[0], trains) for trains in replayed.trains]
                if case == shown:
                    example = {"numba": numba.example, "neuron": neuron.example}
                difference = max(difference, float(np.abs(numba.blocked - neuron.blocked).max()))
                advance(1)
    time = np.arange(len(example["numba"])) * cell.biophysics.dt
    times = {name: np.array(own) for name, own in first_spike.items()}
    validation = Validation(cell_label(cell), np.array(labels), times, time, example, difference, classes)
    if out is not None:
        _save(validation, out)
    return validation


class _Replayed(NamedTuple):
    trains: list[tuple[Floats, ...]]  # spike times in ms, by trial and neuron
    blocked: Floats  # mV at the last neuron's soma in the first trial, with spiking blocked
    example: Floats  # the same with spiking, or empty


def _replay(
    cell: Cell, after: float, readout: Readout, backend: str, trials: list[list[Trial]], with_example: bool
) -> _Replayed:
    """`trials` are those of each neuron."""
    with closing(open_simulator(cell, Settings(backend))) as simulator:
        blocked = simulator.blocked.traces(trials[-1][:1]).soma[0]
        example = simulator.traces(trials[-1][:1]).soma[0] if with_example else np.zeros(0)
        responses = simulator.respond([one for own in trials for one in own], after, readout)
        spikes = [response.spike_times for response in responses]
    repeats = len(trials[0])
    return _Replayed([tuple(spikes[number::repeats]) for number in range(repeats)], blocked, example)


def _draw(validation: Validation, *, managed: bool) -> "Figure":
    from dendlearn.plots.validation import draw_validation

    trials = len(validation.labels)
    title = f"{validation.name}: the same answer on {validation.agreement:.1%} of {trials} test trials"
    traces = validation.time, validation.example
    return draw_validation(title, *traces, validation.first_spike, managed=managed)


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
