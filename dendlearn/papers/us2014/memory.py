"""Fig 2: a recurrent network learns to hold four patterns."""

import numpy as np

from dendlearn.analysis.reports.findings import bounded, measured
from dendlearn.papers.figure import PaperFigure, Rows, within
from dendlearn.papers.repeats import Outcome, Repeats
from dendlearn.plasticity.reduced.urbanczik_senn.network import UrbanczikSennActivity, UrbanczikSennNetwork
from dendlearn.plasticity.reduced.urbanczik_senn.neuron import UrbanczikSenn
from dendlearn.plots.panels import points
from dendlearn.plots.style import CYCLE
from dendlearn.support.arrays import Booleans, Floats, Integers

NEURON = UrbanczikSenn(learning_rate=0.01)
CODES = np.array(["rate", "rate", "phase", "phase"])  # of the patterns
INHIBITION = 3.0  # 1/ms
PERIOD, CUE, RECALL = 100.0, 50.0, 100.0  # ms
PUBLISHED = {"before": (0.065, 0.001), "after": (0.013, 0.002)}
# The paper only draws its patterns: the peak conductance in 1/ms, and the share of neurons or of time that is on.
CHOSEN = {"peak": 1.25, "rate_share": 0.25, "phase_share": 0.39}
_NUDGED_SHARE = 0.8  # of the neurons, the same for every pattern
_ECHO = 10.0  # ms after a cue, in which even an untrained soma may still show it
_SHOWN_TESTS = 8


def _patterns(
    count: int, rng: np.random.Generator, peak: float, rate_share: float, phase_share: float
) -> Floats:
    """The excitation in 1/ms, as [pattern, step of the period, neuron]."""
    cycle = np.arange(0, 1, NEURON.dt / PERIOD)[:, None]

    def draw(code: str) -> Floats:
        if code == "rate":
            return np.tile(rng.permutation(count) < rate_share * count, (len(cycle), 1))
        from_peak = (cycle - rng.random(count) + 0.5) % 1 - 0.5
        return np.where(abs(from_peak) < phase_share / 2, np.cos(np.pi * from_peak / phase_share), 0)

    return peak * np.array([draw(code) for code in CODES])


def judge_recall(targets: Floats, cue: int, soma: Floats) -> tuple[float, bool, bool]:
    """From voltages as [step, neuron], and each pattern's: the divergence from the cued pattern; whether that is
    the one whose rates correlate best; and whether it is also held, in that it is nearer than silence is.
    """
    rates, late = NEURON.rate(soma), slice(round(_ECHO / NEURON.dt), None)
    correlations = [np.corrcoef(NEURON.rate(one[late]).ravel(), rates[late].ravel())[0, 1] for one in targets]
    divergence = float(NEURON.divergence(targets[cue], soma).mean())
    is_recalled = bool(np.argmax(correlations) == cue)
    return divergence, is_recalled, is_recalled and bool(divergence < rates.mean() / 1000)


class _Memory:
    def __init__(self, neurons: int, rng: np.random.Generator, shape: dict[str, float]) -> None:
        connected = (rng.random((neurons, neurons)) < 0.5) & ~np.eye(neurons, dtype=bool)
        weights = rng.normal(0.1, 0.2, connected.shape) * 500 / neurons
        self.network = UrbanczikSennNetwork(weights, NEURON, recurrent=True, connected=connected, seed=rng)
        self.nudged = round(_NUDGED_SHARE * neurons)
        patterns = _patterns(self.nudged, rng, **shape)
        self.excitation = np.pad(patterns, ((0, 0), (0, 0), (0, neurons - self.nudged)))
        self.inhibition = INHIBITION * (np.arange(neurons) < self.nudged)
        self.targets = NEURON.matching_potential(
            np.roll(patterns, -round(CUE / NEURON.dt), axis=1), INHIBITION
        )

    def nudge(self, pattern: int, duration: float, plastic: bool) -> list[UrbanczikSennActivity]:
        steps, period = round(duration / NEURON.dt), self.excitation.shape[1]
        return [
            self.network.run(
                None,
                length * NEURON.dt,
                excitation=self.excitation[pattern, : 1 if CODES[pattern] == "rate" else length],
                inhibition=self.inhibition,
                plastic=plastic,
                record=False,
            )
            for length in (min(period, steps - first) for first in range(0, steps, period))
        ]

    def test(self, cues: Integers) -> tuple[Floats, Booleans]:
        """`judge_recall` of each cue, and the first tests' spikes as [ms, neuron]."""
        judged, raster = [], np.zeros((len(cues), round(CUE + RECALL), len(self.inhibition)), bool)
        for fired, cue in zip(raster, cues, strict=True):
            (cued,) = self.nudge(cue, CUE, plastic=False)
            free = self.network.run(None, RECALL, plastic=False)
            for start, spikes in ((0, cued.spikes), (CUE, free.spikes)):
                fired[(start + spikes.time).astype(int), spikes.synapse] = True
            judged.append(judge_recall(self.targets, cue, free.soma[:, : self.nudged]))
        return np.array(judged), np.concatenate(raster[:_SHOWN_TESTS])[:, self._order()]

    def _order(self) -> Integers:
        """The neurons by the first rate pattern, and then by their peak in the first phase pattern."""
        return np.lexsort(
            (self.excitation[2].argmax(axis=0), self.excitation[0, 0] == 0, self.inhibition == 0)
        )


