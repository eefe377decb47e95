"""Telling trials that were not recorded from those in which no unit fired."""

import numpy as np
from scipy.special import betaln

from dendlearn.inputs.recordings.clocks import Extent
from dendlearn.inputs.recordings.cutting import Cut
from dendlearn.inputs.recordings.names import listed, matches_among
from dendlearn.inputs.recordings.selection import Selection
from dendlearn.inputs.recordings.sources import TrialSpikes
from dendlearn.support.arrays import Booleans, Floats, Integers
from dendlearn.support.errors import InputError

_BUSY = 10  # spikes in nine of ten trials that have any, beside which one without is no chance
_CHANCE = 1e-3  # of a run of empty trials anywhere in a recording, below which it is a gap
_ENOUGH_TRIALS = 5
_CURE = "If the units really were silent, add --keep-silent."


def _is_busy(counts: Integers) -> bool:
    return bool(counts.any() and np.quantile(counts[counts > 0], 0.1, method="lower") >= _BUSY)


def leave_out_unrecorded(kept: Selection, cut: Cut) -> None:
    if isinstance(kept.source, TrialSpikes) and kept.source.has_train is not None:
        _keep_units_with_trains(kept, kept.source, kept.source.has_train)
    rows = np.flatnonzero(kept.trials)
    if np.isfinite(cut.onsets[rows]).all():
        rows = rows[np.argsort(cut.onsets[rows], kind="stable")]
    classes, kind = np.unique(np.array(kept.labels or [""] * len(kept.trials))[rows], return_inverse=True)
    counts, unrecorded = cut.counts[rows], np.zeros(len(kept.trials), bool)
    if not counts.any():
        return
    unrecorded[rows] = counts == 0 if _is_busy(counts) else _in_gaps(counts == 0, kind)
    is_mute = (np.bincount(kind, counts) == 0) & (np.bincount(kind) * counts.mean() >= _BUSY)  # by class
    unrecorded[rows] |= is_mute[kind]
    if cut.extent.spikes >= _BUSY:
        middle = cut.onsets[rows] + cut.bounds[rows].mean(axis=1) / 1000
        unrecorded[rows] |= _far_beyond(cut.extent, middle, counts)
    unrecorded &= ~cut.is_declared
    if len(lost := np.delete(classes, kind[~unrecorded[rows]])):
        raise InputError(
            f"{kept.rows.where}: no trial of {listed(lost)} has a spike, so they may not have been recorded. "
            f"If so, choose the others with --classes. {_CURE}"
        )
    kept.leave_out(unrecorded, "have no spike, seem not to have been recorded", _CURE)
    is_short = _cut_short(kept.trials, cut)
    kept.leave_out(is_short, "reach past the first or the last spike of the session", _CURE)


def _keep_units_with_trains(kept: Selection, spikes: TrialSpikes, has_train: Booleans) -> None:
    """Neo has an empty train for a silent unit. One without a train was not recorded, unless none is ever empty."""
    counts = np.zeros(has_train.shape, int)
    np.add.at(counts, (spikes.unit, spikes.trial), 1)
    has_empty, has_any = (has_train & (counts == 0)).any(), np.asarray(has_train.any(axis=0))
    seen = [has_train[n] if has_empty or _is_busy(counts[n]) else has_any for n in np.flatnonzero(kept.units)]
    own = matches_among(spikes.trials.names, kept.rows.names)
    kept.keep_observed([one[own] for one in seen])


def _in_gaps(is_empty: Booleans, kind: Integers) -> Booleans:
    """The runs of empty trials that are too long for how often the other trials of their classes are empty."""
    found, sizes, empties = np.zeros(len(kind), bool), np.bincount(kind), np.bincount(kind, is_empty)
    for first, stop in np.flatnonzero(np.diff(is_empty, prepend=False, append=False)).reshape(-1, 2):
        inside = np.bincount(kind[first:stop], minlength=len(sizes))
        # Each class's share of empty trials is only estimated, so the chance is beta-binomial:
        # the product over classes of B(silent + inside, firing) / B(silent, firing).
        silent, firing = empties - inside + 1, sizes - empties + 1
        chance = np.exp((betaln(silent + inside, firing) - betaln(silent, firing)).sum())
        found[first:stop] = len(kind) * chance < _CHANCE
    return found


def _far_beyond(seen: Extent, middle: Floats, counts: Integers) -> Booleans:
    """The trials that lie before the first spike or after the last, by more than the units ever pause."""
    pause = np.diff([seen.first, *middle[counts > 0], seen.last]).max()
    distance = np.maximum(seen.first - middle, middle - seen.last)
    would_have_spikes = distance * seen.spikes > _BUSY * (seen.last - seen.first)
    return np.asarray((counts == 0) & (distance > 2 * pause) & would_have_spikes)


def _cut_short(kept: Booleans, cut: Cut) -> Booleans:
    """The trials during which the recording began or ended, since all others are busy in the part that they lack."""
    found = np.zeros(len(kept), bool)
    for side, sign in enumerate((-1, 1)):
        edge = 1000 * (cut.extent[side] - cut.onsets)
        reaching = kept & (sign * (cut.bounds[:, side] - edge) > 0)
        for row in np.flatnonzero(reaching):
            lacking = (sign * (cut.time - edge[row]) > 0) & (sign * (cut.bounds[row, side] - cut.time) > 0)
            counts = np.bincount(cut.trial[lacking], minlength=len(kept))[kept & ~reaching]
            found[row] = len(counts) >= _ENOUGH_TRIALS and counts.all() and _is_busy(counts)
    return found
