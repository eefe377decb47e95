"""One pattern of one replicate: its trial before and after learning, and the words for it."""

from dataclasses import dataclass, replace

import numpy as np

from dendlearn.inputs.tasks.binding_patterns import with_features
from dendlearn.inputs.tasks.recorded_task import as_recorded, is_recorded
from dendlearn.simulators.protocol import Trial
from dendlearn.support.arrays import Floats
from dendlearn.training.decoding.per_class import class_trials
from dendlearn.training.replicate import draw_test_trials
from dendlearn.training.results import training_of
from dendlearn.training.run import Run, neuron_names


@dataclass(frozen=True, slots=True)
class Case:
    replicate: int
    pattern: int
    name: str
    trials: list[Trial]  # of the same input: before learning, and then for each learned neuron
    start: float  # ms in the user's time
    stimulus: tuple[float, float]  # ms from the start
    should_spike: bool | None  # None if a spike is not the answer
    remark: str  # on the learned cell
    is_cut_short: bool = False

    def at_most(self, duration: float) -> "Case":
        if self.trials[0].duration <= duration:
            return self
        return replace(
            self, trials=[replace(one, duration=duration) for one in self.trials], is_cut_short=True
        )

    def outcome(self, spike_times: Floats, *, has_learned: bool) -> str:
        """Of the spikes that count."""
        count, part = len(spike_times), " in the part shown" * self.is_cut_short
        when = f"{self.start + spike_times[0]:.1f} ms".replace("-", "−") if count else ""
        what = {0: "does not fire", 1: f"fires at {when}"}.get(count, f"fires {count} spikes, from {when} on")
        sentence = f"{'After' if has_learned else 'Before'} learning, the cell {what}{part}"
        if self.should_spike is not None and (count or not self.is_cut_short):
            sentence += f", which is the {'right' if bool(count) == self.should_spike else 'wrong'} answer"
        return f"{sentence}. {self.remark if has_learned else ''}".strip()


def case_of(run: Run, replicate: int, pattern: int) -> Case:
    """The input is that of the pattern's first test trial."""
    patterns, initial = run._patterns[replicate], run.initial_weights[replicate]
    name, remark = _words(run, replicate, pattern)
    if run._per_class:
        read_out = run._per_class.replicates[replicate].read_out
        learned = class_trials(run, replicate, pattern)[: len(neuron_names(run))]
        trials = [replace(learned[0], weights=initial), *learned]
        return Case(replicate, pattern, name, trials, read_out.start, (0.0, read_out.duration), None, remark)
    training = replace(training_of(run), test_trials=1)
    trials = [
        draw_test_trials(run.cell, training, replicate, patterns, pattern, weights)[0]
        for weights in (initial, run.weights[replicate])
    ]
    # A task that ignores its rng draws other spikes each time.
    trials[0] = replace(trials[1], weights=trials[0].weights)
    start = as_recorded(run.task)._start if is_recorded(run.task) else 0.0
    label = bool(patterns.labels[pattern])
    return Case(replicate, pattern, name, trials, start, patterns.stimulus, label, remark)


def _words(run: Run, replicate: int, pattern: int) -> tuple[str, str]:
    accuracy = run.pattern_accuracy[replicate, pattern]
    if is_recorded(run.task):
        task = as_recorded(run.task)
        remark = "This trial was held out."
        if np.isnan(accuracy):
            testers = np.flatnonzero(np.isfinite(run.pattern_accuracy[:, pattern]))
            others = "".join(f" Replicate {number} held it out." for number in testers)
            remark = f"This replicate learned from this trial.{others}"
        if run._per_class and run.decoding and not np.isnan(accuracy):
            remark = (
                f"This trial was held out, and decoded as “{run.decoding.predictions[pattern]}” by comparing all "
                "the neurons' voltages with spiking blocked."
            )
        return f"{task.recording.trials[pattern]}: {task.classes[task.answers[pattern]]}", remark
    name = "should spike" if run.labels[replicate, pattern] else "should stay silent"
    if with_features(run._patterns[:1]):
        x, y = divmod(pattern, run.task.size)
        name = f"X{x + 1} + Y{y + 1}, {name}"
    return f"{pattern}: {name}", f"It is right in {accuracy:.0%} of this pattern's test trials."
