"""Between the rows of the state at the solver's steps, and the traces that users get at the cell's own."""

from functools import lru_cache
from typing import Any

import numpy as np

from dendlearn.simulators.settings import Sites
from dendlearn.simulators.solver.lanes import lane_groups
from dendlearn.simulators.solver.layout import Layout
from dendlearn.support.arrays import Floats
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
        lines = _interpolation(count, scheme.stride, self._samples)
        flat = values.reshape(-1, count)
        own = np.empty((len(flat), self._samples))
        for some in lane_groups(len(flat)):  # few enough for the processor's cache
            own[some] = (lines @ flat[some].T).T
        return own.reshape(*values.shape[:2], -1)

    def transposed(self, seeds: Floats, steps: int) -> Floats:
        """From a derivative by the traces, to that by what was recorded over so many steps."""
        if (scheme := self._layout.scheme).is_resampled:
            lines = _interpolation(steps + 1 - self.late, scheme.stride, self._samples)
            seeds = (seeds.reshape(-1, self._samples) @ lines).reshape(*seeds.shape[:2], -1)
        if self.late:
            seeds = np.pad(seeds, ((0, 0), (0, 0), (0, 1)))
            seeds[:, self._variables] = np.roll(seeds[:, self._variables], 1, axis=2)
        return seeds


@lru_cache(4)
def _interpolation(samples: int, stride: float, own_samples: int) -> Any:
    """A sparse `[own sample, sample]`, which draws straight lines."""
    from scipy import sparse

    position = np.minimum(np.arange(own_samples) / stride, samples - 1)
    before = np.minimum(position.astype(int), samples - 2)
    later = position - before
    shares, columns = np.ravel((1 - later, later), "F"), np.ravel((before, before + 1), "F")
    return sparse.csr_matrix((shares, columns, 2 * np.arange(own_samples + 1)), (own_samples, samples))
