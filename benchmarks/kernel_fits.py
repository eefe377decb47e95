"""The shipped kernel and a small new fit, judged on the gradients of simulations that neither was fitted on.

python -m benchmarks.kernel_fits
"""

from dataclasses import replace

import numpy as np

import dendlearn as dl
from benchmarks.common import benchmark_cell
from dendlearn.plasticity.kernels.averages import Averages
from dendlearn.plasticity.kernels.credit import KernelCredit, synapse_groups
from dendlearn.plasticity.kernels.kernel import LAGS, LOCALS
from dendlearn.plasticity.kernels.sampling import Sample, sample

FITTED, HELD_OUT, SEED = range(304), range(304, 464), 2  # shipped kernels are from seed 0
SURE_LAGS = {"excitatory": 60, "inhibitory": 20}  # ms, up to which the true sign is that of the synapse


def samples_of(cell: dl.Cell, simulations: range) -> list[Sample]:
    batches = (simulations[first : first + 16] for first in range(0, len(simulations), 16))
    return [one for batch in batches for one in sample(cell, SEED, batch, is_fast=True)[1]]


def wrong_sign(kernel: dl.Kernel, averages: Averages) -> float:
    """The largest value of the wrong sign in a bin without samples, as a share of the peak in the others."""
    shares = []
    for counts, (kind, domain) in zip(averages.counts, kernel.local, strict=True):
        values = kernel(kind, domain, LAGS[:, None], LOCALS) * (1 if kind == "excitatory" else -1)
        shares.append(np.where(counts == 0, -values, 0)[: SURE_LAGS[kind]].max() / values[counts > 0].max())
    return float(max(shares))


def main() -> None:
    for model in ("active", "passive"):
        cell = benchmark_cell(model)
        (groups, member), shipped = synapse_groups(cell), dl.kernel_for(cell)
        averages, held_out = Averages(member), samples_of(cell, HELD_OUT)
        for one in samples_of(cell, FITTED):
            averages.add(one)
        local = {group: averages.fit_local(n, group[0]) for n, group in enumerate(groups)}
        kernels = {"shipped": shipped, "new surface": replace(shipped, local=local)}
        true = np.concatenate([one.summed_gradient[np.unique(one.synapse)] for one in held_out])
        for name, kernel in kernels.items():
            credit = KernelCredit(kernel, cell, time_only=False)
            found = np.concatenate(
                [credit(s.synapse, s.lag, s.local)[np.unique(s.synapse)] for s in held_out]
            )
            sign = f"wrong sign {wrong_sign(kernel, averages):.0%}, " * name.endswith("surface")
            high, low = kernel("excitatory", "basal", LAGS, [[-32], [-50]]).sum(axis=1)
            print(
                f"{model}, {name}: R² {np.corrcoef(found, true)[0, 1] ** 2:.3f}, RMS error "
                f"{np.sqrt(np.mean((found - true) ** 2)):.3f} mV/nS, {sign}"
                f"basal credit at −32 mV ÷ at −50 mV {high / low:.2f}",
                flush=True,
            )


if __name__ == "__main__":
    main()
