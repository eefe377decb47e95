"""The figures and numbers of a report: every analysis that applies to a run."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dendlearn.analysis.profiles import MAX_PREDICTED, PROFILES, label_predictability, profile_correlations
from dendlearn.analysis.responses import response_correlations, summation
from dendlearn.analysis.statistics import by_label, family_wise
from dendlearn.cell.cell import detailed
from dendlearn.experiments import report_captions as captions
from dendlearn.experiments.findings import Findings, Row, measured, tested
from dendlearn.inputs.binding_patterns import with_features
from dendlearn.plots.morphology import draw_cell
from dendlearn.plots.panels import contrast
from dendlearn.plots.style import new_figure
from dendlearn.support.arrays import Floats
from dendlearn.training.cell_kinds import kind_of
from dendlearn.training.results import training_of
from dendlearn.training.run import Run, draw_run, neuron_names


class Section(NamedTuple):
    name: str  # of its files
    caption: captions.Caption
    findings: Findings
    found: str = ""  # in this run


class _Contrast(NamedTuple):
    plus: Floats  # each replicate's mean over its (+) patterns
    minus: Floats
    p: float


def sections_of(run: Run, workers: int | None) -> Iterator[Section]:
    caption = captions.DECODING if run.decoding else captions.LEARNING
    yield Section("learning", caption, Findings(draw_run(run, managed=False), _accuracies(run)))
    if not kind_of(run.cell).has_morphology:
        return
    cell = detailed(run.cell)
    if run.decoding and run._per_class:
        for number, label in enumerate(neuron_names(run)):
            figure = draw_cell(cell, run.decoding.weights[-1, number], managed=False)
            name = "weights" if number == 0 else f"weights-{number}"
            yield Section(name, captions.neuron_weights(label), Findings(figure))
        return
    yield Section("weights", captions.WEIGHTS, Findings(draw_cell(cell, run.weights[-1], managed=False)))
    if not with_features(run._patterns):
        return
    method = training_of(run).method or "reference"
    analyses = {
        "summation": summation(run, method=method, workers=workers),
        "responses": response_correlations(run, method=method, workers=workers),
        **{profile: profile_correlations(run, profile) for profile in PROFILES},
    }
    contrasts = _contrasts(run, analyses)
    yield Section(
        "summation",
        captions.SUMMATION,
        *_drawn(run, contrasts["summation"], "Peak of a pair ÷ peak of the sum", 1),
    )
    yield Section(
        "responses", captions.RESPONSES, *_drawn(run, contrasts["responses"], "Correlation of responses")
    )
    for profile in PROFILES:
        if contrasts[profile]:
            findings, words = _drawn(run, contrasts[profile], f"{profile.capitalize()} correlation")
            if run.labels.size <= MAX_PREDICTED:
                predicted = 100 * label_predictability(run, profile)
                findings.rows.append(measured(f"labels predicted from {profile} correlations (%)", predicted))
            yield Section(profile, captions.overlap(profile), findings, words)


def _accuracies(run: Run) -> list[Row]:
    rows = [measured("test accuracy (%)", 100 * run.accuracy)]
    if decoding := run.decoding:
        rows += [
            measured("accuracy by real spikes (%)", 100 * decoding.spike_accuracy),
            replace(measured("balanced accuracy (%)", 100 * decoding.balanced_accuracy), p=decoding.p_value),
            measured("chance (%)", 100 * decoding.chance),
        ]
    return rows + [
        tested(f"lead over the {name.replace('_', ' ')} baseline (points)", 100 * (run.accuracy - accuracy))
        for name, accuracy in run.baselines.items()
    ]


def _contrasts(run: Run, analyses: dict[str, dict[str, Floats]]) -> dict[str, dict[str, _Contrast]]:
    """They are tested together, since one of so many would often pass alone by chance."""
    pairs = {
        (key, name): by_label(values, run.labels)
        for key, found in analyses.items()
        for name, values in found.items()
    }
    p_values = family_wise(np.array([plus - minus for plus, minus in pairs.values()]))
    contrasts: dict[str, dict[str, _Contrast]] = {key: {} for key in analyses}
    for ((key, name), pair), p in zip(pairs.items(), p_values.tolist(), strict=True):
        contrasts[key][name] = _Contrast(*pair, p)
    return contrasts


def _drawn(run: Run, found: dict[str, _Contrast], what: str, level: float = 0.0) -> tuple[Findings, str]:
    figure, (panel,) = new_figure("", [1.8 + 1.1 * len(found)], managed=False)
    contrast(
        panel,
        {f"{run.cell.model}, {name}": (one.plus, one.minus) for name, one in found.items()},
        what,
        level,
    )
    rows = {
        name: replace(measured(f"{what}, (+) − (−): {name}", one.plus - one.minus), p=one.p)
        for name, one in found.items()
    }
    return Findings(figure, list(rows.values())), captions.differences_in_words(rows)
