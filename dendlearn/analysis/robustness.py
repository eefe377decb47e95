"""Testing a trained cell again, under noise that it was not trained with."""

from contextlib import closing
from dataclasses import replace

import numpy as np

from dendlearn.cell.cell import detailed
from dendlearn.simulators.backends import open_simulator, open_workers
from dendlearn.support.arguments import validated
from dendlearn.support.arrays import Floats
from dendlearn.training.run import Run, binding_patterns, replay_test_trials


@validated
def retest(
    run: Run,
    *,
    weight_jitter: float = 0.0,
    timing_jitter: float = 0.0,
    shared_jitter: bool = False,
    workers: int | None = None,
) -> Floats:
    """Test a trained cell again under noise in its weights or in the timing of its input, without training it.

    The result is what the run would have scored had its `FeatureBinding` been given this jitter in place of its own.

    Args:
        run: A detailed cell's run on `FeatureBinding`.
        weight_jitter: The standard deviation of a random factor about 1 on each weight, drawn anew for each trial.
        timing_jitter: The standard deviation of a random shift of each synapse's bumps of spikes, in ms.
        shared_jitter: Whether all bumps of a trial are shifted together.
        workers: How many cores to use. The default is all of them.

    Returns:
        Each replicate's accuracy, from 0 to 1.

    Example:
        >>> run = dl.train(cell, dl.FeatureBinding(code="burst"), replicates=1, epochs=1, test_trials=1)
        >>> dl.retest(run).tolist() == run.accuracy.tolist()  # no jitter, so the same trials
        True
        >>> dl.retest(run, weight_jitter=0.5).shape
        (1,)
    """
    replicates = binding_patterns(run)
    own = replicates[0].task
    task = replace(own, weight_jitter=weight_jitter, timing_jitter=timing_jitter, shared_jitter=shared_jitter)
    noisy = replace(run, _patterns=[replace(patterns, task=task) for patterns in replicates])

    def accuracy(replicate: int) -> float:
        patterns, right = replicates[replicate], []
        with closing(open_simulator(detailed(run.cell))) as simulator:
            for pattern, label in enumerate(patterns.labels):
                trials = replay_test_trials(noisy, replicate, pattern)
                right.append(np.isfinite(simulator.first_spikes(trials, patterns.stimulus[0])) == label)
        return float(np.mean(right))

    with open_workers("numba", workers) as pool:
        return np.array(list(pool.executor.map(accuracy, range(len(replicates)))))
