"""Trying the fast method on a cell, to see whether it is as accurate there as the reference method."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from dendlearn.cell.cell import Cell, fingerprint
from dendlearn.morphology.tree import SOMA
from dendlearn.simulators.backends import open_solver
from dendlearn.simulators.names import METHODS
from dendlearn.simulators.protocol import Readout, Trial
from dendlearn.simulators.schemes import BOMBARDED, CONDENSED, FAST, REFERENCE, Scheme
from dendlearn.simulators.settings import Settings
from dendlearn.support.cache import Entry
from dendlearn.support.errors import SimulationError, require_choice, warn

LARGEST_ERROR = 1.25  # times the reference method's
FORMAT_VERSION = 1

_TRIALS, _DURATION = 64, 240.0  # ms
_STRENGTHS = (0.25, 16.0)  # factors on the cell's weights, so that some trials fire whatever those are
_MEAN_RATE = 5.0  # Hz per synapse; it rises from 0 to twice this, so that threshold is neared slowly
_MOST_SPIKES = 10_000  # in a trial; fewer and stronger ones stand in for more
_SAME_SPIKE = 1.5  # ms
_MOST_MISSES = 2  # a trial that just reaches threshold may go either way under any method
_FEWEST_FIRING = 8
_TRACES = 8
_SHORT_TRAIN = 6  # spikes; in longer ones the soma nears depolarisation block
_COUNT_TOLERANCE = 0.05
_CONVERGED = Scheme(is_second_order=True, stride=0.5)  # with 1/64 of the fast method's error


def obstacle_to_fast(cell: Cell) -> str | None:
    """What a trial of the fast method found wrong with it on this cell, up to the first spike."""
    return _cached_verdict(cell, "", _compare_methods)


def obstacle_to_fast_trains(cell: Cell) -> str | None:
    """The same for trains of spikes, which a cell whose spikes barely reach threshold may lose."""
    return _cached_verdict(cell, "-trains", _compare_trains)


def _cached_verdict(cell: Cell, suffix: str, compare: Callable[[Cell], str | None]) -> str | None:
    def verdict() -> str | None:
        try:
            return compare(cell)
        except SimulationError:
            return "strong input makes this cell's simulation diverge"

    return Entry("methods", FORMAT_VERSION, fingerprint(cell), suffix).value(verdict)


def fall_back(obstacle: str, asked: str | None) -> str:
    """The method to use in place of the fast one. Only a user who asked for that is told."""
    if asked == "fast":
        warn(f"The reference method is used, because {obstacle}.")
    return "reference"


def scheme_for(
    cell: Cell, method: str, trials: Sequence[Trial], *, is_smooth: bool, sites: Iterable[int] = ()
) -> Scheme:
    """For a user's own trials. Only voltages without spikes are smooth enough for long steps."""
    require_choice("method", method, METHODS)
    if method == "fast" and (obstacle := (obstacle_to_fast if is_smooth else obstacle_to_fast_trains)(cell)):
        method = fall_back(obstacle, method)
    if method == "reference":
        return REFERENCE
    stimulated = (place for trial in trials if trial.injection for place in trial.injection.compartments)
    kept = {int(place) for place in (*sites, *stimulated)} - {SOMA}
    return replace(FAST if is_smooth else CONDENSED, kept=tuple(sorted(kept)))


def _compare_methods(cell: Cell) -> str | None:
    trials = _ramps(cell)
    simulators = [open_solver(cell, Settings(scheme=one)) for one in (_CONVERGED, REFERENCE, FAST)]
    expected, found = (one.first_spikes(trials, 0.0) for one in simulators[1:])
    if np.isfinite(expected).sum() < _FEWEST_FIRING:
        return "this cell hardly fires, so the fast method's spikes could not be checked"
    agree = np.isclose(found, expected, rtol=0, atol=_SAME_SPIKE, equal_nan=True)
    if (misses := int((~agree).sum())) > _MOST_MISSES:
        return f"the fast method gives this cell another first spike in {misses} of {_TRIALS} trials"
    # The trials that fire last are those nearest to threshold, where training takes place.
    nearest = [trials[number] for number in np.argsort(-expected, kind="stable")[:_TRACES]]
    exact, *others = (one.blocked.traces(nearest).soma for one in simulators)
    reference, fast = (np.sqrt(np.mean((soma - exact) ** 2)) for soma in others)
    if fast > LARGEST_ERROR * reference:
        return f"the fast method's error at this cell's soma is {fast:.2g} mV, against {reference:.2g} mV"
    return None


def _compare_trains(cell: Cell) -> str | None:
    trials, counts = _ramps(cell), []
    for scheme in (REFERENCE, CONDENSED, BOMBARDED):
        responses = open_solver(cell, Settings(scheme=scheme)).respond(trials, 0.0, Readout())
        counts.append(np.array([len(one.spike_times) for one in responses]))
    expected, *others = (int(count[counts[0] <= _SHORT_TRAIN].sum()) for count in counts)
    found = max(others, key=lambda count: abs(count - expected))
    if abs(found - expected) > _COUNT_TOLERANCE * expected + _MOST_MISSES:
        return f"the fast method gives this cell {found} spikes in place of {expected}"
    return None


def _ramps(cell: Cell) -> list[Trial]:
    """With weights as unequal as trained ones."""
    rng, count, trials = np.random.default_rng(0), len(cell.synapses), []
    spikes = round(count * _MEAN_RATE * _DURATION / 1000)
    weights, spikes = cell.synapses.weight * max(1, spikes / _MOST_SPIKES), min(spikes, _MOST_SPIKES)
    for strength in np.geomspace(*_STRENGTHS, _TRIALS):
        synapse, time = rng.integers(0, count, spikes), _DURATION * np.sqrt(rng.random(spikes))
        trials.append(Trial(synapse, time, strength * weights * rng.lognormal(-0.5, 1, count), _DURATION))
    return trials
