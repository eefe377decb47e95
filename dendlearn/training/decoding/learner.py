"""Training one neuron per class, by Gauss-Newton steps on a ridge regression of their scores."""

from dataclasses import dataclass, replace

import numpy as np

from dendlearn.cell.synapses import MAX_WEIGHT
from dendlearn.simulators.schemes import REFERENCE
from dendlearn.support.arrays import Floats
from dendlearn.support.checkpoints import Arrays
from dendlearn.support.workers import Workers
from dendlearn.training.decoding.class_neurons import ClassNeurons, ReadOut
from dendlearn.training.decoding.first_step import RADIUS, Examples, first_step, initial_weights
from dendlearn.training.decoding.responses import WiredCell, measure_all
from dendlearn.training.decoding.ridge import Ridge, centred

DAMPING = 0.5  # the share of each later step that is taken
SURPRISE = 0.2  # of the targets' variance. A first step that explains so much less than it promised is halved
PROGRESS = 0.005  # of the targets' variance. An epoch that explains less than so much more is the last
_LARGEST_CHANGE = 3.0  # of a log weight
_LEAST_ODDS = 1.0  # log odds for a lead of the whole separation, however badly left-out trials did
_COUNTED_TRIALS = 128
_SPIKE_POWERS = (1.0, 0.5, 0.25)  # the blocked voltage saturates where the spike count does not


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
            "radius": RADIUS,
            "promised": _agreement(examples, first.promise.left_out)[1],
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
        answers = (leads / (size or 1) + examples.shares).argmax(axis=1)
        error = float(np.average(answers != examples.answers, weights=examples.importance))
        progress = state["misfit"] - misfit
        new: dict[str, object] = {"is_settled": abs(progress) < PROGRESS, "promised": np.inf}
        if progress > 0:
            new |= {"change": state["next"], "scores": scores, "misfit": misfit, "accuracy": 1 - error}
            new |= {"gain": state["odds"] / state["separation"]}
        if misfit > state["promised"] + SURPRISE:
            # The task needs the cell's nonlinearity, which a long step disturbs.
            new |= {name: state[name] / 2 for name in ("next", "radius", "separation")}
        elif progress > 0:
            new |= self._next_step(state, leads, found[..., 1:])
        else:  # the step was too long
            new |= {"next": (state["change"] + state["next"]) / 2}
        return state | {name: np.asarray(value) for name, value in new.items()}, error

    def _next_step(self, state: Arrays, leads: Floats, slopes: Floats) -> dict[str, object]:
        """Each neuron aims at its lead over the mean of all, with the separation that keeps the change's size."""
        examples, change, parts = self.examples, state["next"], []
        for own, lead, target, now in zip(slopes, leads.T, examples.targets.T, change, strict=True):
            wanted = np.column_stack((target, own @ now - lead))
            parts.append(Ridge(own, examples.importance).solve(wanted, float(state["penalty"])))
        per_mv, correction = np.moveaxis(np.array(parts), 1, 0)
        a, b = np.mean(per_mv**2), np.mean(per_mv * correction)  # of a s² + 2 b s + c = 0
        c = np.mean(correction**2) - state["radius"] ** 2
        separation = float(state["separation"])
        if a > 0 and b * b > a * c:
            separation = max((np.sqrt(b * b - a * c) - b) / a, separation / 2)
        aim = (separation * per_mv + correction).clip(-_LARGEST_CHANGE, _LARGEST_CHANGE)
        return {"next": change + DAMPING * (aim - change), "separation": separation}

    def finish(self, state: Arrays) -> ClassNeurons:
        """Real spikes are put on the scale of the scores, by their counts in some of the training trials."""
        examples, read_out = self.examples, ReadOut.restore(state["read_out"])
        weights, gain = _weights(state["initial"], state["change"]), float(state["gain"])
        bias = state["bias"] - gain * examples.importance @ state["scores"] / len(examples.answers)
        by_class = np.argsort(examples.answers, kind="stable")
        some = by_class[np.unique(np.linspace(0, len(by_class) - 1, _COUNTED_TRIALS).round().astype(int))]
        exact, settings = replace(self.neuron, scheme=REFERENCE), [(one, read_out) for one in weights]
        counts = measure_all(exact.spikes, examples.recording[some], settings, self.pool)[..., 0].T
        by_spikes = _spike_odds(counts, gain * state["scores"][some] + bias)
        return ClassNeurons(weights, read_out, gain, bias, *by_spikes, float(state["accuracy"]))


def _spike_odds(counts: Floats, odds: Floats) -> tuple[float, float, Floats]:
    """The power, gain and bias that bring spike counts nearest to these log odds, with the same spread."""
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


def _agreement(examples: Examples, leads: Floats) -> tuple[float, float]:
    """The multiple of the targets that is nearest to the leads, and the share of variance that it leaves."""
    both = examples.importance @ (leads * examples.targets).mean(axis=1) / len(leads)
    size = max(float(both), 0.0) / examples.mean_square(examples.targets)
    return size, 1 - size * float(both) / (examples.mean_square(leads) or 1.0)


def _calibration(examples: Examples, left_out: Floats) -> tuple[float, Floats]:
    """Log odds per separation, and at a score of 0, if left-out scores scatter normally about their class's."""
    size = _agreement(examples, left_out)[0]
    variance = (
        examples.mean_square(left_out - size * examples.targets) * examples.classes / (examples.classes - 1)
    )
    odds = max(size / max(variance, 1 / len(left_out)), _LEAST_ODDS)  # few trials prove no certainty
    return odds, np.log(examples.shares) + odds * size * examples.shares
