"""Finding a cell's own kernel: shipped, cached, or fitted on the spot."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path

import filelock

from dendlearn.cell.cell import Cell, fingerprint
from dendlearn.plasticity.kernels.calibration import calibrate
from dendlearn.plasticity.kernels.fitting import fit_by_recipe, kernel_method
from dendlearn.plasticity.kernels.kernel import Kernel, load_kernel
from dendlearn.plasticity.kernels.recipes import SIGNED
from dendlearn.simulators.names import require_method
from dendlearn.support.arguments import validated
from dendlearn.support.cluster import Scheduler
from dendlearn.support.errors import InputError, warn
from dendlearn.support.locations import cache_folder, data_folder

ON_THE_SPOT = 400  # simulations, for a cell of up to ...
_USUAL_SIZE = 550  # ... so many compartments. A larger one gets fewer, to take about as long, down to ...
_FEWEST = 96  # ... so many.


def _on_the_spot(cell: Cell) -> int:
    return min(ON_THE_SPOT, max(_FEWEST, ON_THE_SPOT * _USUAL_SIZE // len(cell.compartments)))


def _cached_path(cell: Cell, method: str, extended: bool, recipe: str) -> Path:
    """Each method has its own, so that no run depends on what was fitted before it."""
    kind = "-extended" * extended + "-fast" * (method == "fast") + f"-{SIGNED}" * (recipe == SIGNED)
    return cache_folder("kernels") / f"{fingerprint(cell)}-{_on_the_spot(cell)}{kind}.json"


def stored_kernel(cell: Cell, method: str, recipe: str = SIGNED) -> Kernel | None:
    return _first_of(cell, [*_shipped(cell, recipe), _cached_path(cell, method, False, recipe)], False)


def every_stored_kernel(cell: Cell, extended: bool, beside: Path) -> Iterator[Kernel]:
    """The cell's kernels of any method and recipe: in the file `beside`, shipped or cached."""
    cached = sorted(cache_folder("kernels").glob(f"{fingerprint(cell)}-*.json"))
    return _kernels_of(cell, [beside, *sorted(data_folder("kernels").rglob("*.json")), *cached], extended)


def _shipped(cell: Cell, recipe: str) -> list[Path]:
    """A point neuron's kernel is in time alone, and the same by either recipe."""
    subfolder = "" if recipe == SIGNED or cell.model == "point" else recipe
    return sorted((data_folder("kernels") / subfolder).glob("*.json"))


def _first_of(cell: Cell, paths: list[Path], extended: bool) -> Kernel | None:
    return next(_kernels_of(cell, paths, extended), None)


def _kernels_of(cell: Cell, paths: list[Path], extended: bool) -> Iterator[Kernel]:
    wanted = fingerprint(cell)
    for path in paths:
        with suppress(InputError):
            kernel = load_kernel(path)
            if kernel.cell["fingerprint"] == wanted and (kernel.extended or not extended):
                yield kernel


@validated
def kernel_for(
    cell: Cell,
    *,
    extended: bool = False,
    method: str | None = None,
    workers: int | None = None,
    scheduler: Scheduler = None,
    progress: bool = False,
) -> Kernel:
    """The plasticity `Kernel` of exactly this cell, as `train` uses it by default.

    Kernels for the bundled cell, and for the paper's two files with its branches, come with dendlearn. Any other
    is fitted from 400 simulations, or as few as 96 for a large cell, and is then cached.

    Args:
        cell: The neuron. Its weights are first calibrated, unless they are given or published.
        extended: Whether the kernel must also have the fit that the rule "extended-kernel" uses.
        method: How the cell is integrated if a kernel has to be fitted, as in `fit_kernel`.
        workers: How many cores to use. The default is all of them.
        scheduler: A Dask scheduler's address or a `Client`, to use in place of local cores.
        progress: Whether to show a progress bar.

    Example:
        Knowing the local voltage makes for a better estimate than the time of the spike alone:

        >>> kernel = dl.kernel_for(cell)
        >>> kernel.r2 > kernel.scores["time only"]
        True
    """
    return kernel_by_recipe(cell, SIGNED, extended, method, workers, scheduler, progress)


def kernel_by_recipe(
    cell: Cell,
    recipe: str,
    extended: bool,
    method: str | None,
    workers: int | None,
    scheduler: Scheduler,
    progress: bool,
) -> Kernel:
    cell = calibrate(cell, workers=workers, progress=progress)
    require_method("method", method)
    # A shipped kernel serves both methods, so the cell needs no check.
    if kernel := _first_of(cell, _shipped(cell, recipe), extended):
        return kernel
    method = kernel_method(cell, method, extended)
    cached = _cached_path(cell, method, bool(extended), recipe)
    if kernel := _first_of(cell, [cached], extended):
        return kernel
    fit = partial(
        fit_by_recipe,
        cell,
        recipe,
        simulations=_on_the_spot(cell),
        extended=extended,
        method=method,
        workers=workers,
        scheduler=scheduler,
        progress=progress,
    )
    queue = filelock.FileLock(cached.with_suffix(".queue"))  # another process may be fitting the same one
    try:
        cached.parent.mkdir(parents=True, exist_ok=True)
        queue.acquire()
    except OSError as error:
        warn(
            f"The kernel cannot be cached in {cached.parent} ({error.strerror}). "
            "Set DENDLEARN_CACHE to a writable folder."
        )
        return fit()
    try:
        if kernel := _first_of(cell, [cached], extended):
            return kernel
        cached.unlink(missing_ok=True)  # damaged
        return fit(out=cached)
    finally:
        queue.release()
