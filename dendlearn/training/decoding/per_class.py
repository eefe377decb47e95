"""The replicates of a fit with one neuron per class: training them, testing them and saving them as they go."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from dendlearn.cell.cell import detailed
from dendlearn.inputs.recordings.recording import Recording
from dendlearn.inputs.tasks.recorded_task import as_recorded
from dendlearn.simulators.backends import open_workers
from dendlearn.simulators.protocol import Trial
from dendlearn.simulators.schemes import FAST, REFERENCE
from dendlearn.support.arrays import Floats, Integers
from dendlearn.support.progress import progress_bar
from dendlearn.support.workers import Workers
from dendlearn.training.condition import Condition
from dendlearn.training.decoding.class_neurons import ClassNeurons, PerClassFit
from dendlearn.training.decoding.first_step import Examples
from dendlearn.training.decoding.learner import Learner
from dendlearn.training.decoding.responses import WiredCell, measure_all
from dendlearn.training.execution import Job
from dendlearn.training.replicate import Replicate
from dendlearn.training.resources import Resources
from dendlearn.training.results import collect
from dendlearn.training.run import Run

_STAGE = 0.25  # of what is left of a replicate, for the progress bar: the number of its epochs is not known


class Answers(NamedTuple):
    log_odds: Floats  # [trial, class], as are the last two
    by_spikes: Integers
    peak: Floats
    first_spike: Floats


def answers(neuron: WiredCell, neurons: ClassNeurons, recording: Recording, pool: Workers) -> Answers:
    settings = [(weights, neurons.read_out) for weights in neurons.weights]
    scores, peak = measure_all(neuron.scores, recording, settings, pool).T
    counts, first_spike = measure_all(neuron.spikes, recording, settings, pool).T
    return Answers(neurons.log_odds(scores), neurons.by_spikes(counts), peak, first_spike)


def class_trials(run: Run, replicate: int, trial: int) -> list[Trial]:
    """One of a fit's own trials, as each of a replicate's neurons is given it."""
    assert run._per_class
    task, neurons = as_recorded(run.task), run._per_class.replicates[replicate]
    neuron, batch = WiredCell(detailed(run.cell), task.wiring), task.recording[[trial]]
    return [neuron.trials(batch, weights, neurons.read_out)[0] for weights in neurons.weights]


def complete_per_class(job: Job, resources: Resources, importance: Floats | None = None) -> Run:
    """Replicates take their turns, and each spreads its trials over all workers."""
    condition = job.condition
    title = f"Training {condition.kind.label()}, on {condition.task.title}"
    with (
        open_workers("numba", resources.workers, scheduler=resources.scheduler) as pool,
        progress_bar(title, len(job.replicates), resources.progress) as advance,
        threadpool_limits(1),  # the workers have the cores, and sums must not depend on their number
    ):
        for replicate in job.replicates:
            left = 1.0
            for _ in _stages(condition, replicate, importance, pool):
                job.save()
                advance(_STAGE * left)
                left *= 1 - _STAGE
            advance(left)
    return _collect(condition, job.replicates)


def _stages(
    condition: Condition, replicate: Replicate, importance: Floats | None, pool: Workers
) -> Iterator[None]:
    """Do what is left of a replicate's work, pausing whenever there is something to save."""
    task, (taught, held_out) = as_recorded(condition.task.given), condition.task.split(replicate.number)
    weight = np.ones(len(taught)) if importance is None else importance[taught]
    examples = Examples(
        task.recording[taught],
        task.answers[taught],
        weight / weight.mean(),
        len(task.classes),
        task.groups[taught],
    )
    neuron = WiredCell(detailed(condition.cell), task.wiring)
    learner = Learner(
        replace(neuron, scheme=FAST if condition.training.method == "fast" else REFERENCE), examples, pool
    )
    if not replicate.memory:
        replicate.memory = learner.begin()
        yield
    while len(replicate.errors) < condition.training.epochs and not replicate.memory["is_settled"]:
        replicate.memory, error = learner.epoch(replicate.memory)
        replicate.errors.append(error)
        yield
    if replicate.memory.get("tested_after") == len(replicate.errors):
        return
    neurons = learner.finish(replicate.memory)
    results = neurons.arrays() | {"tested_after": np.array(len(replicate.errors))}
    if len(held_out):
        found = answers(neuron, neurons, task.recording[held_out], pool)
        results |= {"log_odds": found.log_odds, "by_spikes": found.by_spikes}
        replicate.tested = (found.log_odds.argmax(axis=1) == task.answers[held_out]).astype(float).tolist()
    replicate.memory, replicate.weights = replicate.memory | results, neurons.weights[-1]
    yield


def _collect(condition: Condition, replicates: list[Replicate]) -> Run:
    task = as_recorded(condition.task.given)
    log_odds, by_spikes = np.full((len(task.fold), len(task.classes)), np.nan), np.full(len(task.fold), -1)
    for one in replicates:
        if len(held_out := condition.task.split(one.number)[1]):
            log_odds[held_out], by_spikes[held_out] = one.memory["log_odds"], one.memory["by_spikes"]
    return replace(
        collect(condition, replicates),
        initial_weights=np.array([one.memory["initial"] for one in replicates]),
        _per_class=PerClassFit([ClassNeurons.restore(one.memory) for one in replicates], log_odds, by_spikes),
    )
