"""Training one neuron per class, by Gauss-Newton steps on a ridge regression of their scores.

A neuron's weights are w = w₀ exp(x), and its lead is its score less the mean of all neurons'. Its x minimises
Σ importance · (lead(x) − s · target)² + λ|x|² over the trials, where the separation s gives x an RMS of `RADIUS`.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from dendlearn.cell.synapses import MAX_WEIGHT
from dendlearn.inputs.recordings.recording import TAIL, Recording, spike_counts, window_of
from dendlearn.plasticity.kernels.calibration import bisect_scale, has_open_scale
from dendlearn.simulators.schemes import REFERENCE
from dendlearn.support.arrays import Floats, Integers
from dendlearn.support.checkpoints import Arrays
from dendlearn.support.workers import Workers
from dendlearn.training.decoding.class_neurons import ClassNeurons, Scoring, WiredCell, measure_all
from dendlearn.training.decoding.ridge import Ridge, centred

# A stopped fit carries on with these, so other values need another decoder's name.
RADIUS = 0.85  # the RMS change of the log weights. With less, real spikes follow the scores less well
DRIVE = 3.0  # mV above the firing peak, for the most depolarised quarter of a typical trial
TOLERANCE = 0.3  # a scoring whose error is this much above the best one's gets 1/e of its share
NOISE = 0.1  # mV that a score is taken to be blurred by, so that no scoring wins on differences too small to fire on
PARTS = 4  # of a trial. The mean over any run of them is a candidate scoring
PENALTIES = np.logspace(-3.5, 1, 10)
DAMPING = 0.5  # the share of each later step that is taken
SHORTFALL = 0.2  # of the targets' variance. A first step that explains so much less than predicted is halved
PROGRESS = 0.005  # of the targets' variance. An epoch that explains less than so much more is the last
_SPREAD_FLOOR = 0.5  # times the units' mean SD
_TYPICAL_TRIALS = 16
_LARGEST_CHANGE = 3.0  # of a log weight
_LEAST_ODDS = 1.0  # log odds for a lead of the whole separation, however badly left-out trials did
_COUNTED_TRIALS = 128
_SPIKE_POWERS = (1.0, 0.5, 0.25)  # the blocked voltage saturates where the spike count does not


class LeftOutFit(NamedTuple):
    """A ridge regression with one penalty, judged by leave-one-out cross-validation."""

    error: float
    penalty: float
    separation: float  # mV by which a trial's own neuron is to lead
    left_out: Floats  # [trial, class]: each trial's score, as a share of that, had it not been trained on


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

    @cached_property
    def whole_trial(self) -> Scoring:
        start, stop = window_of(self.recording)
        if self.recording.window is None and start < stop / 2:  # a new trial may spike a little earlier
            start = min(start, 0.0)
        return Scoring(start, stop + TAIL, (1 / PARTS,) * PARTS + (0.0,))

    def mean_square(self, values: Floats) -> float:
        return float(self.importance @ (values**2).mean(axis=1) / len(values))

    def best_penalty(self, ridge: Ridge) -> LeftOutFit:
        """The one with the least error = mean (left-out score − target)² + (NOISE / separation)²."""
        judged, fits = [], ridge.left_out(self.targets, PENALTIES, self.overlapping)
        for penalty, (left_out, size) in zip(PENALTIES, fits, strict=True):
            separation = RADIUS / size if size else 1.0
            error = self.mean_square(left_out - self.targets) + (NOISE / separation) ** 2
            judged.append(LeftOutFit(error, float(penalty), separation, left_out))
        return min(judged, key=lambda one: one.error)

    def projection(self, leads: Floats) -> tuple[float, float]:
        """The size ⟨lead, target⟩ / ⟨target, target⟩, at least 0, and the misfit, which is 1 − R² of that line."""
        both = self.importance @ (leads * self.targets).mean(axis=1) / len(leads)
        size = max(float(both), 0.0) / self.mean_square(self.targets)
        return size, 1 - size * float(both) / (self.mean_square(leads) or 1.0)

    def calibration(self, left_out: Floats) -> tuple[float, Floats]:
        """Log odds per separation, and at a score of 0, if left-out scores scatter normally about their class's.

        This is a linear discriminant: gain = size / variance, and bias = log share + gain · size · share.
        """
        size = self.projection(left_out)[0]
        scatter = self.mean_square(left_out - size * self.targets)
        variance = scatter * self.classes / (self.classes - 1)
        odds = max(size / max(variance, 1 / len(left_out)), _LEAST_ODDS)  # few trials prove no certainty
        return odds, np.log(self.shares) + odds * size * self.shares


@dataclass(frozen=True, eq=False)
class GaussNewton:
    """Its whole state is a dictionary of arrays, which a checkpoint can hold."""

    wired: WiredCell
    taught: TrainingSet
    pool: Workers

    def begin(self) -> Arrays:
        weights, taught = self._initial_weights(), self.taught
        scoring, best, change = self._first_step(weights)
        odds, bias = taught.calibration(best.left_out)
        state = {
            "initial": weights,
            "read_out": scoring.array(),
            "penalty": best.penalty,
            "separation": best.separation,
            "odds": odds,
            "bias": bias,
            "next": change,  # the x to try
            "radius": RADIUS,
            "promised": taught.projection(best.left_out)[1],  # the misfit that the linear model predicts
            "is_settled": False,
            # Of the best epoch so far. Before any, all neurons are the same.
            "change": 0 * change,
            "scores": 0 * taught.targets,
            "misfit": np.inf,
            "gain": 0.0,
            "accuracy": taught.shares.max(),
        }
        return {name: np.asarray(value) for name, value in state.items()}

    def _initial_weights(self) -> Floats:
        """Each unit moves the voltage about equally, and a typical trial fires the cell. No label is used.

        w = scale · the cell's own w / (its unit's SD of spike counts + a floor), with the scale found by bisection
        """
        cell, taught, recording = self.wired.cell, self.taught, self.taught.recording
        counts = spike_counts(recording)
        spread = np.sqrt(taught.importance @ centred(counts, taught.importance) ** 2 / len(counts)).round(9)
        factor = 1 / (spread + _SPREAD_FLOOR * spread.mean()) if spread.any() else np.ones(len(spread))
        weights = cell.synapses.weight * (factor / factor.mean())[self.wired.wiring.unit_of_synapse]
        fired = np.flatnonzero(counts.any(axis=1))
        if not (has_open_scale(cell) and len(fired)):
            return np.asarray(weights)
        # Evenly through the trials in order of their spike counts, which does not depend on how they are listed.
        ranked = fired[np.argsort(counts[fired] @ factor, kind="stable")]
        quantiles = (np.arange(_TYPICAL_TRIALS) + 0.5) * len(ranked) / _TYPICAL_TRIALS
        typical = recording[ranked[quantiles.astype(int)]]

        def is_too_strong(scale: float) -> bool:
            somata = np.sort(self.wired.somata(typical, scale * weights, taught.whole_trial))
            top_quarter = somata[:, -somata.shape[1] // 4 :]
            return bool(np.median(top_quarter.mean(axis=1)) > cell.spiking.firing_peak + DRIVE)

        return np.asarray(weights * bisect_scale(is_too_strong, "", False))

    def _first_step(self, weights: Floats) -> tuple[Scoring, LeftOutFit, Floats]:
        """The scoring and the penalty with least left-out error, and x = s · ridge(J, targets) as `[class, synapse]`.

        Near the initial weights a score is linear in x, with the Jacobian J, so leaving out each trial in turn costs no
        simulation. With few trials the best candidate scoring is often so by luck, so they are blended, with
        shares ∝ exp(−error / (TOLERANCE · the least error)).
        """
        taught, whole, pure = self.taught, self.taught.whole_trial, np.eye(PARTS + 1, dtype=np.float32)
        scorings = [replace(whole, shares=tuple(shares)) for shares in pure.tolist()]
        found = measure_all(self.wired.gradients, taught.recording, self.pool, [weights], scorings)

        def regression(shares: Floats) -> Ridge:
            return Ridge(np.tensordot(shares.astype(np.float32), found, 1)[:, 1:], taught.importance)

        spans = [pure[first:end].mean(axis=0) for first, end in combinations(range(PARTS + 1), 2)]
        candidates = np.array([*spans, pure[-1]])
        errors = np.array([taught.best_penalty(regression(shares)).error for shares in candidates])
        merit = np.exp((1 - errors / errors.min()) / TOLERANCE)
        shares = merit @ candidates / merit.sum()
        ridge = regression(shares)
        best = taught.best_penalty(ridge)
        change = best.separation * ridge.solve(taught.targets, best.penalty)
        return replace(whole, shares=tuple(shares.tolist())), best, change

    def epoch(self, state: Arrays) -> tuple[Arrays, float]:
        """Take the step that is due, and work out the next. Also gives the share of trials that are now wrong."""
        taught, scoring = self.taught, Scoring.restore(state["read_out"])
        weights = _weights(state["initial"], state["next"])
        found = measure_all(self.wired.gradients, taught.recording, self.pool, weights, [scoring])
        scores = found[..., 0].T.astype(float)
        leads = centred(scores - scores.mean(axis=1, keepdims=True), taught.importance)
        size, misfit = taught.projection(leads)
        answers = (leads / (size or 1) + taught.shares).argmax(axis=1)
        error = float(np.average(answers != taught.answers, weights=taught.importance))
        progress = state["misfit"] - misfit
        new: dict[str, object] = {"is_settled": abs(progress) < PROGRESS, "promised": np.inf}
        if progress > 0:
            new |= {"change": state["next"], "scores": scores, "misfit": misfit, "accuracy": 1 - error}
            new |= {"gain": state["odds"] / state["separation"]}
        if misfit > state["promised"] + SHORTFALL:
            # The task needs the cell's nonlinearity, which a long step disturbs.
            new |= {name: state[name] / 2 for name in ("next", "radius", "separation")}
        elif progress > 0:
            new |= self._next_step(state, leads, found[..., 1:])
        else:  # the step was too long
            new |= {"next": (state["change"] + state["next"]) / 2}
        return state | {name: np.asarray(value) for name, value in new.items()}, error

    def _next_step(self, state: Arrays, leads: Floats, jacobians: Floats) -> dict[str, object]:
        """With each neuron's Jacobian J = ∂score/∂x, it aims at x' = s · ridge(J, target) + ridge(J, J x − lead).

        The separation s is the larger root of mean(x'²) = radius², which is a s² + 2 b s + c = 0.
        """
        taught, change, parts = self.taught, state["next"], []
        for own, lead, target, now in zip(jacobians, leads.T, taught.targets.T, change, strict=True):
            wanted = np.column_stack((target, own @ now - lead))
            parts.append(Ridge(own, taught.importance).solve(wanted, float(state["penalty"])))
        per_mv, correction = np.moveaxis(np.array(parts), 1, 0)
        a, b = np.mean(per_mv**2), np.mean(per_mv * correction)
        c = np.mean(correction**2) - state["radius"] ** 2
        separation = float(state["separation"])
        if a > 0 and b * b > a * c:
            separation = max((np.sqrt(b * b - a * c) - b) / a, separation / 2)
        aim = (separation * per_mv + correction).clip(-_LARGEST_CHANGE, _LARGEST_CHANGE)
        return {"next": change + DAMPING * (aim - change), "separation": separation}

    def finish(self, state: Arrays) -> ClassNeurons:
        """Real spikes are put on the scale of the scores, by their counts in some of the training trials."""
        taught, scoring = self.taught, Scoring.restore(state["read_out"])
        weights, gain = _weights(state["initial"], state["change"]), float(state["gain"])
        bias = state["bias"] - gain * taught.importance @ state["scores"] / len(taught.answers)
        by_class = np.argsort(taught.answers, kind="stable")
        some = by_class[np.unique(np.linspace(0, len(by_class) - 1, _COUNTED_TRIALS).round().astype(int))]
        exact = replace(self.wired, scheme=REFERENCE)
        counts = measure_all(exact.spikes, taught.recording[some], self.pool, weights, [scoring])[..., 0].T
        by_spikes = _spike_odds(counts, gain * state["scores"][some] + bias)
        return ClassNeurons(weights, scoring, gain, bias, *by_spikes, float(state["accuracy"]))


def _spike_odds(counts: Floats, odds: Floats) -> tuple[float, float, Floats]:
    """The power, gain and bias that bring gain · count^power + bias nearest to these log odds, with their spread."""
    fits, odds = [], odds - odds.mean(axis=1, keepdims=True)
    for power in _SPIKE_POWERS:
        leads = counts**power - (counts**power).mean(axis=1, keepdims=True)
        spread = leads.var(axis=0).mean()
        gain = float(np.sqrt(odds.var(axis=0).mean() / spread)) if spread else 0.0
        rest = odds - gain * leads
        fits.append((rest.var(axis=0).mean(), (power, gain, rest.mean(axis=0))))
    return min(fits, key=lambda fit: fit[0])[1]


def _weights(initial: Floats, change: Floats) -> Floats:
    return np.minimum(initial * np.exp(change.clip(-_LARGEST_CHANGE, _LARGEST_CHANGE)), MAX_WEIGHT)
