"""The pipeline: sample, bin, fit and score, in memory that does not grow with the number of simulations."""

import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, closing, suppress
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from dendlearn.cell.cell import Cell, fingerprint
from dendlearn.plasticity.kernels.calibration import advice_on_weights, calibrate
from dendlearn.plasticity.kernels.kernel import Kernel, format_kernel, load_kernel
from dendlearn.plasticity.kernels.regression import Regression
from dendlearn.plasticity.kernels.sampling import DURATION, WINDOW, Sample, sample
from dendlearn.simulators.backends import open_workers
from dendlearn.simulators.firing import require_trainable
from dendlearn.simulators.methods import fall_back, obstacle_to_adaptive
from dendlearn.simulators.names import Method, method_named
from dendlearn.simulators.schemes import ADAPTIVE, REFERENCE
from dendlearn.support.arguments import Seed, Within, validated
from dendlearn.support.checkpoints import Arrays, Checkpoint, locked
from dendlearn.support.cluster import Scheduler
from dendlearn.support.errors import InputError, warn
from dendlearn.support.output import replace_files
from dendlearn.support.packages import software_versions
from dendlearn.support.progress import Advance, progress_bar
from dendlearn.support.text import StrPath
from dendlearn.support.workers import Workers, ordered_map

FULL_SIZE = 5000  # simulations
MAX_SIMULATIONS = 1_000_000
FITTED_SHARE = 0.75
# Names how gradients are sampled and fitted, so that sums of different recipes are never mixed.
RECIPE = "signed"

_BATCH = 16  # simulations; a multiple of every lane width
_PATIENCE = 64  # simulations without a usable spike, after which no more are tried
_SAVE_SECONDS = 1.0
_IDENTITY = ("the cell", "--simulations", "--seed", "--extended", "--method")


@validated
def fit_kernel(
    cell: Cell,
    *,
    simulations: Annotated[int, Within(4, MAX_SIMULATIONS)] = FULL_SIZE,
    extended: bool = False,
    seed: Seed = 0,
    method: Method | None = None,
    workers: int | None = None,
    scheduler: Scheduler = None,
    out: StrPath | None = None,
    progress: bool = False,
) -> Kernel:
    """Fit a cell's plasticity `Kernel` to its true gradients under random input.

    Each simulation lasts 10 s, and gives the gradients just before its somatic spikes. The kernel is fitted on
    three quarters of the simulations, and scored on the rest. `kernel_for` takes fewer, and caches the result.

    Args:
        cell: The neuron. Its weights are first calibrated, unless they are given or published.
        simulations: How many simulations to take gradients from, 4 or more.
        extended: Whether to add a fit on further local variables, for the rule "extended-kernel".
        seed: The seed of all randomness.
        method: How the cell is integrated, "adaptive" or "reference". The default is "adaptive", and a fit in
            `out` keeps its own.
        workers: How many cores to use. The default is all of them, and results do not depend on it.
        scheduler: A Dask scheduler's address or a `Client`, to use in place of local cores.
        out: A file to save the kernel in. The same call carries on a fit that was stopped.
        progress: Whether to show a progress bar.

    Returns:
        The `Kernel`, to give to `train`. Its `r2` says how well it predicts the held-out gradients.

    Example:
        A point neuron's kernel is quick to fit, and a few simulations already predict most of the gradient:

        >>> kernel = dl.fit_kernel(dl.Cell(cell.morphology, "point"), simulations=4)
        >>> kernel.r2 > 0.5, kernel.method["fitted_simulations"]
        (True, 3)
    """
    if not len(cell.synapses):
        raise InputError("The cell has no synapses to fit a kernel for.")
    require_trainable(cell)
    cell = calibrate(cell, workers=workers, progress=progress)
    pool = open_workers("numba", workers, scheduler=scheduler)

    def planned(stored_method: str | None) -> _Fit:
        is_kept = stored_method and method_named(method) in (None, stored_method)
        used = stored_method if is_kept else kernel_method(cell, method)
        return _Fit(cell, int(simulations), int(seed), bool(extended), str(used))

    if out is None:
        return planned(None).run(pool, None, progress)
    if not (path := Path(out)).exists():
        with locked(path.with_name(f".{path.name}.lock"), path):
            if not path.exists():
                checkpoint = Checkpoint(path.with_name(f"{path.name}.checkpoint.npz"))
                kernel = planned(_method_to_resume(checkpoint)).run(pool, checkpoint, progress)
                replace_files(path.parent, {path.name: format_kernel(kernel)})
                checkpoint.delete()
                return kernel
    with suppress(InputError, KeyError):
        kernel = load_kernel(path)
        used = method_named(kernel.method.get("integration", "reference"))
        made = kernel.cell["fingerprint"], kernel.method["simulations"], kernel.method["seed"]
        if planned(used).identity == [*made, bool(kernel.extended), used]:
            return kernel
    raise InputError(f"{path} already exists, and is not this kernel. Choose another --out, or move it away.")


