"""Receiving a model, and checking it against NEURON's run of the original."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dendlearn.cell.biophysics import TIME_STEPS
from dendlearn.cell.cell import Cell, membrane_of
from dendlearn.cell.cell_file import imported_cell
from dendlearn.cell.imported import ImportedModel
from dendlearn.cell.regions import with_regions
from dendlearn.cell.synapses import NO_SYNAPSES
from dendlearn.inputs.stimuli import MAX_CURRENT, Step
from dendlearn.simulators.importing.agreement import (
    DURATION,
    NEWTON_NUDGE,
    NUDGES,
    START,
    STOP,
    compare_traces,
    describe_agreement,
)
from dendlearn.simulators.importing.conversation import Conversation
from dendlearn.simulators.importing.firing import with_firing
from dendlearn.simulators.simulation import Trace, simulate
from dendlearn.support.arguments import require_number
from dendlearn.support.errors import InputError, SimulationError

_RHEOBASES = (1.5, 2, 3, 4, 6, 8, 1.25, 1.1)  # the steps that are tried, in the order of preference
_SEVERAL = 5  # spikes
_WITHOUT_RHEOBASE = 0.01  # nA
_LIMITS: dict[str, tuple[float, float, str]] = {
    "v_init": (-200, 100, "mV"),
    "celsius": (-20, 100, "°C"),
    "dt": TIME_STEPS,
    "check_current": (-MAX_CURRENT, MAX_CURRENT, "nA"),
    "timeout": (0.1, 1e6, "s"),
}


def require_limits(**numbers: float | None) -> None:
    for name, value in numbers.items():
        if value is not None:
            require_number(name, value, *_LIMITS[name])


def checked_model(
    process: Conversation,
    regions: Any,
    spiking: Mapping[str, Any],
    current: float | None,
    allow_mismatch: bool,
) -> ImportedModel:
    """With its `Spiking` values, and what the check found. One that differs from the original is refused."""
    model, rheobase = with_firing(with_regions(ImportedModel(process.receive()["model"]), regions), **spiking)
    cell = imported_cell(model, synapses=NO_SYNAPSES)
    if current is None:
        current = _spiking_current(cell, rheobase) if rheobase else _WITHOUT_RHEOBASE
    process.send({"current": current})
    step = [Step(START, STOP, current)]
    ours = {one: simulate(cell, duration=DURATION, stimuli=step, precision=one) for one in NUDGES}
    answer = process.receive()
    check: dict[str, Any] = {"current_nA": current, "rheobase_nA": rheobase and float(f"{rheobase:.3g}")}

    def as_trace(soma: list[float]) -> Trace:
        return Trace(ours["float64"].time, np.array(soma), {}, model.spiking.threshold)

    for precision, trace in ours.items():
        found = compare_traces(trace, as_trace(answer["soma"]), precision)
        if not found["agrees"]:
            nudge = _nudge(cell, precision) * max(abs(current), _WITHOUT_RHEOBASE)
            process.send({"current": current, "nudge": nudge})
            found = compare_traces(
                trace, as_trace(answer["soma"]), precision, as_trace(process.receive()["soma"])
            )
        if not (found["agrees"] or allow_mismatch):
            raise _mismatch(found, precision, current, answer["cure"])
        check[precision] = found
    return ImportedModel({**model.document, "check": check})


def _nudge(cell: Cell, precision: str) -> float:
    """The size of the errors to expect, as a share of the step's current."""
    is_iterated = any(group.equations().has_nonlinear_derivimplicit for group in membrane_of(cell).groups)
    return max(NUDGES[precision], NEWTON_NUDGE * is_iterated)


def _spiking_current(cell: Cell, rheobase: float) -> float:
    """The first that gives several spikes, or else the one that gives most."""
    currents = [float(f"{factor * rheobase:.2g}") for factor in _RHEOBASES]
    try:
        traces = simulate(cell, duration=STOP, stimuli=[[Step(START, STOP, one)] for one in currents])
    except SimulationError:  # a mechanism may hold only for weaker currents
        return currents[0]
    return currents[int(np.argmax([min(len(trace.spike_times), _SEVERAL) for trace in traces]))]


def _mismatch(found: dict[str, Any], precision: str, current: float, cure: str) -> InputError:
    if precision == "float32":
        cure = "It is right in float64, so a mechanism loses its accuracy in float32, which training uses."
    elif not cure:
        cure = (
            "The usual cause is a script that acts on the cell while it runs, through advance(), an event or "
            "Vector.play. Take that out of the script, or undo it with --run."
        )
    return InputError(
        f"The imported cell differs from NEURON's run of the model, so it was not kept. Under a step of "
        f"{current:g} nA in {precision}: {describe_agreement(found)}.\n{cure}\n"
        "To keep the cell although it differs, give --allow-mismatch, or in Python allow_mismatch=True."
    )
