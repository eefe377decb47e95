"""Figs S2 and S5: the exact rule with further dendritic channels, and the online and current-error rules."""

from itertools import product

from dendlearn.analysis.reports.findings import Findings, bounded, claimed, measured
from dendlearn.papers.bench import Bench, percent
from dendlearn.papers.bh2021.spatial import show_summation
from dendlearn.plots.panels import ACCURACY, points
from dendlearn.plots.style import new_figure
from dendlearn.training.studies.recipes import Settings

CHANNELS: dict[str, Settings] = {
    "passive": {"model": "passive"},
    "active": {},
    "active, HCN": {"hcn": True},
    "active, Na/K": {"excitable": True},
    "active, both": {"hcn": True, "excitable": True},
}
_KERNEL_SHARE = 0.2  # of the usual simulations, which cost far more with dendritic channels


def figure_s2(bench: Bench) -> Findings:
    runs = bench.train(
        bench.plan({name: {"rule": "exact", **cell} for name, cell in CHANNELS.items()}, share=0.6)
    )
    accuracy = percent(runs)
    figure, (left, right) = new_figure("", [4.5, 8], managed=False, height=4)
    points(left, accuracy, ACCURACY)
    rows = [measured(f"exact rule, {name} (%)", values) for name, values in accuracy.items()]
    rows += [
        claimed(f"{name} − active (points)", accuracy[name] - accuracy["active"], ">")
        for name in list(CHANNELS)[2:]
    ]
    kernel = bench.kernel(bench.cell(excitable=True), _KERNEL_SHARE)
    rows.append(bounded("held-out R² of the kernel with Na/K dendrites", kernel.r2, high=0.85))
    return Findings(figure, rows + show_summation(right, bench, runs))


def figure_s5(bench: Bench) -> Findings:
    codes, seconds = ("rate", "burst"), bench.choose([2], [2, 4, 8])
    online = {
        f"online, {s} s, {c}": {"rule": "online", "code": c, "presentation": 1000.0 * s}
        for c, s in product(codes, seconds)
    }
    trialwise = {
        f"{rule}, {code}": {"rule": rule, "code": code}
        for code, rule in product(codes, ("kernel", "current-error"))
    }
    accuracy = percent(
        bench.train(bench.plan(online, epochs=500, share=0.6) | bench.plan(trialwise, share=0.4))
    )
    figure, panels = new_figure("", [1.5 + 0.8 * len(online), 5], managed=False, height=3.8)
    for panel, names in zip(panels, (list(online), list(trialwise)), strict=True):
        points(panel, {name: accuracy[name] for name in names}, ACCURACY)
    rows = [claimed(f"{name} (%)", values, ">", 50) for name, values in accuracy.items()]
    rows.append(bounded("kernel, burst: near-perfect (%)", accuracy["kernel, burst"], 95))
    for code in codes:
        extra = accuracy[f"current-error, {code}"].std(ddof=1) - accuracy[f"kernel, {code}"].std(ddof=1)
        rows.append(bounded(f"{code}: SD of current-error − that of kernel (points)", extra, 0))
    return Findings(figure, rows)
