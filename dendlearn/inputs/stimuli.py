"""Currents that are injected through an electrode."""

import math
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike

from dendlearn.morphology.tree import SOMA
from dendlearn.support.arguments import Within, require_number, validated
from dendlearn.support.arrays import Floats, frozen_column
from dendlearn.support.errors import InputError
from dendlearn.support.steps import nearest_step

Site = tuple[int, float]  # a section, and the position from 0 to 1 along it
_Site = Annotated[Site, "as a user gives it, for checked_site"]

MAX_CURRENT = 1000.0  # nA
MAX_TIME = 1e9  # ms


@validated
@dataclass(frozen=True, slots=True)
class Step:
    """A constant current, injected between two times.

    Args:
        start: When it is switched on, in ms.
        stop: When it is switched off, in ms. Like `start`, it is rounded to the nearest time step.
        amplitude: In nA. A positive current depolarises.
        site: The section, and the position along it from 0 to 1. The default is the soma.

    Example:
        >>> trace = dl.simulate(cell, duration=300, stimuli=[dl.Step(50, 250, 0.5)])
        >>> len(trace.spike_times) > 0
        True
    """

    start: Annotated[float, Within(0, MAX_TIME, "ms", called="A Step's start")]
    stop: Annotated[float, "may be infinite"]
    amplitude: Annotated[float, Within(-MAX_CURRENT, MAX_CURRENT, "nA", called="A Step's amplitude")]
    site: _Site = (SOMA, 0.5)

    def __post_init__(self) -> None:
        if self.stop != math.inf:
            require_number("A Step's stop", self.stop, 0, MAX_TIME, "ms")
        if self.stop <= self.start:
            raise InputError(
                f"A Step must stop after it starts, but start is {self.start:g} ms and stop is {self.stop:g} ms. "
                "The second number is a time, not a duration."
            )
        object.__setattr__(self, "site", checked_site(self.site))

    def _by_step(self, steps: int, dt: float) -> Floats:
        on, off = nearest_step((self.start, min(self.stop, 2 * MAX_TIME)), dt)
        if on == off:
            raise InputError(
                f"The Step from {self.start:g} to {self.stop:g} ms is too brief for time steps of {dt:g} ms. "
                "Lengthen it, or lower dt."
            )
        current = np.zeros(steps)
        current[on:off] = self.amplitude
        return current


@validated
@dataclass(frozen=True, eq=False, init=False, repr=False)
class Waveform:
    """A current of any shape, given as samples. It is linear between them, and zero before and after them.

    Each time step receives the waveform's mean over that step, so its charge is kept at any sampling rate.

    Args:
        time: The times of the samples, in ms and in rising order. Give a time twice for a jump.
        amplitude: The current at each time, in nA. A positive current depolarises.
        site: The section, and the position along it from 0 to 1. The default is the soma.

    Example:
        >>> ramp = dl.Waveform([50, 250], [0, 0.8])
        >>> trace = dl.simulate(cell, duration=300, stimuli=[ramp])
        >>> bool(trace.spike_times[0] > 100)
        True
    """

    time: Floats
    amplitude: Floats
    site: Site

    def __init__(self, time: ArrayLike, amplitude: ArrayLike, site: _Site = (SOMA, 0.5)) -> None:
        times = frozen_column("A Waveform's time", time, float)
        amplitudes = frozen_column("A Waveform's amplitude", amplitude, float)
        if len(times) != len(amplitudes) or len(times) < 2:
            raise InputError(
                "A Waveform needs two or more samples, each with a time and an amplitude, "
                f"but there are {len(times)} times and {len(amplitudes)} amplitudes."
            )
        if times[0] < 0 or times[-1] <= times[0] or (np.diff(times) < 0).any():
            raise InputError("A Waveform's times must rise, from 0 ms or later. Give the times first.")
        peak = float(amplitudes[np.abs(amplitudes).argmax()])
        require_number("A Waveform's amplitude", peak, -MAX_CURRENT, MAX_CURRENT, "nA")
        vars(self).update(time=times, amplitude=amplitudes, site=checked_site(site))

    def __repr__(self) -> str:
        return f"Waveform({len(self.time)} samples from {self.time[0]:g} to {self.time[-1]:g} ms, site={self.site})"

    def _by_step(self, steps: int, dt: float) -> Floats:
        """I[n] = (Q(t[n+1]) − Q(t[n])) / dt, where the charge Q = ∫ I dt is quadratic between samples."""
        time, amplitude, spans = self.time, self.amplitude, np.diff(self.time)
        charge = np.concatenate(([0], np.cumsum(spans * (amplitude[1:] + amplitude[:-1]) / 2)))
        slope = np.divide(np.diff(amplitude), spans, out=np.zeros(len(spans)), where=spans > 0)
        edges = (dt * np.arange(steps + 1)).clip(time[0], time[-1])
        sample = np.minimum(np.searchsorted(time, edges, side="right") - 1, len(spans) - 1)
        since = edges - time[sample]
        at_edges = charge[sample] + since * (amplitude[sample] + slope[sample] * since / 2)
        return np.asarray(np.diff(at_edges) / dt)


Stimulus = Step | Waveform


def current_by_step(stimulus: Stimulus, steps: int, dt: float) -> Floats:
    """The nA that flow during each time step."""
    return stimulus._by_step(steps, dt)


def checked_site(site: object) -> Site:
    match site.tolist() if isinstance(site, np.ndarray) else site:
        case [Integral() as section, Real() as x] if int(section) >= 0 and 0 <= float(x) <= 1:
            return int(section), float(x)
    raise InputError(
        f"A site is a section's number and a position from 0 to 1, such as (6, 0.5), not {site!r}."
    )
