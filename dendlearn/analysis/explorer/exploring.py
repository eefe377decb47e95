"""The explorer: the viewer, filled with as many of a run's trials as a page has room for."""

import json
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from itertools import chain, groupby, islice, product, tee
from pathlib import Path

import numpy as np

from dendlearn.analysis.explorer.choosing import choose
from dendlearn.analysis.explorer.frames import FRAME, MOST_FRAMES
from dendlearn.analysis.explorer.responses import Case, case_of, pattern_contents, respond, with_gradients
from dendlearn.cell.cell import Cell, detailed
from dendlearn.inputs.tasks.stored_task import NeedsTheCode
from dendlearn.plots.viewer.contents import Contents
from dendlearn.plots.viewer.markup import notebook_frame, viewer_page
from dendlearn.simulators.backends import lane_count, open_workers
from dendlearn.support.arguments import validated
from dendlearn.support.errors import InputError
from dendlearn.support.output import require_free, write_new
from dendlearn.support.progress import activity
from dendlearn.support.text import StrPath
from dendlearn.support.workers import ordered_map, worker_count
from dendlearn.training.run import Run, run_title, task_of, weights_contents
from dendlearn.training.store.opening import load_run

PAGE_BYTES = 9_800_000  # of trials, weights and figures, so that a page stays within 10 MB
_FEWEST_BYTES = 3_000_000  # of trials, however large the figures are
MOST_BYTES = 200_000_000  # if the user names both replicates and patterns
MOST_SAMPLES = 100_000_000  # compartments × steps of one trial, beyond which only its beginning is shown
_FEWEST_TRIALS = 8  # whatever their size: the patterns of a 2×2 task, before and after learning
_USUAL_TRIALS = 200
_USUAL_SAMPLES = 1_000_000_000  # in all trials, which bounds the time
_BYTES_PER_VOLTAGE, _BYTES_PER_WEIGHT = 0.3, 4
_SAMPLES_AT_ONCE = 100_000_000  # in all workers' lanes, each of which takes up to a byte
_MOST_WORKERS = 4
_VOLTAGES = (-80, 0)  # mV, of the colour scale


@validated
@dataclass(frozen=True, eq=False)
class Explorer:
    """An interactive view of a trained cell at work, as `explore` gives it. A notebook displays it.

    Attributes:
        title: The cell and the task, in words.
        html: The whole page, which needs no other file and no network.

    Example:
        >>> run = dl.train(cell, dl.FeatureBinding(), replicates=1, epochs=1, test_trials=1)
        >>> dl.explore(run, patterns=[1]).save("explorer.html").name
        'explorer.html'
    """

    title: str
    html: str = field(repr=False)

    def save(self, path: StrPath) -> Path:
        """Write the page to a file that any browser opens, and give its path.

        Args:
            path: The new file. One that exists is never replaced.
        """
        path = Path(path)
        require_free(path.parent, [path.name])
        write_new(path.parent, {path.name: self.html})
        return path

    def _repr_html_(self) -> str:
        return notebook_frame(self.title, self.html)


@validated
def explore(
    run: Run | StrPath,
    *,
    replicates: Iterable[int] | None = None,
    patterns: Iterable[int] | None = None,
    workers: int | None = None,
) -> Explorer:
    """Simulate a run's patterns before and after learning, and show the voltage spreading over the cell in 3-D.

    Every replicate shows the same patterns, each with the input of its first test trial. Unless you name both
    replicates and patterns, the explorer holds as many as fit in 10 MB, and always all four of a 2×2 task. If you
    name both, it holds them all, up to 200 MB.

    Args:
        run: A run of `train` or `fit` on a cell with a morphology, or its folder.
        replicates: The numbers of the replicates to show, from 0. The default is the first ones.
        patterns: The numbers of the patterns to show, from 0. In a fit they are the positions of trials in the
            recording. The default is the first ones of each label, and in a fit those that these replicates held out.
        workers: How many cores to use. The default is all of them, up to four. A large cell gets fewer,
            to save memory.

    Example:
        >>> run = dl.train(cell, dl.FeatureBinding(), replicates=1, epochs=1, test_trials=1)
        >>> dl.explore(run, replicates=[0], patterns=[1, 2])
        Explorer(title='synthetic-l23, active model: 2×2 rate code')
    """
    run = run if isinstance(run, Run) else load_run(run)
    title = run_title(run)
    return Explorer(title, viewer_page(title, explorer_contents(run, replicates, patterns, workers)))


