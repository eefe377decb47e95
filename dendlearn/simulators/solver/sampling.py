"""Between the rows of the state at the solver's steps, and the traces that users get at the cell's own."""

from functools import lru_cache

import numpy as np

from dendlearn.simulators.settings import Sites
from dendlearn.simulators.solver.layout import Layout
from dendlearn.support.arrays import Floats, Integers
from dendlearn.support.compiling import compiled
from dendlearn.support.steps import nearest_step


class Sampling:
    """Arrays are `[trial, site, sample]`. A step works out the variables of its start, so they appear a step late."""

    def __init__(self, layout: Layout, sites: Sites, duration: float) -> None:
        self._layout, self.rows, self.late = layout, layout.rows_of(sites), int(bool(sites.variables))
        self._variables = np.flatnonzero(np.array(sites.names) != "v")
        self._samples = int(nearest_step(duration, layout.cell.biophysics.dt)) + 1

    def traces(self, recorded: Floats) -> Floats:
        scheme, count = self._layout.scheme, recorded.shape[2] - self.late
        values = np.add(recorded[..., :count], self._layout.cell.biophysics.rest, dtype=float)
        values[:, self._variables] = recorded[:, self._variables, self.late :]
        if not scheme.is_resampled:
            return values
        own = np.empty((*values.shape[:2], self._samples))
        interpolate(values, own, *_neighbours(count, scheme.stride, self._samples))
        return own

    def transposed(self, seeds: Floats, steps: int) -> Floats:
        """From a derivative by the traces, to that by what was recorded over so many steps."""
        if (scheme := self._layout.scheme).is_resampled:
            count, own = steps + 1 - self.late, np.array(seeds, float, order="C")
            seeds = np.zeros((*own.shape[:2], count))
            interpolate_adjoint(seeds, own, *_neighbours(count, scheme.stride, self._samples))
        if self.late:
            seeds = np.pad(seeds, ((0, 0), (0, 0), (0, 1)))
            seeds[:, self._variables] = np.roll(seeds[:, self._variables], 1, axis=2)
        return seeds


@lru_cache(4)
def _neighbours(samples: int, stride: float, own_samples: int) -> tuple[Integers, Floats]:
    """For each own sample, the solver's sample before it, and the share of the one after."""
    position = np.minimum(np.arange(own_samples) / stride, samples - 1)
    before = np.minimum(position.astype(int), samples - 2)
    return before, position - before


@compiled
def interpolate(values: Floats, own: Floats, before: Integers, later: Floats) -> None:
    """own[k] = (1 − later[k]) values[before[k]] + later[k] values[before[k] + 1]."""
    for trace in np.ndindex(own.shape[:2]):
        coarse, fine = values[trace], own[trace]
        for k, j in enumerate(before):
            fine[k] = (1 - later[k]) * coarse[j] + later[k] * coarse[j + 1]


@compiled
def interpolate_adjoint(values: Floats, own: Floats, before: Integers, later: Floats) -> None:
    """The transpose, which adds the derivatives by `own` to those by `values`."""
    for trace in np.ndindex(own.shape[:2]):
        coarse, fine = values[trace], own[trace]
        for k, j in enumerate(before):
            coarse[j] += (1 - later[k]) * fine[k]
            coarse[j + 1] += later[k] * fine[k]
