"""From what a caller asks for to a job: the weights calibrated, the method and the kernel settled, the folder begun."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from dendlearn.cell.cell import Cell, detailed
from dendlearn.plasticity.kernels.calibration import (
    advice_on_weights,
    calibrate,
    needs_calibration,
    with_scale,
)
from dendlearn.plasticity.kernels.kernel import USELESS_R2, Kernel, load_kernel
from dendlearn.plasticity.kernels.library import kernel_for
from dendlearn.plasticity.rules.own import OwnRule
from dendlearn.simulators.methods import fall_back, require_usable
from dendlearn.simulators.names import method_named
from dendlearn.support.errors import InputError, warn
from dendlearn.support.text import StrPath
from dendlearn.training.cell_kinds import AnyCell, kind_of
from dendlearn.training.condition import Condition
from dendlearn.training.execution import Job, Resources
from dendlearn.training.loop import TESTS_AT_ONCE
from dendlearn.training.options import Training
from dendlearn.training.run import Run
from dendlearn.training.store import migrate
from dendlearn.training.store.folder import RunFolder

# Each size alone may be within its own limit, and their product fill any memory.
MAX_WEIGHTS = 20_000_000  # over all replicates
MAX_TASK_NUMBERS = 100_000_000  # that describe the patterns of all replicates
MAX_HELD_SPIKES = 100_000_000  # in the trials that are drawn at once


@dataclass(frozen=True, eq=False)
class Setup:
    """A condition as it is asked for, which may leave its weights, method, teaching factor and kernel open."""

    cell: AnyCell
    task: Any
    training: Training
    kernel: Kernel | StrPath | None = None
    own_rule: OwnRule | None = None
    decoder: str | None = None
    # In place of `calibrate`. The kernel is then meant to be that of a cell with other weights.
    calibration: Callable[[Any], AnyCell] | None = None

    def __post_init__(self) -> None:
        weights = len(kind_of(self.cell).draw_weights(np.random.default_rng(0)))
        if (replicates := self.training.replicates) * weights > MAX_WEIGHTS:
            raise InputError(
                f"{replicates:,} replicates of {weights:,} synapses are {replicates * weights:,} weights, over the "
                f"limit of {MAX_WEIGHTS:,}. Use at most {MAX_WEIGHTS // weights:,} --replicates in each run, with "
                "another --seed for each, or fewer synapses."
            )


class Preparer:
    """What a setup leaves open is taken from its folder if it has begun there, and otherwise worked out."""

    def __init__(self, resources: Resources, method: str | None = None) -> None:
        self._method = method or "adaptive"
        # A study's conditions come grouped by cell, so the last few are all that is worth keeping.
        self._calibrated = lru_cache(4)(
            lambda cell: kind_of(cell).calibrated(resources.workers, resources.progress)
        )
        self._own_kernel = lru_cache(4)(partial(_own_kernel, resources))

    def start(self, setup: Setup, folder: RunFolder | None) -> Run | Job:
        """The finished run, if the folder holds it. One that holds another is refused."""
        try:
            condition = self._condition(setup, folder)
        except InputError:
            if not (folder and folder.is_untrained):
                raise
            condition = self._condition(setup, None)  # nothing is lost by beginning anew
        if folder and (run := folder.finished_run(condition)):
            return run
        if condition.rule.needs.kernel and not condition.kernel:
            condition = replace(condition, kernel=self._kernel(setup, condition))
        if folder:
            folder.begin(condition, setup.cell)
        return Job(condition, folder)

    def _condition(self, setup: Setup, folder: RunFolder | None) -> Condition:
        kernel = setup.kernel if isinstance(setup.kernel, Kernel | None) else load_kernel(setup.kernel)
        calibrated = partial(setup.calibration or self._calibrated, setup.cell)
        stored = folder.settings if folder else {}
        migrate.compare_code(stored, {"task": setup.task, "rule": setup.own_rule and setup.own_rule.given})
        cell = folder.cell_for(setup.cell, calibrated) if folder else calibrated()
        condition = Condition(cell, setup.task, setup.training, kernel, setup.own_rule, setup.decoder)
        _require_room(condition)
        if kernel and not setup.calibration:
            _check_given_kernel(condition, kernel)
        if not kernel and folder and (kept := folder.kernel):
            kernel = kept if setup.calibration or kept.cell["fingerprint"] == condition.cell_key else None
        training = self._training(condition, stored.get("training", {}))
        condition = replace(condition, training=training, kernel=kernel)
        if folder:
            folder.require_same(condition)
        return condition

    def _training(self, condition: Condition, stored: dict[str, Any]) -> Training:
        asked, factor = condition.training.method, condition.training.teaching_factor
        require_usable(asked, condition.training.tolerance)
        method = method_named(asked or stored.get("method", self._method))
        if method == "adaptive" != method_named(stored.get("method")) and (obstacle := _obstacle(condition)):
            method = fall_back(obstacle, asked, condition.training.tolerance)
        if factor is None:
            factor = stored["teaching_factor"] if stored else condition.kind.teaching_factor()
        return replace(condition.training, method=method, teaching_factor=factor)

    def _kernel(self, setup: Setup, condition: Condition) -> Kernel:
        cell = detailed(setup.cell if setup.calibration else condition.cell)
        if not setup.calibration and needs_calibration(cell):  # a stored cell, whose weights stand
            cell = with_scale(cell, 1.0)
        return self._own_kernel(cell, condition.is_extended, condition.training.method)


def _own_kernel(resources: Resources, cell: Cell, extended: bool, method: str | None) -> Kernel:
    kernel = kernel_for(cell, extended=extended, method=method, **vars(resources))
    if not kernel.r2 >= USELESS_R2:
        cure = advice_on_weights(calibrate(cell, workers=resources.workers))
        raise InputError(
            f"The kernel of {cell.morphology.label} predicts next to nothing: its R² with the true gradients is "
            f"{kernel.r2:.2f}. {cure or 'Use --rule gradient, which needs no kernel.'} To train on such a kernel "
            "anyway, make it with 'dendlearn kernel fit' or kernel_for, and give it as --kernel."
        )
    return kernel


def _check_given_kernel(condition: Condition, kernel: Kernel) -> None:
    """A kernel of another cell may be used, but never silently."""
    if not condition.rule.needs.kernel:
        raise InputError(f"The rule {condition.training.rule} uses no kernel. Leave out --kernel.")
    # Refuses a kernel that lacks some of the cell's synapses.
    _ = condition.extended_credit if condition.is_extended else condition.credit
    if (fitted := kernel.cell)["fingerprint"] != condition.cell_key:
        warn(
            f"The kernel was fitted for {fitted['morphology']} ({fitted['model']}), whose shape, model, synapses "
            "or biophysics differ from this cell's. Leave out --kernel to use the cell's own."
        )


def _require_room(condition: Condition) -> None:
    training, replicates = condition.training, condition.training.replicates
    numbers, spikes = condition.task.size(condition.rule.needs.presentation or 0.0)
    if replicates * numbers > MAX_TASK_NUMBERS:
        raise InputError(
            f"The patterns of {replicates:,} replicates take {replicates * numbers:,} numbers, over the limit of "
            f"{MAX_TASK_NUMBERS:,}. Lower --replicates, --size, --events or the number of synapses."
        )
    if (trials := max(TESTS_AT_ONCE, training.test_trials)) * spikes > MAX_HELD_SPIKES:
        raise InputError(
            f"{trials:,} trials of about {spikes:,} spikes would be held at once, over the limit of "
            f"{MAX_HELD_SPIKES:,} spikes. Lower --test-trials, --background, --presentation or the number of synapses."
        )


def _obstacle(condition: Condition) -> str | None:
    if condition.training.backend != "numba":
        return "it is the only one for NEURON"
    return condition.kind.obstacle_to_adaptive()
