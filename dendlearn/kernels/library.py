"""Finding a cell's own kernel: shipped, cached, or fitted on the spot."""

import warnings
from contextlib import suppress

import filelock

from dendlearn.cell.cell import Cell, fingerprint
from dendlearn.kernels.fitting import fit_kernel
from dendlearn.kernels.kernel import Kernel, load_kernel
from dendlearn.support.errors import DendlearnWarning, InputError
from dendlearn.support.locations import cache_folder, data_folder

ON_THE_SPOT = 400  # simulations


def kernel_for(cell: Cell, *, workers: int | None = None, progress: bool = False) -> Kernel:
    """The kernel of exactly this cell. One that is neither shipped nor cached is fitted and cached."""
    wanted = fingerprint(cell)
    cached = cache_folder("kernels") / f"{wanted}-{ON_THE_SPOT}.json"
    for path in (*sorted(data_folder("kernels").glob("*.json")), cached):
        with suppress(InputError):
            if (kernel := load_kernel(path)).cell["fingerprint"] == wanted:
                return kernel
    queue = filelock.FileLock(cached.with_suffix(".queue"))  # another process may be fitting the same one
    try:
        cached.parent.mkdir(parents=True, exist_ok=True)
        queue.acquire()
    except OSError as error:
        warnings.warn(
            f"The kernel cannot be cached in {cached.parent} ({error.strerror}). "
            "Set DENDLEARN_CACHE to a writable folder.",
            DendlearnWarning,
            stacklevel=2,
        )
        return fit_kernel(cell, simulations=ON_THE_SPOT, workers=workers, progress=progress)
    try:
        with suppress(InputError):
            if (kernel := load_kernel(cached)).cell["fingerprint"] == wanted:
                return kernel
        cached.unlink(missing_ok=True)  # damaged
        return fit_kernel(cell, simulations=ON_THE_SPOT, workers=workers, out=cached, progress=progress)
    finally:
        queue.release()