def memorise(rng: np.random.Generator, neurons: int, seconds: float, tests: int, **shape: float) -> Outcome:
    memory = _Memory(neurons, rng, shape)
    cues = np.concatenate([rng.permutation(len(CODES)) for _ in range(tests)])
    (before, untrained), elapsed = memory.test(cues), 0.0
    while elapsed < 1000 * seconds:
        duration = max(PERIOD, rng.normal(500, 100))
        memory.nudge(int(rng.integers(len(CODES))), duration, plastic=True)
        elapsed += duration
    after, trained = memory.test(cues)
    by_code = {code: 100 * after[CODES[cues] == code].mean(axis=0) for code in ("rate", "phase")}
    return {
        "before": before[:, 0].mean(),
        "after": after[:, 0].mean(),
        "recalled before": 100 * before[:, 1].mean(),
        **{f"{code} recalled": shares[1] for code, shares in by_code.items()},
        **{f"{code} held": shares[2] for code, shares in by_code.items()},
        "rasters": np.packbits([untrained, trained], axis=1),
        "cues": cues[:_SHOWN_TESTS],
    }


def figure_2(repeats: Repeats, figure: PaperFigure) -> Rows:
    replicates, neurons, seconds, tests = repeats.choose((2, 40, 2, 1), (2, 500, 500, 5), (10, 500, 500, 25))
    found = repeats.run(memorise, replicates, neurons=neurons, seconds=seconds, tests=tests, **CHOSEN)
    *rasters, summary = figure.panels([5, 5, 2.4], height=4)
    for panel, packed, when in zip(rasters, found["rasters"][0], PUBLISHED, strict=True):
        panel.plot(*np.nonzero(np.unpackbits(packed, axis=0)), ",", color="black", rasterized=True)
        for number, cue in enumerate(found["cues"][0]):
            start = number * (CUE + RECALL)
            panel.axvspan(start, start + CUE, color=CYCLE[cue], alpha=0.25, linewidth=0)
            name = f"{CODES[cue]} {cue % 2 + 1}"
            panel.text(start, 1.01, name, fontsize=7, transform=panel.get_xaxis_transform())
        panel.set(xlabel="Time (ms); the cues are shaded", ylabel="Neuron, sorted by rate 1 and phase 1")
        panel.set_title(f"{when.capitalize()} learning", fontsize=10, pad=14)
    points(summary, {when: found[when] for when in PUBLISHED}, "KL divergence in recall (1/ms)", PUBLISHED)
    summary.set_ylim(bottom=0)
    (before, _), (after, spread) = PUBLISHED.values()
    yield within("KL before learning (1/ms)", found["before"], before, 0.2 * before)
    yield within("KL after learning (1/ms)", found["after"], after, spread)
    yield measured("KL, after ÷ before", found["after"] / found["before"])
    yield measured("cues recalled before learning (%)", found["recalled before"])
    for outcome in ("recalled", "held"):
        for code in ("rate", "phase"):
            yield bounded(f"cues {outcome}, {code} patterns (%)", found[f"{code} {outcome}"], 90)
