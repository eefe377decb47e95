"""Finding a cell's own kernel: shipped, cached, or fitted on the spot."""

import warnings
from contextlib import suppress

from dendlearn.cell.cell import Cell, fingerprint
from dendlearn.kernels.fitting import fit_kernel
from dendlearn.kernels.kernel import Kernel, load_kernel
from dendlearn.support.errors import DendlearnWarning, InputError
from dendlearn.support.locations import cache_folder, data_folder
from dendlearn.support.output import replace_file
from dendlearn.kernels.kernel import format_kernel

ON_THE_SPOT = 1000  # simulations


def kernel_for(cell: Cell, *, workers: int | None = None, progress: bool = False) -> Kernel:
    """The kernel of exactly this cell. One that is neither shipped nor cached is fitted and cached."""
    wanted = fingerprint(cell)
    cached = cache_folder("kernels") / f"{wanted}.json"
    for path in (*sorted(data_folder("kernels").glob("*.json")), cached):
        with suppress(InputError):  # a missing or damaged file is fitted again
            if (kernel := load_kernel(path)).cell["fingerprint"] == wanted:
                return kernel
    kernel = fit_kernel(cell, simulations=ON_THE_SPOT, workers=workers, progress=progress)
    try:
        replace_file(cached, format_kernel(kernel).encode())
    except OSError as error:
        warnings.warn(
            f"The kernel cannot be cached in {cached.parent} ({error.strerror}). "
            "Set DENDLEARN_CACHE to a writable folder.",
            DendlearnWarning,
            stacklevel=2,
        )
    return kernel
