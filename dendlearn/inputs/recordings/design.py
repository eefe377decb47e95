"""Which of a recording's trials are independent observations, in what order they came, and how they are split."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dendlearn.inputs.recordings.recording import Recording
from dendlearn.support.arrays import Floats, Integers

_NUMBERED = re.compile(r"(\D*)(\d{1,15})")
_BLOCKED = 1.645  # standard deviations, which a random order exceeds one time in twenty


@dataclass(frozen=True, eq=False)
class Observations:
    """A class's trials that overlap are one observation. Observations are numbered in the order of time."""

    of_trial: Integers
    answers: Integers  # each one's class
    times: Floats

    def means(self, values: Floats) -> Floats:
        """From `[trial, column]` to `[observation, column]`."""
        sums = np.zeros((len(self.answers), values.shape[1]))
        np.add.at(sums, self.of_trial, values)
        return sums / np.bincount(self.of_trial)[:, None]

    @property
    def blocks(self) -> int:
        """How many runs of one class there are."""
        return 1 + int(np.count_nonzero(np.diff(self.answers)))

    @cached_property
    def are_in_blocks(self) -> bool:
        """Whether there are fewer runs than in a random order, by the Wald-Wolfowitz test for several classes.

        A random order of n observations, in classes of sizes nᵢ, has n + 1 − Σ nᵢ² / n runs on average.
        """
        sizes, n = np.bincount(self.answers).astype(float), len(self.answers)
        squares, cubes = (sizes**2).sum(), (sizes**3).sum()
        variance = (squares * (squares + n * (n + 1)) - 2 * n * cubes - n**3) / (n**2 * (n - 1))
        return bool(n + 1 - squares / n - self.blocks > _BLOCKED * np.sqrt(max(variance, 0)) + 1e-9)


def observations(recording: Recording, answers: Integers, groups: Integers) -> Observations:
    group_and_class = groups * (answers.max() + 1) + answers
    _, first, member = np.unique(group_and_class, return_index=True, return_inverse=True)
    times = np.bincount(member, _trial_times(recording)) / np.bincount(member)
    order = np.argsort(times, kind="stable")
    return Observations(np.argsort(order)[member], answers[first[order]], times[order])


def _trial_times(recording: Recording) -> Floats:
    """On the session's clock. Failing that, each trial's rank by its number, or else its place in the table."""
    if np.isfinite(recording.onsets).all() and np.ptp(recording.onsets):
        return recording.onsets
    names = [found for name in recording.trials.tolist() if (found := _NUMBERED.fullmatch(name))]
    if len(names) == len(recording) and len({name[1] for name in names}) == 1:
        return np.argsort(np.argsort([int(name[2]) for name in names], kind="stable")).astype(float)
    return np.arange(len(recording), dtype=float)


def stratified_folds(answers: Integers, groups: Integers, folds: int, rng: np.random.Generator) -> Integers:
    """The fold that holds out each trial, or −1 if there are none. A group is never split."""
    fold = np.full(len(answers), -1)
    order = np.concatenate([rng.permutation(np.flatnonzero(answers == one)) for one in np.unique(answers)])
    names, first, group = np.unique(groups[order], return_index=True, return_inverse=True)
    if folds and len(names) == len(answers):
        fold[order] = np.arange(len(answers)) % folds
    elif folds:
        counts = np.zeros((len(names), answers.max() + 1))
        np.add.at(counts, (group, answers[order]), 1)
        shares, held = counts / counts.sum(axis=0).clip(1), np.zeros((folds, counts.shape[1]))
        chosen = np.empty(len(names), int)
        # The largest groups first, each to the fold that has least of its classes.
        for one in np.lexsort((first, -counts.sum(axis=1))):
            chosen[one] = np.lexsort((held.sum(axis=1), (held @ shares[one]).round(12)))[0]
            held[chosen[one]] += shares[one]
        fold[order] = chosen[group]
    return fold
