"""Finding a cell's own kernel: shipped, cached, or fitted on the spot."""

from contextlib import ExitStack, suppress

from filelock import FileLock

from dendlearn.cell.cell import Cell, fingerprint
from dendlearn.plasticity.kernels.calibration import calibrate
from dendlearn.plasticity.kernels.fitting import RECIPE, fit_kernel, kernel_method
from dendlearn.plasticity.kernels.kernel import Kernel, format_kernel, load_kernel, parse_kernel
from dendlearn.simulators.names import Method
from dendlearn.support.arguments import validated
from dendlearn.support.cache import Entry
from dendlearn.support.cluster import Scheduler
from dendlearn.support.locations import data_folder

ON_THE_SPOT = 400  # simulations, for a cell of up to ...
_USUAL_SIZE = 550  # ... so many compartments. A larger one gets fewer, to take about as long, down to ...
_FEWEST = 96  # ... so many.


def _on_the_spot(cell: Cell) -> int:
    return min(ON_THE_SPOT, max(_FEWEST, ON_THE_SPOT * _USUAL_SIZE // len(cell.compartments)))


def _entry(cell: Cell, method: str, extended: bool = False) -> Entry:
    """Each method has its own, so that no run depends on what was fitted before it."""
    return Entry("kernels", RECIPE, fingerprint(cell), _on_the_spot(cell), method, bool(extended))


def _shipped(cell: Cell) -> Kernel | None:
    kernels, wanted = map(load_kernel, data_folder("kernels").glob(f"*-{cell.model}.json")), fingerprint(cell)
    return next((kernel for kernel in kernels if kernel.cell["fingerprint"] == wanted), None)


def stored_kernel(cell: Cell, method: str) -> Kernel | None:
    """The shipped or the cached one."""
    cached = (entry := _entry(cell, method)).read()
    return _shipped(cell) or (parse_kernel(entry.path, cached.decode()) if cached else None)


@validated
def kernel_for(
    cell: Cell,
    *,
    extended: bool = False,
    method: Method | None = None,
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
    cell = calibrate(cell, workers=workers, progress=progress)
    if not extended and (kernel := _shipped(cell)):  # it serves both methods
        return kernel
    method = kernel_method(cell, method)
    entry, out = _entry(cell, method, extended), None

    def fit() -> bytes:
        fitted = fit_kernel(
            cell,
            simulations=_on_the_spot(cell),
            extended=extended,
            method=method,
            workers=workers,
            scheduler=scheduler,
            out=out,
            progress=progress,
        )
        return format_kernel(fitted).encode()

    with ExitStack() as stack:
        with suppress(OSError):  # the entry warns of a cache that cannot be written
            entry.path.parent.mkdir(parents=True, exist_ok=True)
            stack.enter_context(FileLock(entry.path.with_suffix(".queue")))  # others may be fitting it
            out = entry.path.with_suffix(".fitted")  # a stopped fit carries on from the checkpoint beside it
            stack.callback(out.unlink, missing_ok=True)
        return parse_kernel(entry.path, entry.content(fit).decode())
