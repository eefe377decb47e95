"""The figures and numbers of a report: every analysis that applies to a run."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dendlearn.analysis.cell_figure import draw_cell
from dendlearn.analysis.profiles import MAX_PREDICTED, PROFILES, label_predictability, profile_correlations
from dendlearn.analysis.reports import captions
from dendlearn.analysis.reports.findings import Findings, Row, measured
from dendlearn.analysis.responses import response_correlations, summation
from dendlearn.analysis.statistics import by_label, family_wise
from dendlearn.cell.cell import detailed
from dendlearn.inputs.tasks.binding_patterns import with_features
from dendlearn.plots.panels import contrast
from dendlearn.plots.style import new_figure
from dendlearn.plots.tables import Table
from dendlearn.support.arrays import Floats
from dendlearn.training.cell_kinds import kind_of
from dendlearn.training.decoding.result import Decoding, shown_tables
from dendlearn.training.results import training_of
from dendlearn.training.run import Run, draw_run, neuron_names


class Section(NamedTuple):
    name: str  # of its files
    caption: captions.Caption
    findings: Findings
    found: str = ""  # in this run
    tables: Sequence[Table] = ()  # which the page shows in place of the rows


class _Contrast(NamedTuple):
    plus: Floats  # each replicate's mean over its (+) patterns
    minus: Floats
    p: float


def sections_of(run: Run, workers: int | None) -> Iterator[Section]:
    figure = draw_run(run, managed=False)
    if report := run.decoding:
        findings = Findings(figure, _decoding_rows(report))
        yield Section("learning", captions.DECODING, findings, tables=shown_tables(report))
    else:
        yield Section(
            "learning",
            captions.LEARNING,
            Findings(figure, [measured("test accuracy (%)", 100 * run.accuracy)]),
        )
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


def _decoding_rows(report: Decoding) -> list[Row]:
    names = {"neurons": "test accuracy (%)", "real_spikes": "accuracy by real spikes (%)"}
    rows, folds = [], len(report.spike_accuracy)
    for key, (_, accuracy, sd, lead) in report._scores.items():
        baseline = f"the {key.replace('_', ' ')} baseline"
        row = measured(names.get(key, f"accuracy of {baseline} (%)"), 100 * accuracy)
        rows.append(replace(row, sd=100 * sd, n=folds))
        if lead:
            rows.append(
                replace(measured(f"lead over {baseline} (points)", 100 * lead.share), n=folds, p=lead.p)
            )
    return [
        *rows,
        replace(measured("balanced accuracy (%)", 100 * report.balanced_accuracy), p=report.p_value),
        measured("chance (%)", 100 * report.chance),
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
