"""The names that `reproduce` takes, and the parts that each is made of."""

from collections.abc import Callable
from dataclasses import dataclass

from dendlearn.experiments.bench import Bench
from dendlearn.experiments.bh2021 import codes, compression, gradients, integration, noise, rules, spatial
from dendlearn.experiments.findings import Findings


@dataclass(frozen=True, slots=True)
class Part:
    title: str
    run: Callable[[Bench], Findings]
    on_second_cell: bool = False


_BH2021 = {
    "fig1": Part("Fig 1: summation of coincident inputs", integration.figure_1),
    "fig2": Part("Fig 2: gradients and their kernels", gradients.figure_2),
    "fig3": Part("Fig 3: 2×2 binding of rates", spatial.figure_3),
    "fig4": Part("Fig 4: clustering of weighted input", spatial.figure_4),
    "fig5-grid": Part("Fig 5C: a grid of input codes", codes.figure_5c),
    "fig5-codes": Part("Fig 5E: rate, burst and temporal codes", codes.figure_5e),
    "fig6": Part("Fig 6: alignment in time", codes.figure_6),
    "fig7-75ms": Part("Fig 7: bursts compressed into 75 ms", compression.figure_7_at_75_ms),
    "fig7-durations": Part("Fig 7: every stimulus duration", compression.figure_7_by_duration),
    "s1": Part("Fig S1: kernels of each model", gradients.figure_s1),
    "s2": Part("Fig S2: further dendritic channels", rules.figure_s2),
    "s3": Part("Fig S3: noise and structured connectivity", noise.figure_s3),
    "s4": Part("Fig S4: load and jitter", noise.figure_s4),
    "s5": Part("Fig S5: the online and current-error rules", rules.figure_s5),
    "s6": Part("Fig S6: input correlations by duration", compression.figure_s6),
}
_BH2021 |= {
    f"s7-{name}": Part(f"Fig S7, second cell. {_BH2021[name].title}", _BH2021[name].run, on_second_cell=True)
    for name in ("fig2", "fig3", "fig5-codes", "fig6")
}
PARTS = {f"bh2021-{name}": part for name, part in _BH2021.items()}

NAMES = {
    "bh2021": "Bicknell & Häusser 2021: every figure",
    "bh2021-fig5": "Fig 5: both parts",
    "bh2021-fig7": "Fig 7: both parts",
    "bh2021-s7": "Fig S7: Figs 2, 3, 5E and 6 on the second cell",
} | {name: part.title for name, part in PARTS.items()}


def parts_of(name: str) -> dict[str, Part]:
    return {key: part for key, part in PARTS.items() if f"{key}-".startswith(f"{name}-")}
