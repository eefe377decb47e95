"""The pipeline: sample, bin, fit and score, in memory that does not grow with the number of simulations."""

import threading
from collections.abc import Iterator
from dataclasses import replace

from dendlearn.cell.cell import Cell, fingerprint
from dendlearn.kernels.averages import Averages
from dendlearn.kernels.credit import KernelCredit, synapse_groups
from dendlearn.kernels.kernel import Kernel
from dendlearn.kernels.sampling import DURATION, WINDOW, Sample, sample
from dendlearn.kernels.scoring import Score
from dendlearn.simulators.numba.gradients import Adjoint
from dendlearn.simulators.numba.simulator import NumbaSimulator
from dendlearn.support.errors import InputError, require_count, require_seed
from dendlearn.support.progress import Advance, progress_bar
from dendlearn.support.threads import ordered_map, worker_count
from dendlearn.support.versions import software_versions

FULL_SIZE = 5000  # simulations
MAX_SIMULATIONS = 1_000_000
FITTED_SHARE = 0.75

_BATCH = 16  # simulations; a multiple of every lane width
_PATIENCE = 64  # simulations without a usable spike, after which no more are tried


def fit_kernel(
    cell: Cell, *, simulations: int = FULL_SIZE, seed: int = 0, workers: int | None = None, progress: bool = False
) -> Kernel:
    """Fit the cell's kernel on three quarters of so many 10 s simulations, and score it on the rest."""
    require_count("simulations", simulations, 4, MAX_SIMULATIONS)
    require_seed(seed)
    if not len(cell.synapses):
        raise InputError("The cell has no synapses to fit a kernel for.")
    groups, synapse_group = synapse_groups(cell)
    split = round(FITTED_SHARE * simulations)
    sampler = _Sampler(cell, seed, worker_count(workers))
    with progress_bar(f"Fitting a kernel for {cell.morphology.label}, {cell.model}", simulations, progress) as advance:
        averages = Averages(synapse_group)
        for one in sampler.samples(range(split), advance):
            averages.add(one)
        fitted_spikes = sampler.kept
        kernel = Kernel(
            cell={"morphology": cell.morphology.label, "model": cell.model, "fingerprint": fingerprint(cell)},
            r2=0.0,
            time_only={group: averages.fit_time_only(n) for n, group in enumerate(groups)},
            # At the credited time the soma is always near threshold, so its voltage tells nothing.
            local={group: averages.fit_local(n) for n, group in enumerate(groups) if group[1] != "soma"},
            scores={},
            method={},
        )
        local, time_only = (Score(KernelCredit(kernel, cell, time_only=t), synapse_group) for t in (False, True))
        for one in sampler.samples(range(split, simulations), advance):
            local.add(one)
            time_only.add(one)
    scores = {" ".join(group): local.r2(n) for n, group in enumerate(groups)} | {"time only": time_only.r2()}
    method = {
        "simulations": int(simulations),
        "fitted_simulations": split,
        "seed": int(seed),
        "duration_ms": DURATION,
        "window_ms": WINDOW,
        "somatic_rate_Hz": round(sampler.rate, 3),
        "fitted_spikes": fitted_spikes,
        "held_out_spikes": sampler.kept - fitted_spikes,
        "versions": software_versions(),
    }
    return replace(kernel, r2=local.r2(), scores=scores, method=method)


class _Sampler:
    """Streams samples in the order of their simulations, however many threads make them."""

    def __init__(self, cell: Cell, seed: int, workers: int) -> None:
        self.cell, self.seed, self.workers = cell, seed, workers
        self.simulations = self.spikes = self.kept = 0
        self._thread = threading.local()

    @property
    def rate(self) -> float:
        return self.spikes / (self.simulations * DURATION / 1000)

    def samples(self, simulations: range, advance: Advance) -> Iterator[Sample]:
        kept_before = self.kept
        batches = (simulations[first : first + _BATCH] for first in range(0, len(simulations), _BATCH))
        for count, samples, spikes in ordered_map(self._sample, batches, self.workers):
            self.simulations += count
            self.spikes += spikes
            self.kept += len(samples)
            yield from samples
            advance(count)
            if not self.kept and self.simulations >= _PATIENCE:
                break
        if self.kept == kept_before:
            cure = "Lower" if self.rate > 1000 / WINDOW else "Use more --simulations, or raise"
            raise InputError(
                f"No kernel can be fitted: in {self.simulations} simulations {self.cell.morphology.label} fired at "
                f"{self.rate:.2g} Hz, with too few spikes that follow {WINDOW:g} ms of silence. "
                f"{cure} --excitatory-weight."
            )

    def _sample(self, batch: range) -> tuple[int, list[Sample], int]:
        if not hasattr(self._thread, "adjoint"):
            self._thread.adjoint = Adjoint(NumbaSimulator(self.cell))
        return len(batch), *sample(self._thread.adjoint, self.seed, batch)
