"""Applying a kernel to the synapses of a cell."""

from collections.abc import Container
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from dendlearn.cell.cell import Cell
from dendlearn.cell.placement import conductance_scale
from dendlearn.cell.synapses import KINDS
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
        credit, recent = np.zeros(len(self._tables[2])), np.empty(len(lag), np.uint32)
        sum_kernel(*self._tables, synapse, lag, np.asarray(local, float), recent, credit)
        return credit


@compiled
def sum_kernel(
    powers: Floats,
    is_local: Booleans,
    group: Integers,
    limits: Floats,
    synapse: Integers,
    lag: Floats,
    local: Floats,
    recent: Integers,
    credit: Floats,
) -> None:
    """credit[s] = clip(Σ K(lag, v[s])) over the recent spikes of synapse s, with K evaluated by Horner's scheme."""
    count = 0
    for spike in range(len(synapse)):  # a loop without a branch, so that no misprediction stalls the sums
        recent[count] = spike
        count += (lag[spike] >= 0) & (lag[spike] <= MAX_LAG)
    for spike in recent[:count]:
        index = np.uint64(synapse[spike])
        own = powers[group[index]]
        t = 2 * (lag[spike] - LAG_RANGE[0]) / (LAG_RANGE[1] - LAG_RANGE[0]) - 1
        value = 0.0
        if is_local[group[index]]:
            voltage = min(max(local[index], MIN_LOCAL), MAX_LOCAL)
            v = 2 * (voltage - LOCAL_RANGE[0]) / (LOCAL_RANGE[1] - LOCAL_RANGE[0]) - 1
            for i in range(LOCAL_DEGREE, -1, -1):
                row = 0.0
                for j in range(LOCAL_DEGREE, -1, -1):
                    row = row * v + own[i, j]
                value = value * t + row
        else:
            for i in range(TIME_DEGREE, -1, -1):
                value = value * t + own[i, 0]
        credit[index] += value
    for row in range(len(credit)):
        credit[row] = min(max(credit[row], limits[0, row]), limits[1, row])
