"""The figures and numbers of a report: every analysis that applies to a run."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import singledispatch
from typing import NamedTuple

import numpy as np

from dendlearn.analysis.cell_figure import draw_cell
from dendlearn.analysis.profiles import MAX_PREDICTED, PROFILES, label_predictability, profile_correlations
from dendlearn.analysis.reports import captions
from dendlearn.analysis.reports.findings import Findings, measured
from dendlearn.analysis.responses import response_correlations, summation
from dendlearn.analysis.statistics import by_label, family_wise
from dendlearn.cell.cell import detailed
from dendlearn.inputs.tasks.binding import with_features
from dendlearn.plots.panels import contrast
from dendlearn.plots.style import new_figure
from dendlearn.plots.tables import Table
from dendlearn.support.arrays import Floats
from dendlearn.support.progress import activity
from dendlearn.training.cell_kinds import kind_of
from dendlearn.training.decoding.fits import Fit
from dendlearn.training.run import Run, draw_run, training_of


class Section(NamedTuple):
    name: str  # of its files
    caption: captions.Caption
    findings: Findings
    found: str = ""  # in this run
    tables: Sequence[Table] = ()  # which the page shows in place of the rows
    tests: str = captions.TESTS  # what the p of a row means


class _Contrast(NamedTuple):
    plus: Floats  # each replicate's mean over its (+) patterns
    minus: Floats
    p: float


def sections_of(run: Run, workers: int | None) -> Iterator[Section]:
    yield _learning(run)
    if not kind_of(run.cell).has_morphology:
        return
    for number, label in enumerate(run._neurons.names):
        figure = draw_cell(detailed(run.cell), run._neurons.weights[-1, number], managed=False)
        yield Section(f"weights-{number}" if number else "weights", captions.weights(label), Findings(figure))
    if not with_features(run._patterns):
        return
    method = training_of(run).method or "reference"
    with activity("Simulating the responses to features"):
        analyses = {
            "summation": summation(run, method=method, workers=workers),
            "responses": response_correlations(run, method=method, workers=workers),
        }
    analyses |= {profile: profile_correlations(run, profile) for profile in PROFILES}
    contrasts = _contrasts(run, analyses)
    ratios = _drawn(run, contrasts["summation"], "Peak of a pair ÷ peak of the sum", 1)
    yield Section("summation", captions.SUMMATION, *ratios)
    correlations = _drawn(run, contrasts["responses"], "Correlation of responses")
    yield Section("responses", captions.RESPONSES, *correlations)
    for profile in PROFILES:
        if contrasts[profile]:
            findings, words = _drawn(run, contrasts[profile], f"{profile.capitalize()} correlation")
            if run.labels.size <= MAX_PREDICTED:
                predicted = 100 * label_predictability(run, profile)
                findings.rows.append(measured(f"labels predicted from {profile} correlations (%)", predicted))
            yield Section(profile, captions.overlap(profile), findings, words)


@singledispatch
def _learning(run: Run) -> Section:
    rows = [measured("test accuracy (%)", 100 * run.accuracy)]
    return Section("learning", captions.LEARNING, Findings(draw_run(run, managed=False), rows))


@_learning.register
def _decoding(fit: Fit) -> Section:
    names = {"neurons": "test accuracy (%)", "real_spikes": "accuracy by real spikes (%)"}
    report, rows, folds = fit.decoding, [], len(fit.accuracy)
    for key, score in report._scores.items():
        baseline = f"the {key.replace('_', ' ')} baseline"
        row = measured(names.get(key, f"accuracy of {baseline} (%)"), 100 * score.accuracy)
        rows.append(replace(row, sd=100 * score.sd, n=folds))
        if score.lead:
            row = measured(f"lead over {baseline} (points)", 100 * score.lead.share)
            rows.append(replace(row, n=folds, p=score.lead.p))
    rows.append(replace(measured("balanced accuracy (%)", 100 * report.balanced_accuracy), p=report.p_value))
    findings = Findings(draw_run(fit, managed=False), [*rows, measured("chance (%)", 100 * report.chance)])
    return Section("learning", captions.DECODING, findings, "", fit._shown_tables(), captions.DECODING_TESTS)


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
    pairs = {f"{run.cell.model}, {name}": (one.plus, one.minus) for name, one in found.items()}
    contrast(panel, pairs, what, level)
    rows = {
        name: replace(measured(f"{what}, (+) − (−): {name}", one.plus - one.minus), p=one.p)
        for name, one in found.items()
    }
    return Findings(figure, list(rows.values())), captions.differences_in_words(rows)
