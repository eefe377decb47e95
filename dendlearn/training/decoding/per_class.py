"""The replicates of a fit with one neuron per class: training them, testing them and saving them as they go."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from dendlearn.cell.cell import detailed
from dendlearn.inputs.tasks.recorded_task import RecordedTask
from dendlearn.simulators.backends import open_workers
from dendlearn.support.arrays import Floats
from dendlearn.support.errors import InputError
from dendlearn.support.progress import progress_bar
from dendlearn.support.workers import Workers
from dendlearn.training.condition import Condition
from dendlearn.training.decoding.class_neurons import CLASS_ARRAYS, WiredCell
from dendlearn.training.decoding.fits import as_fit
from dendlearn.training.decoding.fitter import Fitter
from dendlearn.training.decoding.gauss_newton import GaussNewton, TrainingSet
from dendlearn.training.execution import Job
from dendlearn.training.options import PER_CLASS
from dendlearn.training.replicate import Replicate
from dendlearn.training.run import Run

EPOCHS = 12  # at most, by default
MAX_GRADIENTS = 10**9  # of 4 bytes
_WORKING_COPIES = 8  # of one class's gradients, which a regression holds beside them all
_STAGE = 0.25  # of what is left of a replicate, for the progress bar: the number of its epochs is not known


class PerClassFitter(Fitter):
    """A neuron for each class learns from all its trials at once, by Gauss-Newton steps."""

    decoder = PER_CLASS

    def default_epochs(self, trials: int) -> int:
        return EPOCHS

    def require_possible(self, task: RecordedTask) -> None:
        classes, trials, synapses = len(task.classes), len(task.recording), len(task.ids)
        if (count := (classes + _WORKING_COPIES) * trials * synapses) > MAX_GRADIENTS:
            raise InputError(
                f"{classes:,} classes, {trials:,} trials and {synapses:,} synapses need {4e-9 * count:.1f} GB for "
                f"their gradients, over the limit of {4e-9 * MAX_GRADIENTS:g}. Choose fewer classes, trials or units, "
                "or for two classes --decoder single."
            )

    def complete(self, jobs: list[Job], importance: Floats | None = None) -> list[Run]:
        """Replicates take their turns, and each spreads its trials over all workers."""
        for job in jobs:
            title = f"Training {job.condition.kind.label()}, on {job.condition.task.title}"
            with (
                open_workers("numba", self.resources.workers, scheduler=self.resources.scheduler) as pool,
                progress_bar(title, len(job.replicates), self.resources.progress) as advance,
                threadpool_limits(1),  # the workers have the cores, and sums must not depend on their number
            ):
                for replicate in job.replicates:
                    left = 1.0
                    for _ in _stages(job.condition, replicate, importance, pool):
                        job.save()
                        advance(_STAGE * left)
                        left *= 1 - _STAGE
                    advance(left)
        return [_result(job) for job in jobs]


def _stages(
    condition: Condition, replicate: Replicate, importance: Floats | None, pool: Workers
) -> Iterator[None]:
    """Do what is left of a replicate's work, pausing whenever there is something to save."""
    task, (own, held_out) = condition.task.given, condition.task.split(replicate.number)
    weight = np.ones(len(own)) if importance is None else importance[own]
    weight = weight / weight.mean()
    taught = TrainingSet(task.recording[own], task.answers[own], weight, len(task.classes), task.groups[own])
    wired = WiredCell(detailed(condition.cell), task.wiring)
    optimiser = GaussNewton(replace(wired, scheme=condition.scheme), taught, pool)
    if not replicate.memory:
        replicate.memory = optimiser.begin()
        yield
    while len(replicate.errors) < condition.training.epochs and not replicate.memory["is_settled"]:
        replicate.memory, error = optimiser.epoch(replicate.memory)
        replicate.errors.append(error)
        yield
    if replicate.memory.get("tested_after") == len(replicate.errors):
        return
    neurons = optimiser.finish(replicate.memory)
    results = neurons.arrays() | {"tested_after": np.array(len(replicate.errors))}
    if len(held_out):
        log_odds, by_spikes, *_ = neurons.decode(wired, task.recording[held_out], pool)
        results |= {"log_odds": log_odds, "by_spikes": by_spikes}
        replicate.tested = (log_odds.argmax(axis=1) == task.answers[held_out]).astype(float).tolist()
    replicate.memory, replicate.weights = replicate.memory | results, neurons.weights[-1]
    yield


def _result(job: Job) -> Run:
    task, memories = job.condition.task.given, [replicate.memory for replicate in job.replicates]
    log_odds, by_spikes = np.full((len(task.fold), len(task.classes)), np.nan), np.full(len(task.fold), -1)
    for fold, memory in enumerate(memories[: task.fold.max() + 1]):
        log_odds[task.fold == fold], by_spikes[task.fold == fold] = memory["log_odds"], memory["by_spikes"]
    arrays = {name: np.array([one[name] for one in memories]) for name in CLASS_ARRAYS}
    run = replace(job.result(), initial_weights=np.array([one["initial"] for one in memories]))
    return as_fit(run, {}, arrays | {"held_out_log_odds": log_odds, "held_out_by_spikes": by_spikes})
