"""Training one neuron per class, by Gauss-Newton steps on a ridge regression of their scores."""

from dataclasses import dataclass, replace

import numpy as np

from dendlearn.cell.synapses import MAX_WEIGHT
from dendlearn.decoding.first_step import RADIUS, Examples, first_step, initial_weights
from dendlearn.decoding.responses import WiredCell, measure_all
from dendlearn.decoding.ridge import Ridge, centred
from dendlearn.simulators.schemes import REFERENCE
from dendlearn.support.arrays import Floats
from dendlearn.support.checkpoints import Arrays
from dendlearn.support.workers import Workers
from dendlearn.training.class_neurons import ClassNeurons, ReadOut

DAMPING = 0.5  # the share of each later step that is taken
PROGRESS = 0.005  # of the targets' variance. An epoch that explains less than so much more is the last
_LARGEST_CHANGE = 3.0  # of a log weight
_LEAST_ODDS = 1.0  # log odds for a lead of the whole separation, however badly left-out trials did
_LEAST_SPREAD = 0.05  # of left-out scores, as a share of the separation
_COUNTED_TRIALS = 128


@dataclass(frozen=True, eq=False)
class Learner:
    """Its whole state is a dictionary of arrays, which a checkpoint can hold."""

    neuron: WiredCell
    examples: Examples
    pool: Workers

    def begin(self) -> Arrays:
        weights, examples = initial_weights(self.neuron, self.examples), self.examples
        first = first_step(self.neuron, examples, weights, self.pool)
        odds, bias = _calibration(examples, first.promise.left_out)
        state = {
            "initial": weights,
            "read_out": first.read_out.array(),
            "penalty": first.promise.penalty,
            "separation": first.promise.separation,
            "odds": odds,
            "bias": bias,
            "next": first.change,
            "is_settled": False,
            # Of the best epoch so far. Before any, all neurons are the same.
            "change": 0 * first.change,
            "scores": 0 * examples.targets,
            "misfit": np.inf,
            "gain": 0.0,
            "accuracy": examples.shares.max(),
        }
        return {name: np.asarray(value) for name, value in state.items()}

    def epoch(self, state: Arrays) -> tuple[Arrays, float]:
        """Take the step that is due, and work out the next. Also gives the share of trials that are now wrong."""
        examples, read_out = self.examples, ReadOut.restore(state["read_out"])
        settings = [(weights, read_out) for weights in _weights(state["initial"], state["next"])]
        found = measure_all(self.neuron.slopes, examples.recording, settings, self.pool)
        scores = found[..., 0].T.astype(float)
        leads = centred(scores - scores.mean(axis=1, keepdims=True), examples.importance)
        size, misfit = _agreement(examples, leads)
        error = float(
            examples.importance @ ((leads / (size or 1) + examples.shares).argmax(axis=1) != examples.answers)
        )
        error /= len(leads)
        new = self._next_step(state, leads, found[..., 1:]) | {
            "is_settled": misfit > state["misfit"] - PROGRESS
        }
        if misfit < state["misfit"]:
            gain = state["odds"] / state["separation"]
            new |= {
                "change": state["next"],
                "scores": scores,
                "misfit": misfit,
                "gain": gain,
                "accuracy": 1 - error,
            }
        return state | {name: np.asarray(value) for name, value in new.items()}, error

    def _next_step(self, state: Arrays, leads: Floats, slopes: Floats) -> dict[str, object]:
        """Each neuron aims at its lead over the mean of all, with the separation that keeps the change's size."""
        examples, change, parts = self.examples, state["next"], []
        for own, lead, target, now in zip(slopes, leads.T, examples.targets.T, change, strict=True):
            wanted = np.column_stack((target, own @ now - lead))
            parts.append(Ridge(own, examples.importance).solve(wanted, float(state["penalty"])))
        per_mv, correction = np.moveaxis(np.array(parts), 1, 0)
        a, b, c = np.mean(per_mv**2), np.mean(per_mv * correction), np.mean(correction**2) - RADIUS**2
        separation = float(state["separation"])
        if a > 0 and b * b > a * c:
            separation = max((np.sqrt(b * b - a * c) - b) / a, separation / 2)
        aim = (separation * per_mv + correction).clip(-_LARGEST_CHANGE, _LARGEST_CHANGE)
        return {"next": change + DAMPING * (aim - change), "separation": separation}

    def finish(self, state: Arrays) -> ClassNeurons:
        """Spike counts are put on the scale of the scores by a line through the training trials."""
        examples, read_out = self.examples, ReadOut.restore(state["read_out"])
        weights, gain = _weights(state["initial"], state["change"]), float(state["gain"])
        bias = state["bias"] - gain * examples.importance @ state["scores"] / len(examples.answers)
        by_class = np.argsort(examples.answers, kind="stable")
        some = by_class[np.unique(np.linspace(0, len(by_class) - 1, _COUNTED_TRIALS).round().astype(int))]
        exact, settings = replace(self.neuron, scheme=REFERENCE), [(one, read_out) for one in weights]
        counts = measure_all(exact.spikes, examples.recording[some], settings, self.pool)[..., 0].T
        odds = gain * state["scores"][some] + bias
        counts, odds = (one - one.mean(axis=1, keepdims=True) for one in (counts, odds))
        spread = counts.var(axis=0).mean()
        spike_gain = float(np.sqrt(odds.var(axis=0).mean() / spread)) if spread else 0.0
        spike_bias = (odds - spike_gain * counts).mean(axis=0)
        return ClassNeurons(weights, read_out, gain, bias, spike_gain, spike_bias, float(state["accuracy"]))


def _weights(initial: Floats, change: Floats) -> Floats:
    return np.minimum(initial * np.exp(change.clip(-_LARGEST_CHANGE, _LARGEST_CHANGE)), MAX_WEIGHT)


def _agreement(examples: Examples, leads: Floats) -> tuple[float, float]:
    """The multiple of the targets that is nearest to the leads, and the share of variance that it leaves."""
    both, targets = (
        examples.importance @ (leads * examples.targets).mean(axis=1) / len(leads),
        examples.targets,
    )
    size = max(float(both), 0.0) / examples.mean_square(targets)
    return size, 1 - size * float(both) / (examples.mean_square(leads) or 1.0)


def _calibration(examples: Examples, left_out: Floats) -> tuple[float, Floats]:
    """Log odds per separation, and at a score of 0, if left-out scores scatter normally about their class's."""
    size = _agreement(examples, left_out)[0]
    variance = (
        examples.mean_square(left_out - size * examples.targets) * examples.classes / (examples.classes - 1)
    )
    odds = max(size / max(variance, _LEAST_SPREAD**2), _LEAST_ODDS)
    return odds, np.log(examples.shares) + odds * size * examples.shares