def kernel_method(cell: Cell, asked: str | None) -> str:
    """The method that a new fit uses."""
    if asked == "reference":
        return asked
    obstacle = obstacle_to_adaptive(cell)
    return fall_back(obstacle, asked) if obstacle else "adaptive"


def _method_to_resume(checkpoint: Checkpoint) -> str | None:
    """That of the stopped fit, if there is one whose sums can be added to."""
    if not (found := checkpoint.load()):
        return None
    if found[0].get("recipe") == RECIPE:
        return method_named(found[0]["identity"][-1])
    warn(f"{checkpoint.path} has gradients that were sampled in another way, so the fit starts again.")
    checkpoint.delete()
    return None


class _Fit:
    def __init__(self, cell: Cell, simulations: int, seed: int, extended: bool, method: str) -> None:
        self.cell, self.simulations, self.seed, self.method = cell, simulations, seed, method
        self.identity = [fingerprint(cell), simulations, seed, extended, method]
        self.split = round(FITTED_SHARE * simulations)
        scheme = ADAPTIVE if method == "adaptive" else REFERENCE
        self.sample = partial(sample, cell, seed, extended=extended, scheme=scheme)
        self.regression = Regression(cell, extended=extended)
        self.counts = {"simulations": 0, "spikes": 0, "fitted_spikes": 0, "held_out_spikes": 0}

    def run(
        self, pool: AbstractContextManager[Workers], checkpoint: Checkpoint | None, progress: bool
    ) -> Kernel:
        if checkpoint and (found := checkpoint.load()):
            self._restore(checkpoint.path, *found)
        title = f"Fitting a kernel for {self.cell.morphology.label}, {self.cell.model}"
        with (
            pool as workers,
            progress_bar(title, self.simulations - self.counts["simulations"], progress) as advance,
        ):
            for one in self._samples(self.split, "fitted_spikes", workers, checkpoint, advance):
                self.regression.add(one)
            self.regression.fit()
            for one in self._samples(self.simulations, "held_out_spikes", workers, checkpoint, advance):
                self.regression.score(one)
        return self.regression.scored(self._method())

    def _method(self) -> dict[str, Any]:
        return {
            "simulations": self.simulations,
            "fitted_simulations": self.split,
            "seed": self.seed,
            "integration": self.method,
            "duration_ms": DURATION,
            "window_ms": WINDOW,
            "recipe": RECIPE,
            "somatic_rate_Hz": round(self._rate, 3),
            "fitted_spikes": self.counts["fitted_spikes"],
            "held_out_spikes": self.counts["held_out_spikes"],
            "versions": software_versions(),
        }

    @property
    def _rate(self) -> float:
        return self.counts["spikes"] / (self.counts["simulations"] * DURATION / 1000)

    def _samples(
        self, stop: int, counter: str, workers: Workers, checkpoint: Checkpoint | None, advance: Advance
    ) -> Iterator[Sample]:
        """In the order of their simulations, however many threads make them. Saves between batches."""
        counts, saved = self.counts, time.monotonic()
        batches = (
            range(first, min(first + _BATCH, stop)) for first in range(counts["simulations"], stop, _BATCH)
        )
        with closing(ordered_map(self.sample, batches, workers)) as results:
            for batch, samples, spikes in results:
                yield from samples
                counts["simulations"] = batch.stop
                counts["spikes"] += spikes
                counts[counter] += len(samples)
                advance(len(batch))
                if not counts["fitted_spikes"] and batch.stop >= _PATIENCE:
                    break
                if checkpoint and counts[counter] and time.monotonic() - saved > _SAVE_SECONDS:
                    header = {"identity": self.identity, "recipe": RECIPE, "counts": counts}
                    checkpoint.save(header, self.regression.sums())
                    saved = time.monotonic()
        if not counts[counter]:
            cure = advice_on_weights(self.cell)
            raise InputError(
                f"No kernel can be fitted: in {counts['simulations']} simulations {self.cell.morphology.label} "
                f"fired at {self._rate:.2g} Hz, with too few spikes that follow {WINDOW:g} ms of silence. "
                f"{cure or 'Use more simulations, or --rule gradient, which needs no kernel.'}"
            )

    def _restore(self, path: Path, header: dict[str, Any], sums: Arrays) -> None:
        compared = zip(_IDENTITY, map(method_named, header["identity"]), self.identity, strict=True)
        if changed := [name for name, old, new in compared if old != new]:
            raise InputError(
                f"{path} is of an unfinished fit that differs in {' and '.join(changed)}. "
                "Repeat that command, or choose another --out."
            )
        self.counts = header["counts"]
        for name, array in self.regression.sums().items():
            array[...] = sums[name]
