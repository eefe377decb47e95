"""Figs 2 and S1: true gradients at somatic spikes, and the kernels that predict them."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes

from dendlearn.analysis.local_voltage import FACTORS, voltage_factors
from dendlearn.analysis.reports.findings import Row, bounded, measured
from dendlearn.cell.cell import MODELS, Cell
from dendlearn.cell.synapses import KINDS
from dendlearn.papers.bench import Bench
from dendlearn.papers.figure import PaperFigure, Rows
from dendlearn.plasticity.kernels.credit import KernelCredit
from dendlearn.plasticity.kernels.kernel import LAGS, LOCALS, MAX_LAG, Group, Kernel
from dendlearn.plasticity.kernels.sampling import Sample, sample
from dendlearn.plots.style import BLUE, KIND_COLOURS, MODEL_COLOURS, merge_panels
from dendlearn.simulators.backends import open_workers
from dendlearn.support.errors import InputError

PEAKS = {  # mV/nS
    "active": {
        "excitatory basal": 0.79,
        "excitatory apical": 0.52,
        "inhibitory basal": -1.31,
        "inhibitory apical": -0.72,
    },
    "passive": {
        "excitatory basal": 1.04,
        "excitatory apical": 0.37,
        "inhibitory basal": -0.46,
        "inhibitory apical": -0.19,
    },
}
PEAK_TOLERANCE = 0.15
_FRESH_SEED = 1  # kernels are fitted with seed 0
_MOST_SIMULATIONS, _MOST_POINTS = 160, 4000
_LAG = "Input time before the spike (ms)"


def _fresh_samples(bench: Bench, cell: Cell) -> list[Sample]:
    count = min(bench.effort.simulations, _MOST_SIMULATIONS)
    batches = [range(first, min(first + 16, count)) for first in range(0, count, 16)]
    with open_workers("numba", bench.resources.workers, scheduler=bench.resources.scheduler) as pool:
        results = pool.executor.map(partial(sample, cell, _FRESH_SEED + bench.seed), batches)
        samples = [one for _, some, _ in results for one in some]
    if not samples:
        raise InputError(
            f"{cell.morphology.label} gave no isolated spike in {count} simulations. Raise --scale."
        )
    return samples


def _kernel_map(panel: Axes, kernel: Kernel, group: Group, published: dict[str, float]) -> Row:
    """Draw one kernel with the sign that the rule keeps, and compare its peak."""
    sign, name = 1 if group[0] == "excitatory" else -1, " ".join(group)
    values = sign * (sign * kernel(*group, LAGS, LOCALS[:, None])).clip(0)
    image = panel.pcolormesh(
        LAGS, LOCALS, values, cmap="viridis" if sign > 0 else "viridis_r", rasterized=True
    )
    panel.figure.colorbar(image, ax=panel, label="mV/nS")
    panel.set(xlabel=_LAG, ylabel="Local voltage (mV)")
    panel.set_title(f"{kernel.cell['model'].capitalize()}: {name}", fontsize=10)
    title, peak = f"{kernel.cell['model']} kernel's peak, {name} (mV/nS)", sign * np.abs(values).max()
    if name not in published:
        return measured(title, peak)
    low, high = sorted(round(published[name] * (1 + side * PEAK_TOLERANCE), 3) for side in (-1, 1))
    return bounded(title, peak, low, high, published=published[name])


def _kernel_maps(panels: list[Axes], bench: Bench, kernel: Kernel) -> Rows:
    for spare in panels[len(kernel.local) :]:
        spare.set_axis_off()
    published = bench.published(PEAKS).get(kernel.cell["model"], {})
    for panel, group in zip(panels, kernel.local, strict=False):
        yield _kernel_map(panel, kernel, group, published)


def _show_gradients(panel: Axes, cell: Cell, spike: Sample) -> None:
    """The inputs before one somatic spike."""
    order = np.argsort(np.argsort(cell.synapses.section, kind="stable"))
    for kind, is_excitatory in zip(KINDS, (True, False), strict=True):
        own = (cell.synapses.excitatory[spike.synapse] == is_excitatory) & (spike.lag <= MAX_LAG)
        size = 1 + 60 * np.abs(spike.gradient[own]) / np.abs(spike.gradient).max()
        place = -spike.lag[own], order[spike.synapse[own]]
        panel.scatter(*place, size, color=KIND_COLOURS[kind], linewidths=0, label=kind)
    panel.set(xlabel="Time from one somatic spike (ms)", ylabel="Synapse, by branch")
    panel.legend(title="Area: |∂v/∂w|", fontsize=8, title_fontsize=8, loc="upper left")


def _show_fit(panel: Axes, cell: Cell, kernel: Kernel, samples: list[Sample]) -> None:
    """Each active synapse's gradient, as the kernel predicts it, against the true one."""
    credit, pairs = KernelCredit(kernel, cell, time_only=False), []
    for one in samples[:100]:
        by_kernel = credit(one.synapse, one.lag, one.local)
        pairs.append(np.c_[one.summed_gradient, by_kernel, cell.synapses.excitatory][np.unique(one.synapse)])
    true, predicted, excitatory = np.random.default_rng(0).permutation(np.concatenate(pairs))[:_MOST_POINTS].T
    for kind, own in zip(KINDS, (excitatory == 1, excitatory == 0), strict=True):
        panel.scatter(true[own], predicted[own], 3, color=KIND_COLOURS[kind], linewidths=0, rasterized=True)
    panel.axline((0, 0), slope=1, color="black", linewidth=0.8)
    panel.set(xlabel="True gradient (mV/nS)", ylabel="Kernel (mV/nS)")
    panel.set_title(f"Held-out R² {kernel.r2:.2f} (published ≈ 0.9)", fontsize=10)


