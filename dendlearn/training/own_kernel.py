"""The kernel of a condition that was given none: its cell's own, as fitted when its run began."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from dendlearn.cell.cell import Cell, detailed
from dendlearn.plasticity.kernels.calibration import advice_on_weights, calibrate
from dendlearn.plasticity.kernels.kernel import USELESS_R2, Kernel
from dendlearn.plasticity.kernels.library import every_stored_kernel, kernel_by_recipe
from dendlearn.plasticity.kernels.recipes import PENALISED, SIGNED
from dendlearn.support.errors import InputError
from dendlearn.support.text import StrPath
from dendlearn.training.condition import Condition
from dendlearn.training.resources import Resources
from dendlearn.training.settings import kernel_digest
from dendlearn.training.store.collection import TODAY, Usual
from dendlearn.training.store.folder import begun_settings
from dendlearn.training.store.run_files import KERNEL


def own_kernel(recipe: str, cell: Cell, extended: bool, method: str | None, resources: Resources) -> Kernel:
    return kernel_by_recipe(
        cell, recipe, extended, method, resources.workers, resources.scheduler, resources.progress
    )


def with_kernel(
    condition: Condition,
    resources: Resources,
    out: StrPath | None,
    usual: Usual = TODAY,
    find: Callable[..., Kernel] = own_kernel,
) -> Condition:
    """A caller with many conditions can give `own_kernel` with a cache around it."""
    if condition.kernel or not condition.uses_kernel:
        return condition
    wanted = detailed(condition.cell), condition.is_extended, condition.kernel_method, resources
    if kernel := _begun_kernel(out, *wanted):
        return replace(condition, kernel=kernel)
    if not (kernel := find(usual.recipe, *wanted)).r2 >= USELESS_R2:
        cell = calibrate(wanted[0], workers=resources.workers)
        cure = advice_on_weights(cell) or "Use --rule gradient, which needs no kernel."
        raise InputError(
            f"The kernel of {cell.morphology.label} predicts next to nothing: its R² with the true gradients is "
            f"{kernel.r2:.2f}. {cure} To train on such a kernel anyway, make it with 'dendlearn kernel fit' or "
            "kernel_for, and give it as --kernel."
        )
    return replace(condition, kernel=kernel)


def _begun_kernel(
    out: StrPath | None, cell: Cell, extended: bool, method: str | None, resources: Resources
) -> Kernel | None:
    """A stopped run holds only its kernel's digest. If the cache has lost that kernel, it is fitted again."""
    if out is None or not (digest := begun_settings(Path(out)).get("kernel")):
        return None
    uncalibrated = every_stored_kernel(cell, extended, Path(out) / KERNEL)
    cell = calibrate(cell, workers=resources.workers, progress=resources.progress)
    fit = partial(own_kernel, cell=cell, extended=extended, method=method, resources=resources)
    for kernels in (
        uncalibrated,
        every_stored_kernel(cell, extended, Path(out) / KERNEL),
        map(fit, (SIGNED, PENALISED)),
    ):
        if found := next((kernel for kernel in kernels if kernel_digest(kernel) == digest), None):
            return found
    return None
