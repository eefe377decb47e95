"""What spikes, delays and refractoriness do to a small circuit that mimics a teacher."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np

from dendlearn.analysis.reports.findings import bounded, measured
from dendlearn.papers.figure import PaperFigure, Rows
from dendlearn.papers.outcomes import across
from dendlearn.papers.repeats import Outcome, Repeats
from dendlearn.plasticity.reduced.microcircuit.network import MicrocircuitNetwork
from dendlearn.plasticity.reduced.microcircuit.parameters import Microcircuit
from dendlearn.plots.panels import curves
from dendlearn.support.arrays import Floats
from dendlearn.support.errors import SimulationError

Errors = dict[tuple[str, float], Floats]  # of the replicates, by series and level

TEACHER, SIZES = (2, 3, 2), (2, 8, 2)
SPAN = 3.0  # of the inputs. Within ±1 they would move the hidden rates less than spiking does
RATES = {"up": 0.003, "to_interneurons": 0.006, "from_interneurons": 0.003}
TOLERATED = 2.0  # times the median error at the lowest level
_PROBES, _WORST = 40, 100.0
_ERROR = "Squared error ÷ the targets' variance"


def _small_circuit(
    rng: np.random.Generator, sizes: Sequence[int] = SIZES, **parameters: Any
) -> MicrocircuitNetwork:
    network = MicrocircuitNetwork(sizes, Microcircuit(noise=0, **parameters), seed=rng)
    network.make_self_predicting()
    return network


def _mimic(rng: np.random.Generator, patterns: int, duration: float = 100.0, **parameters: Any) -> Outcome:
    """The error is that of the circuit's own dynamics on new inputs. One that runs away counts as 100."""
    teacher, network = _small_circuit(rng, TEACHER), _small_circuit(rng, **parameters)
    probes, inputs = np.split(rng.uniform(-SPAN, SPAN, (_PROBES + patterns, SIZES[0])), [_PROBES])
    wanted = teacher.predict(probes)
    try:
        network.run(inputs, teacher.predict(inputs), duration=duration, **RATES)
        error = np.mean((network.run(probes, duration=400).output - wanted) ** 2) / wanted.var(axis=0).mean()
    except SimulationError:
        error = _WORST
    return {"error": min(error, _WORST)}


def _errors(repeats: Repeats, conditions: Mapping[tuple[str, float], Mapping[str, Any]]) -> Errors:
    replicates, patterns = repeats.choose((2, 2), (3, 500), (7, 1000))
    return across(repeats.compare(_mimic, replicates, conditions, patterns=patterns), "error")


def _tolerance(figure: PaperFigure, errors: Errors, levels: Sequence[float], what: str) -> Rows:
    (panel,) = figure.panels([7], height=4.2)
    curves(panel, errors, f"{what.capitalize()} (ms)", _ERROR, centre=np.ma.median, yscale="log")
    for name in dict.fromkeys(name for name, _ in errors):
        medians = np.array([np.median(errors[name, level]) for level in levels])
        fine = np.compress(np.maximum.accumulate(medians) <= TOLERATED * medians[0], levels)
        yield measured(f"{name}: median error at {levels[0]:g} ms", medians[0])
        yield measured(f"{name}: longest {what} tolerated (ms)", fine[-1])


def delays(repeats: Repeats, figure: PaperFigure) -> Rows:
    levels = (0.1, 2.0, 5.0, 10.0, 20.0, 40.0)
    variants: dict[str, dict[str, float]] = {
        "all synapses": {},
        "all, paused for 20 ms": {"pause": 20.0},
        "not the interneurons'": {"interneuron_delay": 0.1},
        "not the interneurons', paused": {"interneuron_delay": 0.1, "pause": 20.0},
    }
    conditions = {
        (name, delay): variants[name] | {"delay": delay} for name, delay in product(variants, levels)
    }
    return _tolerance(figure, _errors(repeats, conditions), levels, "delay")


def refractory_periods(repeats: Repeats, figure: PaperFigure) -> Rows:
    levels = (0.0, 0.001, 0.003, 0.01, 0.03, 0.1)
    conditions = {
        (f"psi = {psi:g}/ms", period): {"spike_rate": psi, "refractory": period}
        for psi, period in product((100.0, 10.0), levels)
    }
    return _tolerance(figure, _errors(repeats, conditions), levels, "refractory period")


def _deviate(rng: np.random.Generator, spike_rate: float) -> Outcome:
    network, probes = _small_circuit(rng, spike_rate=spike_rate), rng.uniform(-1, 1, (_PROBES, SIZES[0]))
    return {"deviation": np.sqrt(np.mean((network.run(probes).output - network.predict(probes)) ** 2))}


def spikes_to_rates(repeats: Repeats, figure: PaperFigure) -> Rows:
    levels = (0.1, 1.0, 10.0, 100.0, 1000.0)
    found = repeats.compare(_deviate, 10, {psi: {"spike_rate": psi} for psi in levels})
    deviations = {("spiking", psi): one["deviation"] for psi, one in found.items()}
    errors = _errors(repeats, {("spiking", psi): {"spike_rate": psi} for psi in (*levels[:-1], 0.0)})
    left, right = figure.panels([4.5, 4.5])
    xlabel, of_rates = "psi (spikes per ms at a rate of 1)", float(np.median(errors.pop(("spiking", 0.0))))
    curves(left, deviations, xlabel, "Output − the rate form's (RMS)", yscale="log")
    right.axhline(of_rates, color="black", linestyle=":", linewidth=1, label="rate form")
    curves(right, errors, xlabel, _ERROR, centre=np.ma.median, yscale="log")
    exponents = np.polyfit(np.log(levels), np.log(list(deviations.values())), 1)[0]
    yield bounded("exponent of the output's deviation against psi", exponents, -0.6, -0.4)
    for (_, psi), one in errors.items():
        yield measured(f"median error after learning, psi = {psi:g}/ms", float(np.median(one)))
    yield measured("median error after learning, rate form", of_rates)
