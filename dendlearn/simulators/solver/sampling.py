"""Between the rows of the state that the solver records, and the traces that users get."""

import numpy as np

from dendlearn.simulators.settings import Sites
from dendlearn.simulators.solver.layout import Layout
from dendlearn.support.arrays import Floats


class Sampling:
    """Arrays are `[trial, site, sample]`. A fixed step works out the variables of its start, so they appear late."""

    def __init__(self, layout: Layout, sites: Sites) -> None:
        self._rest, self.rows = layout.cell.biophysics.rest, layout.rows_of(sites)
        self.late = int(bool(sites.variables) and not layout.scheme.is_adaptive)
        self._variables = np.flatnonzero(np.array(sites.names) != "v")

    def traces(self, recorded: Floats) -> Floats:
        values = np.add(recorded[..., : recorded.shape[2] - self.late], self._rest, dtype=float)
        values[:, self._variables] = recorded[:, self._variables, self.late :]
        return values

    def transposed(self, seeds: Floats) -> Floats:
        """From a derivative by the traces, to that by what was recorded."""
        if self.late:
            seeds = np.pad(seeds, ((0, 0), (0, 0), (0, 1)))
            seeds[:, self._variables] = np.roll(seeds[:, self._variables], 1, axis=2)
        return seeds
