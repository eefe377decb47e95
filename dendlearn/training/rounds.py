"""Training by compiled rules, in rounds that keep every lane busy.

Lanes that would be idle simulate the next trials of some replicates, on the guess that their weights and teaching
currents will stay as they are. A result counts only if that comes true, so guessing changes nothing but the time.
"""

import heapq
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dendlearn.inputs.tasks.interface import DrawnTrials
from dendlearn.simulators.protocol import Response, Simulator, TrialTable
from dendlearn.support.errors import SimulationError
from dendlearn.training.cohort import Cohort
from dendlearn.training.condition import Condition
from dendlearn.training.learner import Learner, by_condition, share_weights

_WORTH_A_LANE = 0.15  # the least chance that a guess will count, since drawing a trial is not free


def can_guess(condition: Condition) -> bool:
    """A user's rule or task may count its calls, so it is never asked about a trial that may not happen."""
    return condition.rule.teacher == "rounds" and condition.task.can_draw_ahead


class Rounds:
    """Of learners that share a simulator with so many lanes."""

    def __init__(self, learners: Sequence[Learner], lanes: int) -> None:
        self._lanes, self._condition = lanes, learners[0].condition
        groups = by_condition(learners)
        self._weights, first = share_weights(ordered := [one for own in groups for one in own]), 0
        self._cohorts: dict[Cohort, int] = {}  # each with its first row of the weights
        for own in groups:
            self._cohorts[Cohort(own, self._weights[first : first + len(own)])] = first
            first += len(own)
        self._passive = np.array([one.condition.cell.model == "passive" for one in ordered])
        self._repeats = np.array([one.rule.repeats for one in self._cohorts for _ in one.learners])

    def teach(self, simulator: Simulator) -> None:
        cohorts = {cohort: counts for cohort, counts in self._share_lanes().items() if any(counts)}
        for cohort, counts in cohorts.items():
            cohort.draw(counts)
        rows = np.concatenate([one.lessons.replicate + self._cohorts[one] for one in cohorts])
        labels = np.concatenate([one.lessons.label for one in cohorts])
        currents = np.concatenate([one.lessons.current for one in cohorts])
        drawn, repeats = DrawnTrials.joined([one.drawn for one in cohorts]), self._repeats[rows]
        failures: dict[int, SimulationError] = {}
        trials = TrialTable(
            *drawn,
            weights=self._weights,
            weight_row=rows,
            current=np.where(repeats, 0.0, currents),
            passive=self._passive[rows],
            duration=self._condition.duration,
            current_window=self._condition.stimulus,
            on_failure=failures.setdefault,
            # Trials that should spike may end early. Started last, they fill the lanes that the others free.
            chosen=labels.argsort(kind="stable"),
        )
        found = self._respond(simulator, trials)
        answers = np.array([len(found[trial].spike_times) > 0 for trial in range(len(rows))])
        if len(again := (repeats & (labels > answers)).nonzero()[0]):
            found |= self._respond(simulator, replace(trials, current=currents, chosen=again))
        end = 0
        for cohort in cohorts:
            first, end = end, end + len(cohort.lessons.label)
            failed = {trial - first: error for trial, error in failures.items()}
            cohort.learn(answers[first:end], [found[trial] for trial in range(first, end)], failed)

    def _respond(self, simulator: Simulator, trials: TrialTable) -> dict[int, Response]:
        responses = simulator.respond(trials, self._condition.stimulus[0], self._condition.readout)
        return dict(zip(trials.chosen.tolist(), responses, strict=True))

    def _share_lanes(self) -> dict[Cohort, list[int]]:
        """How many trials each learner gets. A spare lane goes to the guess that is most likely to count."""
        counts = {cohort: [0 if one.is_trained else 1 for one in cohort.learners] for cohort in self._cohorts}
        if (spare := self._lanes - sum(map(sum, counts.values()))) <= 0:
            return counts
        guesses = (
            (chance**ahead, own, row)
            for cohort, own in counts.items()
            if can_guess(cohort.condition)
            for row, (learner, chance) in enumerate(zip(cohort.learners, cohort.chances, strict=True))
            if own[row]
            for ahead in range(1, min(spare + 1, learner.certain_trials))
        )
        for chance, own, row in heapq.nlargest(spare, guesses, key=lambda guess: guess[0]):
            own[row] += chance >= _WORTH_A_LANE
        return counts
