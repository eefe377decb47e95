"""Fig S1: a conductance model of one branch, in which NMDA spikes come at a sigmoid rate of the voltage."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import solve_ivp
from scipy.special import expit, ndtr

from dendlearn.experiments.findings import Findings, bounded, measured
from dendlearn.experiments.repeats import Repeats
from dendlearn.plots.panels import traces
from dendlearn.plots.style import new_figure
from dendlearn.support.arrays import Floats

CAPACITANCE, AMPA_SHARE = 70.0, 0.05  # pF
STRENGTHS = (0, 25, 50, 75, 100, 125)  # nS
BALANCES = (0.05, 0.10, 0.15)  # of GABA to NMDA
PLATEAU = -30.0  # mV, above which the NMDA current has taken over
_TIME = np.linspace(0, 150, 301)


def _intrinsic(u: ArrayLike) -> Floats:
    """pA."""
    v = np.asarray(u)
    return np.asarray(7 * (-65 - v) + 56 * expit(-(v + 70) / 12.5) * (-80 - v))


def _synaptic(u: ArrayLike, fast: float, slow: float, balance: float) -> Floats:
    """pA per nS."""
    v = np.asarray(u)
    return np.asarray(-(AMPA_SHARE * fast + slow * expit((v + 20) / 12.5)) * v + balance * fast * (-70 - v))


def _response(strength: float, fast: Callable[[float], float]) -> Floats:
    def slope(time: float, u: Floats) -> Floats:
        slow = 1.33 * (np.exp(-max(time, 0) / 40) - np.exp(-max(time, 0) / 3))
        return (_intrinsic(u) + strength * _synaptic(u, fast(max(time, 0)), slow, BALANCES[0])) / CAPACITANCE

    return np.asarray(solve_ivp(slope, (-50, _TIME[-1]), [-75.0], t_eval=_TIME, max_step=0.5).y[0])


def _steady_strength(u: Floats, balance: float) -> Floats:
    return np.asarray(-_intrinsic(u) / _synaptic(u, 1, 1, balance))


def _spike_chance(u: Floats, balance: float) -> Floats:
    """That noise carries the steady state at `u` to where the voltage rises all the way to a plateau."""
    grid = np.linspace(-120, PLATEAU, 901)
    needed = np.where(_synaptic(grid, 1, 1, balance) > 0, _steady_strength(grid, balance), 0)
    needed = np.maximum.accumulate(needed[::-1])[::-1]
    strength = np.maximum.accumulate(_steady_strength(u, balance))  # past the fold, the voltage jumps
    density = np.diff(ndtr((np.append(grid, np.inf) - u[:, None]) / 8))
    return np.asarray((density * ndtr((strength[:, None] - needed) / 3)).sum(axis=1))


def figure_s1(repeats: Repeats) -> Findings:
    figure, (left, middle, right) = new_figure("", [4.2, 3.6, 3.6], managed=False)
    printed = [_response(g, lambda t: t / 5 * np.exp(-t / 5)) for g in STRENGTHS]
    scaled = {f"{g} nS": _response(g, lambda t: t / 5 * np.exp(1 - t / 5)) for g in STRENGTHS}
    traces(left, _TIME, scaled, "Time (ms)", "Voltage (mV)")
    u = np.linspace(-75, -20, 111)
    steady = {f"b = {b:g}": _steady_strength(u, b) for b in BALANCES}
    traces(middle, u, steady, "Steady voltage (mV)", "Conductance (nS)")
    chances = {f"b = {b:g}": _spike_chance(u, b) for b in BALANCES}
    traces(right, u, chances, "Voltage (mV)", "Chance of an NMDA spike")
    counts = {
        name: sum(response.max() > PLATEAU for response in responses)
        for name, responses in (
            ("as printed", printed),
            ("fast conductances scaled to peak at 1", scaled.values()),
        )
    }
    midpoints = [u[np.argmax(chance > 0.5)] for chance in chances.values()]
    folds = [np.count_nonzero(np.diff(np.sign(np.diff(strength)))) for strength in steady.values()]
    return Findings(
        figure,
        [
            *(bounded(f"strengths with an NMDA spike, {name}", n, 1.5, 2.5, 2) for name, n in counts.items()),
            bounded("folds of the steady states, for each b", np.array(folds, float), 1.9, 2.1, 2),
            bounded(
                "largest difference in the chance between values of b",
                np.ptp(list(chances.values()), axis=0).max(),
                high=0.2,
            ),
            measured("distance between their midpoints (mV)", float(np.ptp(midpoints))),
        ],
    )
