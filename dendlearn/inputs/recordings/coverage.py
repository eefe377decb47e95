"""Which trials and units a recording covers."""

from typing import NamedTuple

import numpy as np

from dendlearn.inputs.recordings.names import listed
from dendlearn.inputs.recordings.sources import Source
from dendlearn.inputs.recordings.trials import Trials
from dendlearn.support.arrays import Booleans, Floats

SLACK = 1e-3  # s by which two stretches of time may overlap, or leave a gap, without its counting


class Spans(NamedTuple):
    """By trial, in seconds."""

    origin: Floats  # from which its spikes' times count
    start: Floats
    stop: Floats


def overlap(spans: Spans, intervals: Floats) -> Booleans:
    order = np.argsort(intervals[:, 0])
    latest_end = np.append(-np.inf, np.maximum.accumulate(np.nan_to_num(intervals[order, 1], nan=np.inf)))
    return np.asarray(latest_end[intervals[order, 0].searchsorted(spans.stop)] > spans.start)


def _unobserved(spans: Spans, observed: Floats) -> Booleans:
    """Whether each trial reaches into a gap between the intervals."""
    order = np.argsort(observed[:, 0])
    gaps = np.column_stack(
        (
            np.append(-np.inf, np.maximum.accumulate(observed[order, 1])) + SLACK,
            np.append(observed[order, 0], np.inf) - SLACK,
        )
    )
    return overlap(spans, gaps[gaps[:, 0] < gaps[:, 1]])


def observed_trials(source: Source, units: Booleans, spans: Spans) -> list[Booleans]:
    """For each of these units."""
    every = np.ones(len(spans.start), bool)
    found = map(source.observed, np.flatnonzero(units).tolist())
    return [every if intervals is None else ~_unobserved(spans, intervals) for intervals in found]


def keep_observed(source: Source, trials: Trials, units: Booleans, seen: list[Booleans]) -> None:
    """Every unit must have been observed in every trial. Units or trials give way, whichever keeps more of the data."""
    numbers, observed = np.flatnonzero(units), [trials.kept & one for one in seen]
    order = np.argsort([-one.sum() for one in observed], kind="stable")
    common = np.logical_and.accumulate(np.array(observed)[order])
    worth = common.sum(axis=1) * np.arange(1, len(order) + 1)
    last = len(order) - 1 - int(np.argmax(worth[::-1]))
    if len(lost := np.sort(numbers[order[last + 1 :]])):
        units[lost] = False
        trials.notes.add(
            f"{source.where}: {len(lost):,} of {len(order):,} units were not observed in all trials, and are left out "
            f"({listed(source.units.names[unit] for unit in lost)}). To keep them, choose their trials with --trials."
        )
    trials.leave_out(~common[last], "are outside the times in which the units were observed")