def figure_2(bench: Bench, figure: PaperFigure) -> Rows:
    cell = bench.cell()
    kernel, samples = bench.kernel(cell), _fresh_samples(bench, cell)
    *maps, raster, spare, scatter, bars = figure.panels([3.7] * 4, rows=2, height=3.1)
    _show_gradients(merge_panels([raster, spare]), cell, samples[0])
    yield from _kernel_maps(maps, bench, kernel)
    _show_fit(scatter, cell, kernel, samples)
    yield bounded("held-out R², active", kernel.r2, 0.85, 0.95, published=0.9)

    factors = voltage_factors(cell, _FRESH_SEED + bench.seed, samples)
    bars.barh(list(factors)[::-1], list(factors.values())[::-1], color=BLUE)
    bars.tick_params(axis="y", labelsize=8)
    bars.set(xlabel="Semipartial correlation\nwith the local voltage")
    for name, value in factors.items():
        yield measured(f"semipartial correlation, {name}", value)
    sizes = np.abs([factors[name] for name in FACTORS])
    margin = sizes[:2].min() - sizes[3:].max()
    yield bounded("input resistance and branch excitation, less the largest other factor", margin, 0)


def figure_s1(bench: Bench, figure: PaperFigure) -> Rows:
    kernels = {model: bench.kernel(bench.cell(model)) for model in MODELS}
    panels = figure.panels([3.7] * 4, rows=2, height=3.1)
    panels[3].set_axis_off()
    yield from _kernel_maps(panels[4:], bench, kernels["passive"])
    for panel, (model, kernel) in zip(panels, kernels.items(), strict=False):
        courses = {group: kernel(*group, LAGS) for group in kernel.time_only}
        for (kind, domain), course in courses.items():
            style = "--" if domain == "apical" else "-"
            panel.plot(LAGS, course, style, color=KIND_COLOURS[kind], label=f"{kind} {domain}")
        panel.set(xlabel=_LAG, ylabel="Mean gradient (mV/nS)")
        panel.set_title(model.capitalize(), fontsize=10, color=MODEL_COLOURS[model])
        panel.legend(frameon=False, fontsize=7)
        yield measured(f"held-out R², {model}", kernel.r2)
        basal, apical = (courses.get(("excitatory", domain)) for domain in ("basal", "apical"))
        if basal is not None and apical is not None:
            yield bounded(f"{model}: apical ÷ basal excitatory peak", apical.max() / basal.max(), high=1)
            delay = float(apical.argmax() - basal.argmax())
            yield bounded(f"{model}: apical − basal lag of that peak (ms)", delay, 0)
