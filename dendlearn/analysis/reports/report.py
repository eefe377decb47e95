"""What the dendrites of any run learned, as a page."""

import json
import os
from dataclasses import asdict
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from dendlearn.analysis.explorer.exploring import explorer_contents
from dendlearn.analysis.explorer.responses import rehearse
from dendlearn.analysis.reports import captions
from dendlearn.analysis.reports.result import PAGE, Report
from dendlearn.analysis.reports.sections import sections_of
from dendlearn.cell.cell import detailed
from dendlearn.plots.dark import picture
from dendlearn.plots.page import command_line, format_page
from dendlearn.plots.style import svg
from dendlearn.plots.viewer.markup import viewer_part
from dendlearn.support.ahead import compiled_ahead
from dendlearn.support.arguments import validated
from dendlearn.support.output import require_free, write_new
from dendlearn.support.progress import progress_bar
from dendlearn.support.text import StrPath
from dendlearn.support.workers import worker_count
from dendlearn.training.cell_kinds import kind_of
from dendlearn.training.run import Run, run_title
from dendlearn.training.store.checksums import RESULT
from dendlearn.training.store.opening import load_run

FORMAT_VERSION = 1
_USUAL_SECTIONS = 8


@validated
def report(run: Run | StrPath, out: StrPath, *, workers: int | None = None, progress: bool = False) -> Report:
    """Write a page that explains what a run's cell learned, and lets you watch it at work.

    The page, index.html, needs no other file and no network. It holds the explorer that `explore` gives, and every
    analysis that applies to the run. Beside it are each figure as PNG and SVG, and the numbers as result.json.

    Args:
        run: A run of `train` or `fit`, or its folder.
        out: The folder to write. An earlier report there is never replaced.
        workers: How many cores to use. The default is all of them.
        progress: Whether to show a progress bar.

    Example:
        >>> run = dl.train(dl.ReducedCell("schiess"), dl.FeatureBinding(), replicates=1, epochs=1, test_trials=1)
        >>> done = dl.report(run, "report")
        >>> done.page.name, done.rows[0]["name"]
        ('index.html', 'test accuracy (%)')
    """
    invitation, command = _how_to_repeat(run, Path(out))
    run = run if isinstance(run, Run) else load_run(run)
    cores, has_explorer = worker_count(workers), kind_of(run.cell).has_morphology
    require_free(out, (RESULT, PAGE))
    files: dict[str, str | bytes] = {}
    sections: list[dict[str, Any]] = []
    rows, tests = [], ""
    rehearsals = [partial(rehearse, detailed(run.cell))] if has_explorer else []
    with (
        progress_bar("Analysing", _USUAL_SECTIONS, progress) as advance,
        compiled_ahead("explorer", rehearsals, cores) as waits,
        threadpool_limits(1),  # on such small matrices, further threads only get in the workers' way
    ):
        for name, caption, findings, found, tables, about_p in sections_of(run, workers):
            files[f"{name}.svg"] = svg(findings.figure)
            shown = picture(findings.figure)
            files[f"{name}.png"] = shown.light
            own = [asdict(row) for row in findings.rows]
            parts = {"figures": [shown], "rows": [] if tables else own, "found": found, "tables": tables}
            sections.append(caption._asdict() | parts)
            rows += own
            tests = about_p if any(row.p is not None for row in findings.rows) else tests
            advance(len(sections) < _USUAL_SECTIONS)
        left = max(_USUAL_SECTIONS - len(sections), 1)
        if has_explorer:
            waits[0]()
            as_text = sum(len(b"".join(both)) for one in sections for both in one["figures"]) * 4 // 3
            sections.insert(0, _explorer(run, workers, as_text))
        advance(left)
    note = f"{tests} {invitation}".lstrip()
    files[PAGE] = format_page(run_title(run), note, command, sections, opening=run._paragraphs())
    result = {"format": "dendlearn-report", "version": FORMAT_VERSION, "rows": rows} | run._json()
    files[RESULT] = json.dumps(result, indent=1) + "\n"
    write_new(out, files)
    return Report(rows, Path(out) / PAGE)


def _how_to_repeat(run: Run | StrPath, out: Path) -> tuple[str, str]:
    """It works from any directory, and names a new folder, since a report is never replaced."""
    folders = (out.resolve() / f"again-{number}" for number in count(1))
    again = next(folder for folder in folders if not os.path.lexists(folder))
    if isinstance(run, Run):
        call = f"import dendlearn as dl\ndl.report(run, {str(again)!r})"
        return "With the same run in Python, this makes the page again in a new folder:", call
    command = command_line("report", Path(run).resolve(), out=again)
    return "This command makes the page again in a new folder:", command


def _explorer(run: Run, workers: int | None, taken: int) -> dict[str, Any]:
    contents = explorer_contents(run, None, None, workers, taken)
    caption = captions.EXPLORER if contents["replicates"][0]["patterns"] else captions.WEIGHTS_IN_3D
    return caption._asdict() | {"viewer": viewer_part(contents), "figures": [], "rows": []}
