"""Finding the trials that share spikes, from their times in the session or from the spikes themselves."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from dendlearn.inputs.recordings.recording import Recording, session_spans, trial_of_spikes
from dendlearn.support.arrays import Booleans, Floats, Integers

_SLACK = 1e-3  # s by which trials may overlap through the rounding of their times
_TICK = np.pi * 1e-4  # ms. Intervals are compared in these, on whose edges no sampling grid falls
_RUNS = (5, 16)  # intervals in a row: few for sparse trials, and many for those on a coarse grid
_SURPRISE = 10.0  # a match is believed if chance would give one in exp(-this) of all recordings
_MIXER = np.uint64(0x9E3779B97F4A7C15)


def overlap_groups(recording: Recording) -> Integers:
    """A number for each trial, which it shares with all that it overlaps, directly or through others."""
    trial, spans = trial_of_spikes(recording), session_spans(recording)
    _, first, name = np.unique(recording.trials, return_index=True, return_inverse=True)
    links = [_overlapping_in_time(spans), np.array([first[name], np.arange(len(name))])]  # or was taken twice
    for spikes, run in _repeated_runs(trial, recording._unit, recording._time):
        links.append(trial[np.array([spikes[:-1], spikes[1:]])][:, run[:-1] == run[1:]])
    pairs = np.hstack(links)
    graph = sparse.coo_matrix((np.ones(pairs.shape[1]), tuple(pairs)), shape=(len(recording),) * 2)
    return np.asarray(connected_components(graph, directed=False)[1], int)


def overlaps_shifted(new: Recording, fitted: Recording) -> Booleans:
    """Which new trials hold a fitted one's spikes at other times, without being a fitted trial themselves.

    Both recordings have the same units. Their clocks are no guide, since every session's starts at 0.
    """
    trial = np.append(trial_of_spikes(new), len(new) + trial_of_spikes(fitted))
    time = np.append(new._time, fitted._time)
    shares, is_same = np.zeros((2, len(new)), bool)
    for spikes, run in _repeated_runs(trial, np.append(new._unit, fitted._unit), time):
        is_new = trial[spikes] < len(new)
        for found, key in (shares, run), (is_same, run * _MIXER + _ticks(time[spikes])):
            found[trial[spikes][is_new][np.isin(key[is_new], key[~is_new])]] = True
    return np.asarray(shares & ~is_same)


def _overlapping_in_time(spans: Floats) -> Integers:
    """Pairs of trials as `[2, pair]`."""
    known = np.flatnonzero(np.isfinite(spans).all(axis=1))
    order = known[np.argsort(spans[known, 0], kind="stable")]
    is_joined = spans[order[1:], 0] < np.maximum.accumulate(spans[order[:-1], 1]) - _SLACK
    return np.array([order[:-1][is_joined], order[1:][is_joined]])


def _ticks(ms: Floats) -> Integers:
    return np.rint(ms / _TICK).astype(np.int64).astype(np.uint64)


def _repeated_runs(trial: Integers, unit: Integers, time: Floats) -> Iterator[tuple[Integers, Integers]]:
    """Runs of spikes that recur with the same units and intervals: their first spikes and hashes, sorted by hash."""
    gap = _ticks(np.diff(time))
    step = (gap << np.uint64(20)) + unit[1:].astype(np.uint64)
    _, kind, counts = np.unique(step, return_inverse=True, return_counts=True)
    # Spikes of one time bin go together in every strong response, and so prove nothing.
    surprise = np.log(len(step) / counts[kind]) * (gap > 0)
    for length in _RUNS:
        first = np.flatnonzero(trial[length:] == trial[: max(len(trial) - length, 0)])
        run = np.zeros(len(first), np.uint64)
        for offset in range(length):
            run = ((run ^ (run >> np.uint64(29))) + step[first + offset]) * _MIXER
        _, some, which, repeats = np.unique(run, return_index=True, return_inverse=True, return_counts=True)
        steps = first[some[repeats > 1], None] + np.arange(length)
        steps = np.take_along_axis(steps, kind[steps].argsort(axis=1), axis=1)
        is_first = np.diff(kind[steps], prepend=-1) > 0  # regular firing repeats an interval: count it once
        believed = repeats > 1
        believed[believed] = (surprise[steps] * is_first).sum(axis=1) > 2 * np.log1p(len(step)) + _SURPRISE
        kept = np.flatnonzero(believed[which])
        kept = kept[np.argsort(run[kept], kind="stable")]
        yield first[kept], run[kept]
