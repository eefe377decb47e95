"""Training one neuron per class, by Gauss-Newton steps on a ridge regression of their scores.

A neuron's weights are w = w₀ exp(x), and its lead is its score less the mean of all neurons'. Its x minimises
Σ importance · (lead(x) − s · target)² + λ|x|² over the trials, where the separation s gives x an RMS of `RADIUS`.
"""

from dataclasses import dataclass, replace

import numpy as np

from dendlearn.cell.synapses import MAX_WEIGHT
from dendlearn.simulators.schemes import REFERENCE
from dendlearn.support.arrays import Floats
from dendlearn.support.checkpoints import Arrays
from dendlearn.support.workers import Workers
from dendlearn.training.decoding.class_neurons import ClassNeurons, Scoring, WiredCell, measure_all
from dendlearn.training.decoding.first_step import RADIUS, TrainingSet, first_step, initial_weights
from dendlearn.training.decoding.ridge import Ridge, centred

DAMPING = 0.5  # the share of each later step that is taken
SHORTFALL = 0.2  # of the targets' variance. A first step that explains so much less than predicted is halved
PROGRESS = 0.005  # of the targets' variance. An epoch that explains less than so much more is the last
_LARGEST_CHANGE = 3.0  # of a log weight
_LEAST_ODDS = 1.0  # log odds for a lead of the whole separation, however badly left-out trials did
_COUNTED_TRIALS = 128
_SPIKE_POWERS = (1.0, 0.5, 0.25)  # the blocked voltage saturates where the spike count does not


@dataclass(frozen=True, eq=False)
class GaussNewton:
    """Its whole state is a dictionary of arrays, which a checkpoint can hold."""

    wired: WiredCell
    taught: TrainingSet
    pool: Workers

    def begin(self) -> Arrays:
        weights, taught = initial_weights(self.wired, self.taught), self.taught
        scoring, best, change = first_step(self.wired, taught, weights, self.pool)
        odds, bias = _calibration(taught, best.left_out)
        state = {
            "initial": weights,
            "read_out": scoring.array(),
            "penalty": best.penalty,
            "separation": best.separation,
            "odds": odds,
            "bias": bias,
            "next": change,  # the x to try
            "radius": RADIUS,
            "promised": _projection(taught, best.left_out)[1],  # the misfit that the linear model predicts
            "is_settled": False,
            # Of the best epoch so far. Before any, all neurons are the same.
            "change": 0 * change,
            "scores": 0 * taught.targets,
            "misfit": np.inf,
            "gain": 0.0,
            "accuracy": taught.shares.max(),
        }
        return {name: np.asarray(value) for name, value in state.items()}

    def epoch(self, state: Arrays) -> tuple[Arrays, float]:
        """Take the step that is due, and work out the next. Also gives the share of trials that are now wrong."""
        taught, scoring = self.taught, Scoring.restore(state["read_out"])
        weights = _weights(state["initial"], state["next"])
        found = measure_all(self.wired.gradients, taught.recording, weights, [scoring], self.pool)
        scores = found[..., 0].T.astype(float)
        leads = centred(scores - scores.mean(axis=1, keepdims=True), taught.importance)
        size, misfit = _projection(taught, leads)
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
        counts = measure_all(exact.spikes, taught.recording[some], weights, [scoring], self.pool)[..., 0].T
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


def _projection(taught: TrainingSet, leads: Floats) -> tuple[float, float]:
    """The size ⟨lead, target⟩ / ⟨target, target⟩, at least 0, and the misfit, which is 1 − R² of that line."""
    both = taught.importance @ (leads * taught.targets).mean(axis=1) / len(leads)
    size = max(float(both), 0.0) / taught.mean_square(taught.targets)
    return size, 1 - size * float(both) / (taught.mean_square(leads) or 1.0)


def _calibration(taught: TrainingSet, left_out: Floats) -> tuple[float, Floats]:
    """Log odds per separation, and at a score of 0, if left-out scores scatter normally about their class's.

    This is a linear discriminant: gain = size / variance, and bias = log share + gain · size · share.
    """
    size = _projection(taught, left_out)[0]
    scatter = taught.mean_square(left_out - size * taught.targets)
    variance = scatter * taught.classes / (taught.classes - 1)
    odds = max(size / max(variance, 1 / len(left_out)), _LEAST_ODDS)  # few trials prove no certainty
    return odds, np.log(taught.shares) + odds * size * taught.shares
