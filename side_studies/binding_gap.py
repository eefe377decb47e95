"""Why Fig 3C comes out below the paper: sampling error, or one of the ways in which the two may differ.

    python -m side_studies.binding_gap OUT [active|passive]

It needs the reference data. The patterns are not those of the figure, and each variant is paired with the default.
"""

import sys
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from unittest import mock

import numpy as np
from numpy.polynomial import legendre
from scipy import stats

import dendlearn as dl
from benchmarks.common import DATA, benchmark_cell
from dendlearn.cell.cell import detailed
from dendlearn.experiments.bh2021.spatial import PUBLISHED
from dendlearn.experiments.findings import PUBLISHED_REPLICATES, compared
from dendlearn.kernels import averages
from dendlearn.kernels.credit import credit_limits, synapse_groups
from dendlearn.kernels.kernel import LAG_RANGE, LAGS, LOCAL_DEGREE, LOCAL_RANGE, MAX_LAG, scaled
from dendlearn.kernels.library import kernel_for
from dendlearn.pipeline.completing import train_all
from dendlearn.pipeline.resources import Resources
from dendlearn.support.arrays import Floats, Integers
from dendlearn.training.condition import Condition
from dendlearn.training.options import Training

SEED, REPLICATES, PAIRS, RESAMPLES = 1, 48, 16, 100_000


class ClippedBySpike(Condition):
    """The paper's methods remove wrong signs from the kernel itself, and our rule from its sum over spikes."""

    @cached_property
    def credit(self) -> Callable[[Integers, Floats, Floats], Floats]:  # type: ignore[override]
        cell, kernel = detailed(self.cell), self.kernel
        assert kernel is not None
        (groups, member), (low, high) = synapse_groups(cell), credit_limits(cell)

        def summed(synapse: Integers, lag: Floats, local: Floats) -> Floats:
            credit = np.zeros(len(member))
            for number, group in enumerate(groups):
                own = (member[synapse] == number) & (lag >= 0) & (lag <= MAX_LAG)
                at = synapse[own]
                np.add.at(credit, at, kernel(*group, lag[own], local[at]).clip(low[at], high[at]))
            return credit.clip(low, high)

        return summed


def published_kernel(own: dl.Kernel, model: str) -> dl.Kernel:
    """The published table is of a polynomial of the same degree, so a fit gives it back."""
    path = DATA / "reference" / "kernels" / f"502359001-{model}.csv"
    table, local = np.genfromtxt(path, delimiter=",", names=True, dtype=None), {}
    for kind, domain in own.local:
        rows = table[(table["kind"] == kind) & (table["domain"] == domain)]
        variables = scaled(rows["lag_ms"], LAG_RANGE), scaled(rows["local_mV"], LOCAL_RANGE)
        design = legendre.legvander2d(*variables, [LOCAL_DEGREE] * 2)
        local[kind, domain] = np.linalg.lstsq(design, rows["fit_mV_per_nS"])[0].reshape(-1, LOCAL_DEGREE + 1)
    return replace(own, local=local)


def unsmoothed_kernel(cell: dl.Cell, out: Path) -> dl.Kernel:
    """Our own samples, fitted as in the paper: with no penalty on curvature."""
    with mock.patch.object(averages, "SMOOTHING", 0.0):
        return dl.fit_kernel(cell, simulations=1000, method="reference", out=out / "unsmoothed.json")


def steepness(kernel: dl.Kernel) -> float:
    """How much more credit a basal synapse gets at the NMDA current's peak than near the somatic threshold."""
    high, low = kernel("excitatory", "basal", LAGS, [[-32], [-50]]).sum(axis=1)
    return float(high / low)


def main(out: Path, model: str = "active") -> None:
    cell, task, paired = (
        benchmark_cell(model),
        dl.FeatureBinding(),
        Training(seed=SEED, replicates=PAIRS, method="reference"),
    )
    kernel, many = kernel_for(cell), replace(paired, replicates=REPLICATES)
    conditions = {
        "default": Condition(cell, task, many, kernel),
        "unsmoothed-kernel": Condition(cell, task, many, unsmoothed_kernel(cell, out)),
        "clipped-by-spike": ClippedBySpike(cell, task, paired, kernel),
        "published-kernel": Condition(cell, task, paired, published_kernel(kernel, model)),
        "double-learning-rate": Condition(cell, task, replace(paired, learning_factor=2), kernel),
    }
    for name, condition in conditions.items():
        print(f"{name}: credit at −32 mV is {steepness(condition.kernel):.2f} times that at −50", flush=True)
    runs = train_all(conditions, out, Resources(None, None, True), "Training")
    default = 100 * runs.pop("default").accuracy
    print(compared("default", default, PUBLISHED[model]))
    tens = np.random.default_rng(0).choice(default, (RESAMPLES, PUBLISHED_REPLICATES))
    mean, sd = PUBLISHED[model]
    as_high, as_narrow = tens.mean(axis=1) >= mean - 0.5, tens.std(axis=1, ddof=1) < sd + 0.5  # as rounded
    print(
        f"Sets of ten as high as published: {as_high.mean():.1%}; also as narrow: {(as_high & as_narrow).mean():.1%}"
    )
    for name, run in runs.items():
        gain = 100 * run.accuracy - default[: len(run.accuracy)]
        low, high = stats.ttest_1samp(gain, 0).confidence_interval()
        print(f"{name}: {gain.mean():+.1f} points (95% interval {low:+.1f} to {high:+.1f})")


if __name__ == "__main__":
    main(Path(sys.argv[1]), *sys.argv[2:])