def explorer_contents(
    run: Run,
    replicates: Iterable[int] | None,
    patterns: Iterable[int] | None,
    workers: int | None,
    taken: int = 0,
) -> Contents:
    """`taken` is how many bytes the rest of the page needs."""
    cell, per_case = detailed(run.cell), 1 + len(run._neurons.names)
    longest = MOST_SAMPLES // len(cell.compartments) * cell.biophysics.dt
    duration, is_exact = min(task_of(run).duration, longest), replicates is not None and patterns is not None
    samples = len(cell.compartments) * duration / cell.biophysics.dt
    size = _BYTES_PER_VOLTAGE * len(cell.compartments) * min(duration / FRAME, MOST_FRAMES)
    left = MOST_BYTES if is_exact else max(PAGE_BYTES - taken, _FEWEST_BYTES)
    fewest = max(1, _FEWEST_TRIALS // per_case)
    room = max(fewest, int(min(left / size, _USUAL_SAMPLES / samples, _USUAL_TRIALS) / per_case))
    numbers, wanted = choose(run, replicates, patterns, room)
    too_large = (
        f"The page would be over the limit of {MOST_BYTES // 10**6} MB. Ask for fewer replicates or patterns."
    )
    if is_exact and len(numbers) * len(wanted) * per_case * size > MOST_BYTES:
        raise InputError(too_large)
    cases = _cases(run, product(numbers, wanted), longest, is_exact)
    found: dict[int, list[Contents]] = {}
    fitting = int(np.clip(_SAMPLES_AT_ONCE // (samples * lane_count("numba")), 1, _MOST_WORKERS))
    simulated = _simulated(cell, cases, worker_count(workers), fitting)
    with activity("Simulating the explorer's trials"), closing(simulated):
        for replicate, pattern in simulated:
            weights = 0 if replicate in found else per_case * len(cell.synapses)
            left -= len(json.dumps(pattern)) + _BYTES_PER_WEIGHT * weights
            if left < 0 and is_exact:
                raise InputError(too_large)
            if left < 0 and sum(map(len, found.values())) >= fewest:
                break
            found.setdefault(replicate, []).append(pattern)
    found = _with_the_same_patterns(found)
    contents = weights_contents(run, list(found) or (None if replicates is None else numbers))
    for shown, own in zip(contents["replicates"], found.values(), strict=False):
        shown["patterns"] = sorted(own, key=lambda pattern: pattern["number"])
    return contents | {
        "patternNoun": run._neurons.pattern_noun.capitalize(),
        "firstPattern": next((own[0]["number"] for own in found.values()), None),
        "voltages": _VOLTAGES,
        "site": _busiest_site(cell),
        "notes": [*contents["notes"], *_omissions(run, found, longest)],
    }


def _with_the_same_patterns(found: dict[int, list[Contents]]) -> dict[int, list[Contents]]:
    """Those of the first replicate. One that lacks some, for want of room or of stored trials, is left out."""
    first = {pattern["number"] for pattern in next(iter(found.values()), [])}
    kept = {replicate: [one for one in own if one["number"] in first] for replicate, own in found.items()}
    return {replicate: own for replicate, own in kept.items() if len(own) == len(first)}


def _cases(run: Run, places: Iterable[tuple[int, int]], longest: float, is_exact: bool) -> Iterator[Case]:
    for place in places:
        try:
            yield case_of(run, *place, longest)
        except NeedsTheCode:
            if is_exact:
                raise


def _simulated(
    cell: Cell, cases: Iterable[Case], cores: int, at_once: int
) -> Generator[tuple[int, Contents], None, None]:
    """Each case's replicate, and its pattern for the viewer. Lanes are filled across cases.

    Workers simulate up to `at_once` batches. Meanwhile this thread takes the gradients, which need most memory.
    """
    cases, ahead = tee(cases)
    numbered = ((case, number) for case in ahead for number in range(len(case.trials)))

    def batches() -> Iterator[list[tuple[Case, int]]]:
        for _, alike in groupby(numbered, key=lambda one: one[0].trials[0].duration):
            while batch := list(islice(alike, lane_count("numba"))):
                yield batch

    first, again = tee(batches())
    with (
        open_workers("numba", min(cores, at_once)) as pool,
        closing(ordered_map(partial(respond, cell), first, pool)) as overlapped,
    ):
        done = overlapped if cores > 1 else map(partial(respond, cell), first)
        responses = chain.from_iterable(map(partial(with_gradients, cell), again, done))
        for case in cases:
            yield case.replicate, pattern_contents(cell, case, list(islice(responses, len(case.trials))))


def _busiest_site(cell: Cell) -> int:
    """The middle of the section with the most synapses."""
    return int(cell.compartments.at(np.bincount(cell.synapses.section, minlength=1).argmax(), 0.5))


def _omissions(run: Run, found: dict[int, list[Contents]], longest: float) -> Iterator[str]:
    if not found:
        yield "This run keeps no test trial of these patterns, and drawing one needs its task's code."
        return
    shown, (replicates, patterns) = [one for own in found.values() for one in own], run.labels.shape
    if len(shown) < replicates * patterns:
        noun, each = f"{run._neurons.pattern_noun}s", len(shown) // len(found)
        which = f"{len(found):,} of the {replicates:,}" if len(found) < replicates else "all"
        some = f", and {each:,} of the {patterns:,} {noun}" * (each < patterns)
        yield f"This page holds {which} replicates{some}. In Python, dendlearn.explore shows any others."
    if task_of(run).duration > longest:
        yield f"Only the first {longest:,.0f} ms of a trial are shown."
    if (thinning := max(one["thinning"] for one in shown)) > 1:
        yield f"The raster shows the spikes of as few as one synapse in {thinning}."
