"""Testing a trained cell again, under noise that it was not trained with."""

from contextlib import closing
from dataclasses import replace

import numpy as np

from dendlearn.cell.cell import detailed
from dendlearn.simulators.backends import open_simulator, open_workers
from dendlearn.support.arguments import public
from dendlearn.support.arrays import Floats
from dendlearn.training.replicate import draw_test_trials
from dendlearn.training.results import binding_patterns, training_of
from dendlearn.training.run import Run


@public
def retest(
    run: Run,
    *,
    weight_jitter: float = 0.0,
    timing_jitter: float = 0.0,
    shared_jitter: bool = False,
    workers: int | None = None,
) -> Floats:
    """Each replicate's accuracy, had its `FeatureBinding` been given this jitter. Nothing is trained again."""
    replicates, training = binding_patterns(run), training_of(run)
    task = replace(
        replicates[0].task,
        weight_jitter=weight_jitter,
        timing_jitter=timing_jitter,
        shared_jitter=shared_jitter,
    )

    def accuracy(replicate: int) -> float:
        patterns, right = replace(replicates[replicate], task=task), []
        with closing(open_simulator(detailed(run.cell))) as simulator:
            for pattern, label in enumerate(patterns.labels):
                trials = draw_test_trials(
                    run.cell, training, replicate, patterns, pattern, run.weights[replicate]
                )
                right.append(np.isfinite(simulator.first_spikes(trials, patterns.stimulus[0])) == label)
        return float(np.mean(right))

    with open_workers("numba", workers) as pool:
        return np.array(list(pool.executor.map(accuracy, range(len(replicates)))))
