"""A trained cell's somatic responses to features alone and in pairs, with spiking blocked."""

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from dendlearn.analysis.statistics import correlation
from dendlearn.cell.cell import detailed, synaptic_domains
from dendlearn.inputs.binding_patterns import BindingPatterns
from dendlearn.simulators.backends import open_workers
from dendlearn.simulators.protocol import Trial
from dendlearn.simulators.simulation import record_somata
from dendlearn.support.arguments import public
from dendlearn.support.arrays import Floats
from dendlearn.support.errors import require_count
from dendlearn.training.replicate import Stream, random_stream
from dendlearn.training.results import binding_patterns, training_of
from dendlearn.training.run import Run

Showing = tuple[tuple[int, ...], str | None]  # features, and the only dendritic domain that gets them, if any

_TRIALS_AT_ONCE = 320


def mean_responses(
    run: Run, replicate: int, stimuli: Sequence[Showing], trials: int, workers: int | None
) -> dict[Showing, Floats]:
    """In mV above the cell without input, by step of the stimulus."""
    require_count("trials", trials, 1, _TRIALS_AT_ONCE)
    cell, patterns = detailed(run.cell), binding_patterns(run)[replicate]
    rng = random_stream(training_of(run), replicate, Stream.ANALYSIS)
    during = slice(*(round(time / cell.biophysics.dt) for time in patterns.stimulus))

    def drawn(features: tuple[int, ...], domain: str | None) -> Iterator[Trial]:
        weights = run.weights[replicate] * (domain is None or np.isin(cell.synapse_domain, (domain, "soma")))
        return (
            Trial(*patterns.draw_features(features, rng), weights, patterns.duration) for _ in range(trials)
        )

    means, at_once = [], _TRIALS_AT_ONCE // trials
    with open_workers("numba", workers) as pool:
        silent = Trial(np.zeros(0, int), np.zeros(0), run.weights[replicate], patterns.duration)
        for first in range(0, len(stimuli), at_once):
            batch = [trial for stimulus in stimuli[first : first + at_once] for trial in drawn(*stimulus)]
            rest, *somata = record_somata(cell, [silent, *batch], pool, block_spikes=True)[:, during]
            means += list(np.reshape(somata, (-1, trials, len(rest))).mean(axis=1) - rest)
    return dict(zip(stimuli, means, strict=True))


def _pairs_and_singles(patterns: BindingPatterns) -> tuple[list[tuple[int, int]], list[tuple[int]]]:
    return [patterns.features(p) for p in range(len(patterns.labels))], [
        (f,) for f in range(len(patterns.synapses))
    ]


@public
def summation(run: Run, *, trials: int = 20, workers: int | None = None) -> dict[str, Floats]:
    """For each domain alone, as `[replicate, pattern]`: the peak response to a pair over that of its features' sum.

    Responses are means over `trials`, and peaks are taken in the second half of the stimulus.
    """
    replicates = binding_patterns(run)
    found = {domain: np.full(run.labels.shape, np.nan) for domain in synaptic_domains(detailed(run.cell))}
    for replicate, patterns in enumerate(replicates):
        pairs, singles = _pairs_and_singles(patterns)
        responses = mean_responses(run, replicate, list(product([*pairs, *singles], found)), trials, workers)
        late = {stimulus: trace[len(trace) // 2 :] for stimulus, trace in responses.items()}
        for (pattern, (x, y)), domain in product(enumerate(pairs), found):
            if (summed := (late[(x,), domain] + late[(y,), domain]).max()) > 0:
                found[domain][replicate, pattern] = late[(x, y), domain].max() / summed
    return found


@public
def response_correlations(run: Run, *, trials: int = 20, workers: int | None = None) -> dict[str, Floats]:
    """Correlations in time of mean responses, as `[replicate, pattern]`.

    "features" is between a pair's two features, and "domains" between its basal and apical input, if it has both.
    """
    replicates, domains = binding_patterns(run), synaptic_domains(detailed(run.cell))
    domains = domains if len(domains) == 2 else []
    found: dict[str, list[list[float]]] = {"features": [], **({"domains": []} if domains else {})}
    for replicate, patterns in enumerate(replicates):
        pairs, singles = _pairs_and_singles(patterns)
        stimuli: list[Showing] = [*product(singles, [None]), *product(pairs, domains)]
        responses = mean_responses(run, replicate, stimuli, trials, workers)
        found["features"].append(
            [correlation(responses[(x,), None], responses[(y,), None]) for x, y in pairs]
        )
        if domains:
            found["domains"].append([correlation(*(responses[pair, d] for d in domains)) for pair in pairs])
    return {name: np.array(values) for name, values in found.items()}
