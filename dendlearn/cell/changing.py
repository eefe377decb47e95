"""Biophysics with new values for some parameters."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from dendlearn.cell.biophysics import Biophysics
from dendlearn.cell.imported import ImportedModel
from dendlearn.cell.imported_shape import by_section, leak_reversal
from dendlearn.cell.measured import before_change
from dendlearn.support.arrays import Floats


def changed_biophysics(biophysics: Biophysics, values: Mapping[str, Floats]) -> Biophysics:
    """`values` are as the membrane holds them: by compartment, or one number for a GLOBAL."""
    if biophysics.imported:
        model = _changed_model(before_change(biophysics.imported, biophysics.dt), values)
        return replace(biophysics, imported=model, rest=leak_reversal(model))
    tuned = dict(biophysics.tuned) | {name: tuple(row.tolist()) for name, row in values.items()}
    return replace(biophysics, tuned=tuple(tuned.items()), spiking=None)


def _changed_model(model: ImportedModel, values: Mapping[str, Floats]) -> ImportedModel:
    shared = {name: float(value) for name, value in values.items() if not np.ndim(value)}
    sections: list[dict[str, Any]] = [one | {"values": dict(one["values"])} for one in model.sections]
    for name in values.keys() - shared.keys():
        for section, row in zip(sections, by_section(model, values[name]), strict=True):
            if name == "Ra":
                factor, section["Ra"] = row[0] / section["Ra"], row[0]
                section["resistance"] = [factor * resistance for resistance in section["resistance"]]
            elif name in section["values"]:
                section["values"][name] = row[0] if len(set(row)) == 1 else row
    return ImportedModel(
        {**model.document, "globals": model.document["globals"] | shared, "sections": sections}
    )
