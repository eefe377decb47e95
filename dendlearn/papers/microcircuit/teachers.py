"""Learning a teacher network's mapping, and how near the updates come to backpropagation's."""

from itertools import product

import numpy as np

from dendlearn.analysis.reports.findings import bounded, claimed, measured
from dendlearn.papers.figure import PaperFigure, Rows
from dendlearn.papers.microcircuit.backpropagation import angle, descent, slope
from dendlearn.papers.outcomes import BINS, across
from dendlearn.papers.repeats import Outcome, Repeats
from dendlearn.plasticity.reduced.microcircuit.network import MicrocircuitNetwork
from dendlearn.plasticity.reduced.microcircuit.parameters import Microcircuit
from dendlearn.plots.panels import curves, mark_published, traces
from dendlearn.support.arrays import Floats

# With much higher rates, the hidden layer falls silent or the circuit runs away.
RULES = {
    "microcircuit": {"up": (3.0, 5.0), "to_interneurons": 20.0, "from_interneurons": 1.0},
    "output layer alone": {"up": (0.0, 50.0)},
}
_HALVED_BY = 500_000  # patterns
STRENGTHS = (1.0, 0.1, 0.01, 0.001)  # of nudging and of the apical coupling, as shares of their defaults


def _mimic(rng: np.random.Generator, patterns: int, rates: dict[str, float]) -> Outcome:
    circuit = Microcircuit(gain=0.1, shift=3)
    first, second = rng.uniform(-1, 1, (30, 20)), rng.uniform(-1, 1, (20, 10))

    def examples(count: int) -> tuple[Floats, Floats]:
        inputs = rng.uniform(-1, 1, (count, 30))
        return inputs, 10 * circuit.rate(2 * inputs @ first) @ second

    network = MicrocircuitNetwork((30, 50, 10), circuit, seed=rng)
    (probes, wanted), history = examples(2000), []
    count = patterns // BINS
    for done in range(BINS + 1):
        if done:
            # As the rates of firing grow, fixed learning rates would become unstable.
            slowing = 1 + (done - 1) * count / _HALVED_BY
            slowed = {name: np.divide(rate, slowing) for name, rate in rates.items()}
            network.fit(*examples(count), batch=1, **slowed)
        error = np.sum((circuit.rate(network.predict(probes)) - circuit.rate(wanted)) ** 2, axis=1).mean()
        history.append((error, angle(network.up[1], network.down[0].T), *network.mismatch()[:, 0]))
    return dict(zip(("error", "angle", "to", "from"), np.transpose(history), strict=True))


def mimicry(repeats: Repeats, figure: PaperFigure) -> Rows:
    patterns = repeats.choose(400, 2_000_000, 5_000_000)
    conditions = {name: {"rates": rates} for name, rates in RULES.items()}
    found = repeats.compare(_mimic, 2, conditions, patterns=patterns)
    own, shallow = found.values()
    left, middle, right = figure.panels([4] * 3)
    shown, xlabel = np.linspace(0, patterns / 1e6, BINS + 1), "Million patterns"
    traces(left, shown, across(found, "error"), xlabel, "Squared error of the rates", yscale="log")
    mismatch = {f"{way} interneurons": own[way] for way in ("to", "from")}
    traces(middle, shown, mismatch, xlabel, "Relative mismatch", yscale="log")
    mark_published(right, shown[-1], 45)
    traces(
        right, shown, {"": own["angle"]}, xlabel, "Angle of forward to feedback weights (°)", ylim=(0, 100)
    )
    ratio = own["error"][:, -1] / shallow["error"][:, -1]
    yield bounded("error ÷ that of the output layer alone", ratio, high=0.5)
    for name, one in mismatch.items():
        yield bounded(f"mismatch {name}, last ÷ first", one[:, -1] / one[:, 0], high=0.2)
    yield bounded("angle of forward to feedback weights (°)", own["angle"][:, -1], 30, 60, 45)


def _align(rng: np.random.Generator, strength: float, form: str) -> Outcome:
    """With feedback weights that are the forward ones transposed, as the theory assumes."""
    circuit = Microcircuit(nudging=0.8 * strength, apical=0.8 * strength, noise=0)
    network = MicrocircuitNetwork((8, 6, 5, 3), circuit, seed=rng)
    for up, down in zip(network.up[1:], network.down, strict=True):
        down[:] = up.T
    network.make_self_predicting()
    shown, target = rng.uniform(-1, 1, (1, 8)), rng.uniform(-2, 2, (1, 3))
    output = network.predict(shown)
    wanted = descent(network, shown, slope(circuit, output) * (target - output))
    before = [up.copy() for up in network.up]
    # Each layer's error is about the strength times the next one's. These keep all changes tiny, but above rounding.
    rates = 1e-8 / strength ** np.array([2.0, 1.0, 0.0])
    if form == "dynamics":
        network.run(shown, target, duration=500)
        network.run(shown, target, duration=10, up=rates)
    else:
        network.fit(shown, target, up=rates)
    layers = zip(network.up, before, wanted, strict=True)
    return {"angles": [angle(up - old, ideal) for up, old, ideal in layers]}


def alignment(repeats: Repeats, figure: PaperFigure) -> Rows:
    forms = ("dynamics", "two passes")
    conditions = {(form, s): {"form": form, "strength": s} for form, s in product(forms, STRENGTHS)}
    found = repeats.compare(_align, 20, conditions)
    panels = figure.panels([4.5, 4.5])
    for panel, form in zip(panels, forms, strict=True):
        angles = {
            (f"layer {k + 1}", s): found[form, s]["angles"][:, k] for k, s in product(range(3), STRENGTHS)
        }
        curves(panel, angles, "Strength of nudging and feedback ÷ default", "Angle to backpropagation (°)")
        panel.set_yscale("log")
        panel.set_title(form.capitalize(), fontsize=10)
        strong, weak = (found[form, s]["angles"].max(axis=1) for s in (STRENGTHS[0], STRENGTHS[-1]))
        yield measured(f"{form}: largest angle of a layer, default nudging (°)", strong)
        yield bounded(f"{form}: the same at a thousandth (°)", weak, high=1)
        yield claimed(f"{form}: weak − default (°)", weak - strong, "<")
