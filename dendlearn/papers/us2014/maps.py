"""Fig 3: somatic connections nudge a sheet of neurons into a map of its input."""

from itertools import combinations

import numpy as np
from matplotlib.axes import Axes

from dendlearn.analysis.reports.findings import at_least, bounded, measured
from dendlearn.papers.figure import PaperFigure, Rows
from dendlearn.papers.repeats import Outcome, Repeats
from dendlearn.papers.spike_trains import poisson
from dendlearn.plasticity.reduced.urbanczik_senn.network import UrbanczikSennNetwork
from dendlearn.plasticity.reduced.urbanczik_senn.neuron import UrbanczikSenn
from dendlearn.support.arrays import Floats

INPUTS, CLUSTERS, PRESENTATION = 100, 3, 100.0
SIDE, SECONDS, LEARNING_RATE, INHIBITION = 40, 1600, 0.015, 0.3
# Excitation in 1/ms, of other somata and of interneurons. As printed, inhibition silences the sheet.
WIRING = {
    "as printed": {"lateral": 0.06, "recruitment": 0.008},
    "weaker excitation": {"lateral": 0.0146, "recruitment": 0.0003},
}
OWNED, DRIVEN, RATE = 16, 12, 150.0  # inputs of a cluster, those that a stimulus drives, and their Hz
MOST_OVERLAP, MOST_SPREAD = 0.1, 0.75  # of three separate patches
_MAX_SPEEDUP = 3
_FULL_COLOUR = 80.0  # Hz
_STAGES = (0.0, 7 / 16, 1.0)  # of the training, at which the map is drawn


def _distances(side: int, other: int) -> Floats:
    """Between the points of two square grids on the unit torus."""
    first, second = ((np.indices((n, n)).reshape(2, -1) + 0.5) / n for n in (side, other))
    gap = np.abs(first[:, :, None] - second[:, None, :])
    return np.asarray(np.hypot(*np.minimum(gap, 1 - gap)))


