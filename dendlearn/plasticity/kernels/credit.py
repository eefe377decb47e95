"""Applying a kernel to the synapses of a cell."""

from collections.abc import Container
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from dendlearn.cell.cell import Cell
from dendlearn.cell.placement import conductance_scale
from dendlearn.cell.synapses import KINDS
from dendlearn.inputs.tasks.interface import DrawnTrials
from dendlearn.plasticity.kernels.extension import design_matrix
from dendlearn.plasticity.kernels.kernel import (
    DOMAINS,
    LAG_RANGE,
    LOCAL_DEGREE,
    LOCAL_RANGE,
    MAX_LAG,
    MAX_LOCAL,
    MIN_LOCAL,
    TIME_DEGREE,
    Group,
    Kernel,
)
from dendlearn.plasticity.kernels.local_variables import local_variables
from dendlearn.support.arrays import Booleans, Floats, Integers
from dendlearn.support.compiling import compiled
from dendlearn.support.errors import InputError
from dendlearn.support.turns import outside_python

CREDIT_LIMIT = 3.0  # mV/nS


def synapse_groups(cell: Cell) -> tuple[list[Group], Integers]:
    """The (kind, domain) pairs that the cell has, and each synapse's place in that list."""
    kind = np.where(cell.synapses.excitatory, *KINDS)
    members = {(k, d): (kind == k) & (cell.synapse_domain == d) for k in KINDS for d in DOMAINS}
    groups = [group for group, member in members.items() if member.any()]
    return groups, np.argmax([members[group] for group in groups], axis=0)


def credit_limits(cell: Cell) -> tuple[Floats, Floats]:
    """Excitation is never credited with lowering the voltage, nor inhibition with raising it."""
    limit = CREDIT_LIMIT / conductance_scale(cell.placement)
    high = np.where(cell.synapses.excitatory, limit, 0.0)
    return high - limit, high


def _require_fits(kernel: Kernel, fits: Container[Group], groups: list[Group], what: str) -> None:
    for group in groups:
        if group not in fits:
            raise InputError(
                f"The kernel of {kernel.cell['morphology']} ({kernel.cell['model']}) has no {what} for this "
                f"cell's {' '.join(group)} synapses. Leave out --kernel to have one fitted."
            )


def extended_design(cell: Cell, synapse: Integers, lag: Floats, weights: Floats, history: Floats) -> Any:
    """From each spike's synapse and ms before the credited time, and the synaptic sites' mV up to that time."""
    recent = (lag >= 0) & (lag <= MAX_LAG)
    synapse, lag = synapse[recent], lag[recent]
    variables = local_variables(cell, synapse, lag, weights, history)
    return design_matrix(synapse, lag, history[cell.synapse_sites[1], -1], variables)


class ExtendedCredit:
    """As `KernelCredit`, from an `extended_design`."""

    def __init__(self, kernel: Kernel, cell: Cell) -> None:
        groups, self._group = synapse_groups(cell)
        self._limits = credit_limits(cell)
        _require_fits(kernel, kernel.extended, groups, "extended fit")
        self._values = np.column_stack([kernel.extended[group].padded() for group in groups])

    def __call__(self, design: Any) -> Floats:
        by_group = design @ self._values
        return np.clip(by_group[np.arange(len(by_group)), self._group], *self._limits)


class KernelCredit:
    """Estimates ∂v_soma/∂w of every synapse as the kernel summed over its recent spikes."""

    def __init__(self, kernel: Kernel, cell: Cell, *, time_only: bool) -> None:
        groups, synapse_group = synapse_groups(cell)
        limits = np.array(credit_limits(cell))
        _require_fits(kernel, kernel.time_only, groups, "fit")
        # Plain powers of the scaled variables: ill-suited to fitting, but exact enough and quickest to evaluate.
        to_powers = np.zeros((TIME_DEGREE + 1,) * 2)
        for degree, unit in enumerate(np.eye(TIME_DEGREE + 1)):
            to_powers[: degree + 1, degree] = legendre.leg2poly(unit)[: degree + 1]
        local_powers = to_powers[:, : LOCAL_DEGREE + 1]
        powers = np.zeros((len(groups), TIME_DEGREE + 1, TIME_DEGREE + 1))
        is_local = np.array([group in kernel.local and not time_only for group in groups])
        for number, group in enumerate(groups):
            if is_local[number]:
                powers[number] = local_powers @ kernel.local[group] @ local_powers.T
            else:
                powers[number, :, 0] = to_powers @ kernel.time_only[group]
        self._tables = powers, is_local, synapse_group, limits

    def __call__(self, synapse: Integers, lag: Floats, local: Floats) -> Floats:
        """From each spike's synapse and ms before the credited time, and each synapse's mV at that time."""
        drawn = DrawnTrials(np.array(synapse, np.int64), -np.asarray(lag, float), np.array([0, len(lag)]))
        return np.asarray(
            self.of_trials(drawn, np.zeros(1, np.int64), np.zeros(1), np.array([local], float))[0]
        )

    def of_trials(self, drawn: DrawnTrials, trials: Integers, times: Floats, local: Floats | None) -> Floats:
        """As `[trial, synapse]`, of some of the drawn trials, each with a credited time and the mV at that time."""
        credit, recent = np.zeros((len(trials), len(self._tables[2]))), np.empty(len(drawn.rows), np.uint32)
        local = np.zeros_like(credit) if local is None else local
        with outside_python(credit.size):
            sum_kernel(self._tables, drawn, trials, times, local, recent, credit)
        return credit


@compiled
def sum_kernel(
    tables: tuple[Floats, Booleans, Integers, Floats],
    drawn: DrawnTrials,
    trials: Integers,
    times: Floats,
    local: Floats,
    recent: Integers,
    credit: Floats,
) -> None:
    """credit[s] = clip(Σ K(lag, v[s])) over the recent spikes of synapse s, with K evaluated by Horner's scheme."""
    powers, is_local, group, limits = tables
    for row in range(len(trials)):
        count = 0
        # A loop without a branch, so that no misprediction stalls the sums.
        for spike in range(drawn.edges[trials[row]], drawn.edges[trials[row] + 1]):
            recent[count], lag = spike, times[row] - drawn.times[spike]
            count += (lag >= 0) & (lag <= MAX_LAG)
        for number in range(count):
            index, lag = np.uint64(drawn.rows[recent[number]]), times[row] - drawn.times[recent[number]]
            own = powers[group[index]]
            t = 2 * (lag - LAG_RANGE[0]) / (LAG_RANGE[1] - LAG_RANGE[0]) - 1
            value = 0.0
            if is_local[group[index]]:
                voltage = min(max(local[row, index], MIN_LOCAL), MAX_LOCAL)
                v = 2 * (voltage - LOCAL_RANGE[0]) / (LOCAL_RANGE[1] - LOCAL_RANGE[0]) - 1
                for i in range(LOCAL_DEGREE, -1, -1):
                    factor = 0.0
                    for j in range(LOCAL_DEGREE, -1, -1):
                        factor = factor * v + own[i, j]
                    value = value * t + factor
            else:
                for i in range(TIME_DEGREE, -1, -1):
                    value = value * t + own[i, 0]
            credit[row, index] += value
        for synapse in range(len(group)):
            credit[row, synapse] = min(max(credit[row, synapse], limits[0, synapse]), limits[1, synapse])
