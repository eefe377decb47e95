"""Fig S1: a conductance model of one branch, in which NMDA spikes come at a sigmoid rate of the voltage."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import solve_ivp
from scipy.special import expit, ndtr

from dendlearn.analysis.reports.findings import bounded, measured
from dendlearn.papers.figure import PaperFigure, Rows
from dendlearn.papers.repeats import Repeats
from dendlearn.plots.panels import traces
from dendlearn.support.arrays import Floats

AMPA_SHARE = 0.05
# The peak of the AMPA and GABA kernels, and the capacitance in pF. As printed, no input gives an NMDA spike.
VARIANTS = {"as printed": (1 / np.e, 70.0), "kernels that peak at 1, and 35 pF": (1.0, 35.0)}
STRENGTHS = (0, 25, 50, 75, 100, 125)  # nS
BALANCES = (0.05, 0.10, 0.15)  # of GABA to NMDA
PLATEAU = -30.0  # mV, above which the NMDA current has taken over
_TIME = np.linspace(0, 150, 301)


def _intrinsic(u: ArrayLike) -> Floats:
    """The leak and inwardly rectifying potassium currents, in pA."""
    v = np.asarray(u)
    return np.asarray(7 * (-65 - v) + 56 * expit(-(v + 70) / 12.5) * (-80 - v))


def _synaptic(u: ArrayLike, fast: float, slow: float, balance: float) -> Floats:
    """pA per nS."""
    v = np.asarray(u)
    return np.asarray(-(AMPA_SHARE * fast + slow * expit((v + 20) / 12.5)) * v + balance * fast * (-70 - v))


def response(strength: float, fast_peak: float, capacitance: float) -> Floats:
    """C du/dt = I_intrinsic(u) + strength × I_synaptic(u, t), for one input at t = 0."""

    def slope(time: float, u: Floats) -> Floats:
        age = max(time, 0)
        fast, slow = fast_peak * age / 5 * np.exp(1 - age / 5), 1.33 * (np.exp(-age / 40) - np.exp(-age / 3))
        return (_intrinsic(u) + strength * _synaptic(u, fast, slow, BALANCES[0])) / capacitance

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


def figure_s1(repeats: Repeats, figure: PaperFigure) -> Rows:
    *panels, middle, right = figure.panels([3.4] * 4)
    for panel, (name, variant) in zip(panels, VARIANTS.items(), strict=True):
        responses = {f"{g} nS": response(g, *variant) for g in STRENGTHS}
        traces(panel, _TIME, responses, "Time (ms)", "Voltage (mV)", ylim=(-80, 0))
        panel.set_title(name[0].upper() + name[1:], fontsize=10)
        spiked = [voltage.max() > PLATEAU for voltage in responses.values()]
        yield bounded(f"strengths with an NMDA spike, {name}", sum(spiked), 1.5, 2.5, 2)
    u = np.linspace(-75, -20, 111)
    steady = {f"b = {b:g}": _steady_strength(u, b) for b in BALANCES}
    traces(middle, u, steady, "Steady voltage (mV)", "Conductance (nS)")
    chances = {f"b = {b:g}": _spike_chance(u, b) for b in BALANCES}
    traces(right, u, chances, "Voltage (mV)", "Chance of an NMDA spike")
    midpoints = [u[np.argmax(chance > 0.5)] for chance in chances.values()]
    folds = [np.count_nonzero(np.diff(np.sign(np.diff(strength)))) for strength in steady.values()]
    yield bounded("folds of the steady states, for each b", np.array(folds, float), 1.9, 2.1, 2)
    largest = np.ptp(list(chances.values()), axis=0).max()
    yield bounded("largest difference in the chance between values of b", largest, high=0.2)
    yield measured("distance between their midpoints (mV)", float(np.ptp(midpoints)))
