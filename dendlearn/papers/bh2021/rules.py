"""Figs S2 and S5: the exact rule with further dendritic channels, and the online and current-error rules."""

from itertools import product

from dendlearn.analysis.reports.findings import bounded, claimed, measured
from dendlearn.papers.bench import Bench, percent
from dendlearn.papers.bh2021.spatial import show_summation
from dendlearn.papers.figure import PaperFigure, Rows
from dendlearn.plots.panels import ACCURACY, points
from dendlearn.training.studies.recipes import Settings

CHANNELS: dict[str, Settings] = {
    "passive": {"model": "passive"},
    "active": {},
    "active, HCN": {"hcn": True},
    "active, Na/K": {"excitable": True},
    "active, both": {"hcn": True, "excitable": True},
}
_KERNEL_SHARE = 0.2  # of the usual simulations, which cost far more with dendritic channels


def figure_s2(bench: Bench, figure: PaperFigure) -> Rows:
    conditions = {name: {"rule": "exact", **cell} for name, cell in CHANNELS.items()}
    runs = bench.train(bench.plan(conditions, share=0.6))
    accuracy = percent(runs)
    left, right = figure.panels([4.5, 8], height=4)
    points(left, accuracy, ACCURACY)
    for name, values in accuracy.items():
        yield measured(f"exact rule, {name} (%)", values)
    for name in list(CHANNELS)[2:]:
        yield claimed(f"{name} − active (points)", accuracy[name] - accuracy["active"], ">")
    kernel = bench.kernel(bench.cell(excitable=True), _KERNEL_SHARE)
    yield bounded("held-out R² of the kernel with Na/K dendrites", kernel.r2, high=0.85)
    yield from show_summation(right, bench, runs)


def figure_s5(bench: Bench, figure: PaperFigure) -> Rows:
    codes, seconds = ("rate", "burst"), bench.choose([2], [2, 4, 8])
    online = {
        f"online, {s} s, {c}": {"rule": "online", "code": c, "presentation": 1000.0 * s}
        for c, s in product(codes, seconds)
    }
    trialwise = {
        f"{rule}, {code}": {"rule": rule, "code": code}
        for code, rule in product(codes, ("kernel", "current-error"))
    }
    plan = bench.plan(online, epochs=500, share=0.6) | bench.plan(trialwise, share=0.4)
    accuracy = percent(bench.train(plan))
    panels = figure.panels([1.5 + 0.8 * len(online), 5], height=3.8)
    for panel, names in zip(panels, (list(online), list(trialwise)), strict=True):
        points(panel, {name: accuracy[name] for name in names}, ACCURACY)
    for name, values in accuracy.items():
        yield claimed(f"{name} (%)", values, ">", 50)
    yield bounded("kernel, burst: near-perfect (%)", accuracy["kernel, burst"], 95)
    for code in codes:
        extra = accuracy[f"current-error, {code}"].std(ddof=1) - accuracy[f"kernel, {code}"].std(ddof=1)
        yield bounded(f"{code}: SD of current-error − that of kernel (points)", extra, 0)
