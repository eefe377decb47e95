"""Giving a newly read model its `Spiking` values."""

from dataclasses import asdict
from typing import Any

from dendlearn.cell.cell_file import imported_cell
from dendlearn.cell.imported import ImportedModel
from dendlearn.cell.measured import as_measured
from dendlearn.cell.synapses import NO_SYNAPSES
from dendlearn.simulators.firing import blocking_cure, measure_firing, still_spikes
from dendlearn.support.errors import warn


def with_firing(model: ImportedModel, **given: Any) -> tuple[ImportedModel, float | None]:
    """With the values that are not given found from the cell, and its rheobase in nA if it fires."""
    given = {name: value for name, value in given.items() if value is not None}
    firing = measure_firing(imported_cell(model, synapses=NO_SYNAPSES), given)
    model = as_measured(model.with_spiking(**asdict(firing.spiking)), model.document["dt"], given)
    if firing.rheobase is None:
        warn("No current step makes the cell spike, so it can be simulated but not trained.")
    elif firing.rheobase == 0:
        warn(
            "The cell fires without input. It has no rest, so training starts each trial just after a spike."
        )
    if not firing.is_blocked:
        cell = imported_cell(model, synapses=NO_SYNAPSES)
        warn(f"{still_spikes(cell)}, so it can be simulated but not trained. {blocking_cure(cell)}")
    return model, firing.rheobase
