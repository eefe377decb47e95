"""What all neurons of a replicate start from: their weights, and the scoring and penalty with least left-out error."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from dendlearn.inputs.recordings.recording import TAIL, Recording, spike_counts, window_of
from dendlearn.plasticity.kernels.calibration import bisect_scale, has_open_scale
from dendlearn.support.arrays import Floats, Integers
from dendlearn.support.workers import Workers
from dendlearn.training.decoding.class_neurons import Scoring, WiredCell, measure_all
from dendlearn.training.decoding.ridge import Ridge, centred

# A stopped fit carries on with these, so other values need another decoder's name.
RADIUS = 0.85  # the RMS change of the log weights. With less, real spikes follow the scores less well
DRIVE = 3.0  # mV above the firing peak, for the most depolarised quarter of a typical trial
TOLERANCE = 0.3  # a scoring whose error is this much above the best one's gets 1/e of its share
NOISE = 0.1  # mV that a score is taken to be blurred by, so that no scoring wins on differences too small to fire on
PARTS = 4  # of a trial. The mean over any run of them is a candidate scoring
PENALTIES = np.logspace(-3.5, 1, 10)
_SPREAD_FLOOR = 0.5  # times the units' mean SD
_TYPICAL_TRIALS = 16


@dataclass(frozen=True, eq=False)
class TrainingSet:
    """A replicate's training trials, which are all that its choices rest on."""

    recording: Recording
    answers: Integers  # each trial's class
    importance: Floats  # positive, and 1 on average
    classes: int
    groups: Integers  # of trials that overlap

    @cached_property
    def overlapping(self) -> list[Integers]:
        """The groups of each size, as `[group, trial]`. One that holds most trials cannot be left out whole."""
        order = np.argsort(self.groups, kind="stable")
        size = np.bincount(self.groups)[self.groups[order]]
        return [order[size == n].reshape(-1, n) for n in np.unique(size) if 1 < n <= len(order) / 2]

    @cached_property
    def targets(self) -> Floats:
        """As `[trial, class]`: a trial's own neuron should score 1 more than the others."""
        return centred(np.eye(self.classes)[self.answers], self.importance)

    @cached_property
    def shares(self) -> Floats:
        return np.bincount(self.answers, self.importance, self.classes) / len(self.answers)

    def mean_square(self, values: Floats) -> float:
        return float(self.importance @ (values**2).mean(axis=1) / len(values))


class LeftOutFit(NamedTuple):
    """A ridge regression with one penalty, judged by leave-one-out cross-validation."""

    error: float
    penalty: float
    separation: float  # mV by which a trial's own neuron is to lead
    left_out: Floats  # [trial, class]: each trial's score, as a share of that, had it not been trained on


def whole_trial(recording: Recording) -> Scoring:
    start, stop = window_of(recording)
    if recording.window is None and start < stop / 2:  # a new trial may have a spike a little earlier
        start = min(start, 0.0)
    return Scoring(start, stop + TAIL, (1 / PARTS,) * PARTS + (0.0,))


def initial_weights(wired: WiredCell, taught: TrainingSet) -> Floats:
    """Each unit moves the voltage about equally, and a typical trial fires the cell. No label is used.

    w = scale · the cell's own w / (its unit's SD of spike counts + a floor), with the scale found by bisection
    """
    cell, recording = wired.cell, taught.recording
    counts = spike_counts(recording)
    spread = np.sqrt(taught.importance @ centred(counts, taught.importance) ** 2 / len(counts)).round(9)
    factor = 1 / (spread + _SPREAD_FLOOR * spread.mean()) if spread.any() else np.ones(len(spread))
    weights = cell.synapses.weight * (factor / factor.mean())[wired.wiring.unit_of_synapse]
    fired = np.flatnonzero(counts.any(axis=1))
    if not (has_open_scale(cell) and len(fired)):
        return np.asarray(weights)
    # Evenly through the trials in order of their spike counts, which does not depend on how they are listed.
    ranked = fired[np.argsort(counts[fired] @ factor, kind="stable")]
    quantiles = (np.arange(_TYPICAL_TRIALS) + 0.5) * len(ranked) / _TYPICAL_TRIALS
    typical, whole = recording[ranked[quantiles.astype(int)]], whole_trial(recording)

    def is_too_strong(scale: float) -> bool:
        somata = np.sort(wired.somata(typical, scale * weights, whole))
        top_quarter = somata[:, -somata.shape[1] // 4 :]
        return bool(np.median(top_quarter.mean(axis=1)) > cell.spiking.firing_peak + DRIVE)

    return np.asarray(weights * bisect_scale(is_too_strong, "", False))


def first_step(
    wired: WiredCell, taught: TrainingSet, weights: Floats, pool: Workers
) -> tuple[Scoring, LeftOutFit, Floats]:
    """Also the change of the log weights, as `[class, synapse]`, which is separation · ridge(J, targets).

    Near the initial weights a score is linear in that change, with the Jacobian J, so leaving out each trial in turn
    costs no simulation. With few trials the best candidate scoring is often so by luck, so they are blended, with
    shares ∝ exp(−error / (TOLERANCE · the least error)).
    """
    whole, pure = whole_trial(taught.recording), np.eye(PARTS + 1, dtype=np.float32)
    scorings = [replace(whole, shares=tuple(shares)) for shares in pure.tolist()]
    found = measure_all(wired.gradients, taught.recording, weights[None], scorings, pool)

    def regression(shares: Floats) -> Ridge:
        return Ridge(np.tensordot(shares.astype(np.float32), found, 1)[:, 1:], taught.importance)

    spans = [pure[first:end].mean(axis=0) for first, end in combinations(range(PARTS + 1), 2)]
    candidates = np.array([*spans, pure[-1]])
    errors = np.array([_best_penalty(regression(shares), taught).error for shares in candidates])
    merit = np.exp((1 - errors / errors.min()) / TOLERANCE)
    shares = merit @ candidates / merit.sum()
    ridge = regression(shares)
    best = _best_penalty(ridge, taught)
    change = best.separation * ridge.solve(taught.targets, best.penalty)
    return replace(whole, shares=tuple(shares.tolist())), best, change


def _best_penalty(ridge: Ridge, taught: TrainingSet) -> LeftOutFit:
    """The one with the least error = mean (left-out score − target)² + (NOISE / separation)²."""
    judged, fits = [], ridge.left_out(taught.targets, PENALTIES, taught.overlapping)
    for penalty, (left_out, size) in zip(PENALTIES, fits, strict=True):
        separation = RADIUS / size if size else 1.0
        error = taught.mean_square(left_out - taught.targets) + (NOISE / separation) ** 2
        judged.append(LeftOutFit(error, float(penalty), separation, left_out))
    return min(judged, key=lambda one: one.error)
