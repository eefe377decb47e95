"""A trained cell's somatic responses to features alone and in pairs, with spiking blocked."""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import Annotated

import numpy as np

from dendlearn.analysis.statistics import correlation
from dendlearn.cell.cell import detailed, synaptic_domains
from dendlearn.inputs.tasks.binding import BindingPatterns
from dendlearn.simulators.backends import open_workers
from dendlearn.simulators.methods import with_method
from dendlearn.simulators.names import Method
from dendlearn.simulators.protocol import Trial
from dendlearn.simulators.settings import Settings
from dendlearn.simulators.simulation import record_somata
from dendlearn.support.arguments import Within, validated
from dendlearn.support.arrays import Floats
from dendlearn.training.replicate import Stream, random_stream
from dendlearn.training.run import Run, binding_patterns, training_of

_TRIALS_AT_ONCE, _SAMPLES_AT_ONCE = 320, 2_000_000

# Features, and the only dendritic domain that gets them, if any.
Stimulus = tuple[tuple[int, ...], str | None]
Trials = Annotated[int, Within(1, _TRIALS_AT_ONCE)]


def mean_responses(
    run: Run,
    replicate: int,
    stimuli: Sequence[Stimulus],
    trials: int,
    workers: int | None,
    method: str = "reference",
) -> dict[Stimulus, Floats]:
    """In mV above the cell without input, by step of the stimulus."""
    cell, patterns = detailed(run.cell), binding_patterns(run)[replicate]
    settings = with_method(Settings(is_blocked=True), cell, method)
    rng = random_stream(training_of(run), replicate, Stream.ANALYSIS)
    during = slice(*(round(time / cell.biophysics.dt) for time in patterns.stimulus))

    def drawn(features: tuple[int, ...], domain: str | None) -> Iterator[Trial]:
        weights = run.weights[replicate] * (domain is None or np.isin(cell.synapse_domain, (domain, "soma")))
        for _ in range(trials):
            yield Trial(*patterns.draw_features(features, rng), weights, patterns.duration)

    fitting = min(_TRIALS_AT_ONCE, int(_SAMPLES_AT_ONCE * cell.biophysics.dt / patterns.duration))
    means, at_once = [], max(1, fitting // trials)
    with open_workers("numba", workers) as pool:
        silent = Trial(np.zeros(0, int), np.zeros(0), run.weights[replicate], patterns.duration)
        for first in range(0, len(stimuli), at_once):
            batch = [trial for stimulus in stimuli[first : first + at_once] for trial in drawn(*stimulus)]
            rest, *somata = record_somata(cell, [silent, *batch], pool, settings)[:, during]
            means += list(np.reshape(somata, (-1, trials, len(rest))).mean(axis=1) - rest)
    return dict(zip(stimuli, means, strict=True))


def _pairs_and_singles(patterns: BindingPatterns) -> tuple[list[tuple[int, int]], list[tuple[int]]]:
    pairs = [patterns.features(pattern) for pattern in range(len(patterns.labels))]
    return pairs, [(feature,) for feature in range(len(patterns.synapses))]


@validated
def summation(
    run: Run, *, trials: Trials = 20, method: Method = "reference", workers: int | None = None
) -> dict[str, Floats]:
    """How nonlinearly a trained cell sums the two features of each pattern. Above 1 is supralinear.

    It is the peak somatic response to both features together, divided by the peak of the sum of the responses to
    each alone. A response is the mean voltage over trials with spiking blocked, less the voltage without input.
    Peaks are taken in the second half of the stimulus. Each domain is tested with the other's weights set to 0.

    Args:
        run: A detailed cell's run on `FeatureBinding`.
        trials: How many trials to average for each response, up to 320.
        method: "reference", or the faster "adaptive", as in `simulate`.
        workers: How many cores to use. The default is all of them.

    Returns:
        The ratio as `[replicate, pattern]` for each domain that has excitatory synapses: "basal", "apical" or
            "soma". It is NaN where the summed responses do not rise above 0.

    Example:
        >>> run = dl.train(cell, dl.FeatureBinding(), replicates=1, epochs=1, test_trials=1)
        >>> {domain: ratio.shape for domain, ratio in dl.summation(run, trials=1).items()}
        {'basal': (1, 4), 'apical': (1, 4)}
    """
    replicates = binding_patterns(run)
    found = {domain: np.full(run.labels.shape, np.nan) for domain in synaptic_domains(detailed(run.cell))}
    for replicate, patterns in enumerate(replicates):
        pairs, singles = _pairs_and_singles(patterns)
        stimuli: list[Stimulus] = list(product([*pairs, *singles], found))
        responses = mean_responses(run, replicate, stimuli, trials, workers, method)
        late = {stimulus: trace[len(trace) // 2 :] for stimulus, trace in responses.items()}
        for (pattern, (x, y)), domain in product(enumerate(pairs), found):
            if (summed := (late[(x,), domain] + late[(y,), domain]).max()) > 0:
                found[domain][replicate, pattern] = late[(x, y), domain].max() / summed
    return found


@validated
def response_correlations(
    run: Run, *, trials: Trials = 20, method: Method = "reference", workers: int | None = None
) -> dict[str, Floats]:
    """How well the somatic responses to the parts of each pattern are aligned in time, in a trained cell.

    A response is the mean voltage over trials with spiking blocked, less the voltage without input. Two responses
    are compared by Pearson's correlation over the stimulus.

    Args:
        run: A detailed cell's run on `FeatureBinding`.
        trials: How many trials to average for each response, up to 320.
        method: "reference", or the faster "adaptive", as in `simulate`.
        workers: How many cores to use. The default is all of them.

    Returns:
        Correlations as `[replicate, pattern]`. "features" is between the responses to the pattern's two features.
            "domains" is between those to its basal and its apical input, and is there only if the cell has both.

    Example:
        >>> run = dl.train(cell, dl.FeatureBinding(code="burst"), replicates=1, epochs=1, test_trials=1)
        >>> {name: values.shape for name, values in dl.response_correlations(run, trials=1).items()}
        {'features': (1, 4), 'domains': (1, 4)}
    """
    replicates, domains = binding_patterns(run), synaptic_domains(detailed(run.cell))
    domains = domains if len(domains) == 2 else []
    names = ["features", "domains"] if domains else ["features"]
    found: dict[str, Floats] = {name: np.zeros(run.labels.shape) for name in names}
    for replicate, patterns in enumerate(replicates):
        pairs, singles = _pairs_and_singles(patterns)
        stimuli: list[Stimulus] = [*product(singles, [None]), *product(pairs, domains)]
        responses = mean_responses(run, replicate, stimuli, trials, workers, method)
        for pattern, (x, y) in enumerate(pairs):
            found["features"][replicate, pattern] = correlation(responses[(x,), None], responses[(y,), None])
            if domains:
                found["domains"][replicate, pattern] = correlation(*(responses[(x, y), d] for d in domains))
    return found
