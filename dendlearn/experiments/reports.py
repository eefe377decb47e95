"""What the dendrites of any run learned, as a page."""

import json
from collections.abc import Iterator
from dataclasses import asdict, replace
from pathlib import Path

from dendlearn.analysis.profiles import MAX_PREDICTED, PROFILES, label_predictability, profile_correlations
from dendlearn.analysis.responses import response_correlations, summation
from dendlearn.analysis.statistics import by_label
from dendlearn.cell.cell import detailed
from dendlearn.experiments.findings import Findings, measured, tested
from dendlearn.experiments.reproduction import PAGE, Report
from dendlearn.inputs.binding_patterns import with_features
from dendlearn.plots.morphology import draw_cell
from dendlearn.plots.page import command_line, format_page
from dendlearn.plots.panels import contrast
from dendlearn.plots.style import new_figure, png, svg
from dendlearn.store.checksums import RESULT
from dendlearn.store.opening import load_run
from dendlearn.support.arguments import public
from dendlearn.support.arrays import Floats
from dendlearn.support.output import require_free, write_new
from dendlearn.support.progress import progress_bar
from dendlearn.support.text import StrPath
from dendlearn.support.workers import worker_count
from dendlearn.training.cell_kinds import kind_of
from dendlearn.training.run import Run, draw_run, run_title

FORMAT_VERSION = 1
_MOST_SECTIONS = 7
_MOST_NEURONS = 12  # of a fit with one for each class


@public
def report(run: Run | StrPath, out: StrPath, *, workers: int | None = None, progress: bool = False) -> Report:
    """Write every analysis that applies to a run, or to a run's folder, as figures, result.json and index.html."""
    command = command_line("report", "RUN" if isinstance(run, Run) else run, out=out)
    run = run if isinstance(run, Run) else load_run(run)
    worker_count(workers)
    require_free(out, (RESULT, PAGE))
    files: dict[str, str | bytes] = {}
    sections, rows = [], []
    with progress_bar("Analysing", _MOST_SECTIONS, progress) as advance:
        for name, title, findings in _sections(run, workers):
            files |= {f"{name}.png": png(findings.figure), f"{name}.svg": svg(findings.figure)}
            own = [asdict(row) for row in findings.rows]
            sections.append({"title": title, "figures": [files[f"{name}.png"]], "rows": own})
            rows += own
            advance(1)
        advance(max(_MOST_SECTIONS - len(sections), 0))
    title = run_title(run)
    note = "Each p is from a two-tailed Wilcoxon signed-rank test over replicates. To repeat this:"
    if run.decoding:
        shuffled = "The balanced accuracy's p is from shuffling the answers. Each other p"
        note = " ".join([*run.decoding.doubts, note.replace("Each p", shuffled)])
    files[PAGE] = format_page(title, note, command, sections)
    files[RESULT] = (
        json.dumps({"format": "dendlearn-report", "version": FORMAT_VERSION, "rows": rows}, indent=1) + "\n"
    )
    write_new(out, files)
    return Report(rows, Path(out) / PAGE)


def _sections(run: Run, workers: int | None) -> Iterator[tuple[str, str, Findings]]:
    rows = [measured("test accuracy (%)", 100 * run.accuracy)]
    if decoding := run.decoding:
        rows += [
            measured("accuracy by real spikes (%)", 100 * decoding.spike_accuracy),
            replace(measured("balanced accuracy (%)", 100 * decoding.balanced_accuracy), p=decoding.p_value),
            measured("chance (%)", 100 * decoding.chance),
        ]
    for name, accuracy in run.baselines.items():
        rows.append(
            tested(
                f"lead over the {name.replace('_', ' ')} baseline (points)", 100 * (run.accuracy - accuracy)
            )
        )
    yield "learning", "Learning", Findings(draw_run(run, managed=False), rows)
    if not kind_of(run.cell).has_morphology:
        return
    if decoding and run._per_class:
        for number, label in enumerate(decoding.classes[:_MOST_NEURONS].tolist()):
            figure = draw_cell(detailed(run.cell), decoding.weights[-1, number], managed=False)
            name = "weights" if number == 0 else f"weights-{number}"
            yield name, f"The weights of the neuron for {label}, from all trials", Findings(figure)
        return
    yield (
        "weights",
        "The last replicate's weights",
        Findings(draw_cell(detailed(run.cell), run.weights[-1], managed=False)),
    )
    if not with_features(run._patterns):
        return
    found = summation(run, workers=workers)
    yield "summation", "Summation of pairs", _contrasts(run, found, "Peak of a pair ÷ peak of the sum", 1)
    found = response_correlations(run, workers=workers)
    yield "responses", "Alignment of responses", _contrasts(run, found, "Correlation of responses")
    for profile in PROFILES:
        if found := profile_correlations(run, profile):
            findings = _contrasts(run, found, f"{profile.capitalize()} correlation")
            if run.labels.size <= MAX_PREDICTED:
                predicted = 100 * label_predictability(run, profile)
                findings.rows.append(measured(f"labels predicted from {profile} correlations (%)", predicted))
            yield (
                profile,
                f"{profile.capitalize()} overlap of excitation (EE), and of it with inhibition (EI)",
                findings,
            )


def _contrasts(run: Run, found: dict[str, Floats], what: str, level: float = 0.0) -> Findings:
    pairs = {name: by_label(values, run.labels) for name, values in found.items()}
    figure, (panel,) = new_figure("", [1.8 + 1.1 * len(pairs)], managed=False)
    contrast(panel, {f"{run.cell.model}, {name}": pair for name, pair in pairs.items()}, what, level)
    return Findings(
        figure, [tested(f"{what}, (+) − (−): {name}", plus - minus) for name, (plus, minus) in pairs.items()]
    )