def _somatic_conductances(side: int, rng: np.random.Generator, lateral: float, recruitment: float) -> Floats:
    within, across = _distances(side, side), _distances(side, side // 2)

    def draw(chance: Floats, strength: float) -> Floats:
        # A smaller sheet keeps the total that each neuron receives.
        return np.asarray((rng.random(chance.shape) < chance) * strength * (SIDE / side) ** 2)

    return np.block(
        [
            [draw(np.exp(-10 * within) * (within > 0), lateral), draw(np.exp(-8 * across), recruitment)],
            [draw(3 / (3 + (9 * across.T) ** 2), -INHIBITION), np.zeros((across.shape[1],) * 2)],
        ]
    )


def _stimuli(rng: np.random.Generator) -> Floats:
    """Rates in Hz as [stimulus, input]. Each cluster has two stimuli."""
    rates = np.zeros((2 * CLUSTERS, INPUTS))
    for number, row in enumerate(rates):
        row[OWNED * (number // 2) + rng.choice(OWNED, DRIVEN, replace=False)] = RATE
    return rates


def organise(rng: np.random.Generator, side: int, seconds: float, **wiring: float) -> Outcome:
    """A run that is shorter than the published one learns faster, up to a limit."""
    somatic, stimuli = _somatic_conductances(side, rng, **wiring), _stimuli(rng)
    is_inhibitory = np.arange(len(somatic)) >= side**2

    def sheet(weights: Floats, links: Floats | None) -> UrbanczikSennNetwork:
        return UrbanczikSennNetwork(
            weights,
            UrbanczikSenn(learning_rate=LEARNING_RATE * min(SECONDS / seconds, _MAX_SPEEDUP)),
            somatic=links,
            facilitating=is_inhibitory,
            point=is_inhibitory,
            seed=rng,
        )

    def rates(links: Floats | None) -> Floats:
        tested, counts = sheet(network.weights, links), []
        for stimulus in stimuli:
            tested.rest()
            spikes = tested.run(poisson(stimulus, 1000, rng), 1000, plastic=False, record=False).spikes
            counts.append(np.bincount(spikes.synapse, minlength=len(somatic))[: side**2])
        return np.array(counts, float)

    network, maps = sheet(rng.normal(0.3, 0.6, (INPUTS, len(somatic))), somatic), []
    for share in np.diff(_STAGES, prepend=0):
        for stimulus in rng.choice(stimuli, round(share * seconds * 1000 / PRESENTATION)):
            network.run(poisson(stimulus, PRESENTATION, rng), PRESENTATION, record=False)
        maps.append(rates(somatic))
    return {"maps": np.array([*maps, rates(None)])}


def patch_measures(rates: Floats) -> tuple[float, float]:
    """A cluster's patch is the neurons above half of its highest rate. From rates as [stimulus, neuron]:

    the largest share of a patch that another covers, and the largest mean distance within a patch, where 1 is that
    of neurons picked at random.
    """
    by_cluster = rates.reshape(CLUSTERS, 2, -1).mean(axis=1)
    patches = by_cluster >= by_cluster.max(axis=1, keepdims=True) / 2
    distances = _distances(side := round(np.sqrt(rates.shape[1])), side)
    overlap = max((a & b).sum() / min(a.sum(), b.sum()) for a, b in combinations(patches, 2))
    return overlap, max(distances[np.ix_(patch, patch)].mean() for patch in patches) / distances.mean()


def figure_3(repeats: Repeats, figure: PaperFigure) -> Rows:
    replicates, side, seconds = repeats.choose((2, 6, 1), (2, 28, 200), (10, SIDE, SECONDS))
    found = {
        name: repeats.run(organise, count, side=side, seconds=seconds, **WIRING[name])["maps"]
        for name, count in (("weaker excitation", replicates), ("as printed", 2))
    }
    stages = [f"{share * seconds:.0f} s" for share in _STAGES] + ["links off"]
    shown = {
        f"{stage}, run 1": rates for stage, rates in zip(stages, found["weaker excitation"][0], strict=True)
    }
    shown[f"{stages[2]}, as printed"] = found["as printed"][0, 2]
    shown |= {f"{stages[2]}, run {n + 2}": maps[2] for n, maps in enumerate(found["weaker excitation"][1:])}
    panels = figure.panels([1.9] * 5, rows=-(-len(shown) // 5), height=2.1)
    for panel in panels:
        panel.set_axis_off()
    for panel, (title, rates) in zip(panels, shown.items(), strict=False):
        _show_clusters(panel, title, rates.reshape(CLUSTERS, 2, side, side).mean(axis=1))
    figure.supxlabel(
        f"Red, green and blue: the rate under each cluster, from 0 to {_FULL_COLOUR:g} Hz", fontsize=9
    )
    for name in WIRING:
        yield from _patch_rows(name, found[name])


def _show_clusters(panel: Axes, title: str, rates: Floats) -> None:
    panel.imshow(np.moveaxis(rates / _FULL_COLOUR, 0, -1).clip(max=1))
    panel.set_title(title, fontsize=9)


def _patch_rows(name: str, maps: Floats) -> Rows:
    overlap, spread = np.transpose([patch_measures(one[2]) for one in maps])
    correlations = np.array([np.corrcoef(one[2].ravel(), one[3].ravel())[0, 1] for one in maps])
    is_separate = (overlap < MOST_OVERLAP) & (spread < MOST_SPREAD)
    yield at_least(f"{name}: runs with three separate patches", is_separate, 0.7)
    yield measured(f"{name}: highest rate (Hz)", maps[:, 2].max(axis=(1, 2)))
    # These are judged only together, above: in a silent sheet, nothing overlaps either.
    yield measured(f"{name}: overlap of the clusters' patches", overlap)
    yield measured(f"{name}: spread of a patch ÷ random", spread)
    yield bounded(f"{name}: correlation of the maps with and without somatic links", correlations, 0.8)
