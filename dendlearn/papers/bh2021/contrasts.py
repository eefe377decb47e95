"""Comparing the (+) and (−) patterns of several trained models."""

from collections.abc import Callable, Mapping

from dendlearn.analysis.reports.findings import Row, claimed, tested
from dendlearn.analysis.statistics import by_label
from dendlearn.papers.figure import Rows
from dendlearn.support.arrays import Floats
from dendlearn.training.run import Run

Contrasts = dict[str, tuple[Floats, Floats]]


def contrasts(runs: Mapping[str, Run], analysis: Callable[[Run], Mapping[str, Floats]]) -> Contrasts:
    """By "model, key", for each key of the analysis."""
    return {
        f"{name}, {key}": by_label(values, run.labels)
        for name, run in runs.items()
        for key, values in analysis(run).items()
    }


def ending_in(suffix: str, found: Contrasts) -> Contrasts:
    """Those whose names end in `suffix`, which is dropped."""
    return {name.removesuffix(suffix): pair for name, pair in found.items() if name.endswith(suffix)}


def claimed_if(name: str, replicates: Floats, side: str | None) -> Row:
    """Tested against 0, and judged only if the paper claims a `side`."""
    return claimed(name, replicates, side) if side else tested(name, replicates)


def differences(what: str, found: Contrasts, side: Callable[[str], str | None]) -> Rows:
    for name, (plus, minus) in found.items():
        yield claimed_if(f"{what}, (+) − (−): {name}", plus - minus, side(name))


def is_supralinear(name: str) -> bool:
    return name.endswith("basal") and "passive" not in name
