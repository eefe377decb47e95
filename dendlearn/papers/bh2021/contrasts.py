"""Comparing the (+) and (−) patterns of several trained models."""

from collections.abc import Callable, Mapping

from dendlearn.analysis.reports.findings import Row, claimed, tested
from dendlearn.analysis.statistics import by_label
from dendlearn.support.arrays import Floats
from dendlearn.training.run import Run

Contrasts = dict[str, tuple[Floats, Floats]]


def contrasts(
    runs: Mapping[str, Run], analysis: Callable[[Run], Mapping[str, Floats]], suffix: str = ""
) -> Contrasts:
    """By "model, key", for the keys of the analysis that end in `suffix`, which is dropped."""
    return {
        f"{name}, {key.removesuffix(suffix)}": by_label(values, run.labels)
        for name, run in runs.items()
        for key, values in analysis(run).items()
        if key.endswith(suffix)
    }


def differences(what: str, found: Contrasts, side: Callable[[str], str | None]) -> list[Row]:
    """Of (+) less (−), with the paper's claim if it makes one."""
    rows = []
    for name, (plus, minus) in found.items():
        title, claim = f"{what}, (+) − (−): {name}", side(name)
        rows.append(claimed(title, plus - minus, claim) if claim else tested(title, plus - minus))
    return rows


def is_supralinear(name: str) -> bool:
    return name.endswith("basal") and "passive" not in name
