"""What the voltage at a synapse depends on when the soma spikes."""

from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from dendlearn.analysis.statistics import semipartials
from dendlearn.cell.biophysics import receptor_amplitudes, time_course
from dendlearn.cell.cell import Cell
from dendlearn.cell.compartments import input_resistances
from dendlearn.plasticity.kernels.kernel import MAX_LAG
from dendlearn.plasticity.kernels.sampling import Sample, bombardment
from dendlearn.support.arrays import Booleans, Floats

FACTORS = (
    "input resistance",
    "excitation on the branch",
    "inhibition on the branch",
    "excitation elsewhere",
    "inhibition elsewhere",
    "own weight",
    "own activation",
)


def synapse_resistances(cell: Cell) -> Floats:
    """GΩ at each synapse, of the passive membrane."""
    sites, of_synapse = cell.synapse_sites
    return np.asarray(input_resistances(cell.compartments, sites)[of_synapse])


def voltage_factors(cell: Cell, seed: int, samples: Iterable[Sample]) -> dict[str, float]:
    """Semipartial correlations with the local voltage, over the synapses active in the last 100 ms."""
    section, excitatory = cell.synapses.section, cell.synapses.excitatory
    resistance = synapse_resistances(cell)
    weights_of = lru_cache(1)(lambda simulation: bombardment(cell, seed, simulation).weights)
    rows = []
    for sample in samples:
        recent = sample.lag <= MAX_LAG
        synapse, weights = sample.synapse[recent], weights_of(sample.simulation)
        spikes = np.bincount(synapse, minlength=len(section))
        own = [spikes * excitatory, spikes * ~excitatory]
        on_branch = [np.bincount(section, counts)[section] for counts in own]
        columns = (
            resistance,
            *(branch - counts for branch, counts in zip(on_branch, own, strict=True)),
            *(counts.sum() - branch for branch, counts in zip(on_branch, own, strict=True)),
            weights / cell.synapses.weight,
            np.bincount(synapse, _activation(cell, excitatory[synapse], sample.lag[recent]), len(section)),
            sample.local,
        )
        rows.append(np.column_stack(columns)[spikes > 0])
    *factors, voltage = np.concatenate(rows).T
    split = 3 * len(voltage) // 4  # as in the paper, the last simulations are held out
    return semipartials(dict(zip(FACTORS, factors, strict=True)), voltage, slice(split), slice(split, None))


def _activation(cell: Cell, excitatory: Booleans, lag: Floats) -> Floats:
    receptors = (cell.biophysics.ampa, cell.biophysics.nmda, cell.biophysics.gaba)
    ampa, nmda, gaba = (
        amplitude * time_course(receptor, lag)
        for amplitude, receptor in zip(receptor_amplitudes(cell.biophysics), receptors, strict=True)
    )
    return np.where(excitatory, ampa + nmda, gaba)
