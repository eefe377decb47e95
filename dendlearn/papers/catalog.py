"""The names that `reproduce` takes, and the parts that each is made of."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from dendlearn.papers.bh2021 import codes, compression, gradients, integration, noise, rules, spatial
from dendlearn.papers.figure import PaperFigure, Rows
from dendlearn.papers.microcircuit import classification, prediction, robustness, teachers
from dendlearn.papers.schiess2016 import biophysics, classifying, navigation, timing
from dendlearn.papers.us2014 import maps, memory, reward, supervised


@dataclass(frozen=True, slots=True)
class Part:
    title: str
    draw: Callable[[Any, PaperFigure], Rows]  # given a `Bench` if it needs a cell, and else `Repeats`
    on_second_cell: bool = False
    needs_cell: bool = True
    has_scale: bool = True  # whether a smaller scale shortens it


_BH2021 = {
    "fig1": Part("Fig 1: summation of coincident inputs", integration.figure_1, has_scale=False),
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
    f"s7-{name}": Part(f"Fig S7, second cell. {_BH2021[name].title}", _BH2021[name].draw, on_second_cell=True)
    for name in ("fig2", "fig3", "fig5-codes", "fig6")
}
PARTS = {f"bh2021-{name}": part for name, part in _BH2021.items()}

MNIST = "microcircuit-mnist"  # last, since its images may be missing
_REDUCED = {
    "us2014-fig1": ("Urbanczik & Senn, Fig 1: a dendrite learns to predict its soma", supervised.figure_1),
    "us2014-fig2": ("Urbanczik & Senn, Fig 2: associative memory", memory.figure_2),
    "us2014-fig3": ("Urbanczik & Senn, Fig 3: a self-organising map", maps.figure_3),
    "us2014-s1": ("Urbanczik & Senn, Fig S1: two dendrites", supervised.figure_s1),
    "us2014-s2": ("Urbanczik & Senn, Fig S2: steady somatic inhibition", supervised.figure_s2),
    "us2014-s3": ("Urbanczik & Senn, Fig S3: current from the soma to the dendrite", supervised.figure_s3),
    "us2014-s4": ("Urbanczik & Senn, Fig S4: weak, symmetric coupling", supervised.figure_s4),
    "us2014-s5": ("Urbanczik & Senn, Fig S5: plasticity long after teaching", supervised.figure_s5),
    "us2014-reward": ("Urbanczik & Senn: the reward-modulated rule", reward.rewarded_classification),
    "schiess2016-fig1": ("Schiess et al., Fig 1: supervised spike timing", timing.figure_1),
    "schiess2016-fig2": ("Schiess et al., Fig 2: classification by reward", classifying.figure_2),
    "schiess2016-fig3": ("Schiess et al., Fig 3: direction, and exclusive-or", classifying.figure_3),
    "schiess2016-fig4": ("Schiess et al., Fig 4: spike timing by reward", timing.figure_4),
    "schiess2016-fig5": ("Schiess et al., Fig 5: navigation by the first spike", navigation.figure_5),
    "schiess2016-s1": ("Schiess et al., Fig S1: the biophysics of a plateau", biophysics.figure_s1),
    "schiess2016-s2": ("Schiess et al., Fig S2: noise, and variants of the rules", classifying.figure_s2),
    "microcircuit-self-prediction": ("Microcircuit: learning to cancel feedback", prediction.self_prediction),
    "microcircuit-association": ("Microcircuit: one association", prediction.association),
    "microcircuit-teacher": ("Microcircuit: mimicking a teacher", teachers.mimicry),
    "microcircuit-alignment": ("Microcircuit: updates beside backpropagation's", teachers.alignment),
    "microcircuit-digits": ("Microcircuit: scikit-learn's digits", classification.digits),
    "microcircuit-delay": ("Microcircuit: synaptic delays", robustness.delays),
    "microcircuit-refractory": ("Microcircuit: refractory periods", robustness.refractory_periods),
    "microcircuit-spiking": ("Microcircuit: from spikes to rates", robustness.spikes_to_rates),
    "microcircuit-stability": ("Microcircuit: is self-prediction stable?", prediction.stability),
    MNIST: ("Microcircuit: MNIST", classification.mnist),
}
PARTS |= {
    name: Part(title, draw, needs_cell=False, has_scale=draw is not biophysics.figure_s1)
    for name, (title, draw) in _REDUCED.items()
}

NAMES = {
    "bh2021": "Bicknell & Häusser 2021: every figure",
    "bh2021-fig5": "Fig 5: both parts",
    "bh2021-fig7": "Fig 7: both parts",
    "bh2021-s7": "Fig S7: Figs 2, 3, 5E and 6 on the second cell",
    "us2014": "Urbanczik & Senn 2014: every figure",
    "schiess2016": "Schiess, Urbanczik & Senn 2016: every figure",
    "microcircuit": "The microcircuit of Sacramento et al. 2018: every experiment",
} | {name: part.title for name, part in PARTS.items()}


def parts_of(name: str) -> dict[str, Part]:
    return {key: part for key, part in PARTS.items() if f"{key}-".startswith(f"{name}-")}
