"""Receiving a model, finding its `Spiking` values, and checking it against NEURON's run of the original."""

from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import asdict
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np

from dendlearn.cell.cell import Cell, membrane_of
from dendlearn.cell.files import imported_cell
from dendlearn.cell.imported import ImportedModel
from dendlearn.cell.regions import with_regions
from dendlearn.cell.synapses import NO_SYNAPSES
from dendlearn.inputs.stimuli import Step
from dendlearn.simulators.firing import blocking_cure, measure_firing, still_spikes
from dendlearn.simulators.importing.agreement import compare_traces, describe_agreement, nudge_needed
from dendlearn.simulators.importing.processes import ModelProcess
from dendlearn.simulators.importing.settings import DURATION, START, STOP, ImportSettings
from dendlearn.simulators.methods import obstacle_to_adaptive
from dendlearn.simulators.rehearsal import rehearse
from dendlearn.simulators.simulation import Trace, simulate
from dendlearn.support.ahead import compiled_ahead
from dendlearn.support.errors import InputError, SimulationError, warn
from dendlearn.support.progress import activity
from dendlearn.support.workers import worker_count

_RHEOBASES = (1.5, 2, 3, 4, 6, 8, 1.25, 1.1)  # the steps that are tried, in the order of preference
_SEVERAL = 5  # spikes
_WITHOUT_RHEOBASE = 0.01  # nA
_NUDGES = {"float64": 1e-12, "float32": 1e-5}  # of the step's current: about what rounding adds up to
# NEURON's derivimplicit stops at a relative change of 1e-6, with a Jacobian that may be 5% out of date. That can
# leave a state wrong by 5e-8, which this nudge covers with the comparison's margin.
_NEWTON_NUDGE = 1e-9
_NEEDED_SOON = ("dendlearn.simulators.solver.simulator", "scipy.signal")  # and loaded while the script runs


@contextmanager
def solvers_ahead() -> Iterator[dict[str, Callable[[], None]]]:
    """On a new machine they are compiled while the model is. This yields the `waits` of `receive_model`."""
    rehearsals = {"adaptive": partial(rehearse, method="adaptive")}  # the slowest first
    rehearsals |= {one: partial(rehearse, precision=one) for one in ("float32", "float64")}
    with compiled_ahead("import", list(rehearsals.values()), worker_count(None)) as waits:
        yield dict(zip(rehearsals, waits, strict=True))


def receive_model(
    process: ModelProcess, settings: ImportSettings, waits: Mapping[str, Callable[[], None]]
) -> ImportedModel:
    """With its `Spiking` values, and what the check found. One that differs from the original is refused.

    `waits` return once the solver of that method or precision is compiled.
    """
    with activity(f"Reading {process.name} in NEURON"):
        for module in _NEEDED_SOON:
            import_module(module)
        model = with_regions(process.receive(), settings.regions)
    if (current := settings.check_current) is not None:
        process.send(current)  # NEURON runs while we do
    waits["adaptive"]()
    waits["float32"]()
    firing = measure_firing(imported_cell(model, synapses=NO_SYNAPSES), settings.spiking)
    model = model.replaced(spiking=asdict(firing.spiking)).as_measured(model.document["dt"], settings.spiking)
    cell, rheobase = imported_cell(model, synapses=NO_SYNAPSES), firing.rheobase
    if rheobase is None:
        warn("No current step makes the cell spike, so it can be simulated but not trained.")
    elif rheobase == 0:
        warn(
            "The cell fires without input. It has no rest, so training starts each trial just after a spike."
        )
    if not firing.is_blocked:
        warn(f"{still_spikes(cell)}, so it can be simulated but not trained. {blocking_cure(cell)}")
    if current is None:
        process.send(current := _spiking_current(cell, rheobase) if rheobase else _WITHOUT_RHEOBASE)
    waits["float64"]()
    check = {"current_nA": current, "rheobase_nA": rheobase and float(f"{rheobase:.3g}")}
    return model.replaced(check=check | _comparison(process, cell, current, settings.allow_mismatch))


def _comparison(process: ModelProcess, cell: Cell, current: float, allow_mismatch: bool) -> dict[str, Any]:
    """Of both simulators under a step of so many nA, by precision. NEURON is running already."""
    run, found = partial(simulate, cell, duration=DURATION, stimuli=[Step(START, STOP, current)]), {}

    def receive(description: str) -> tuple[Trace, str]:
        with activity(description) as show:
            soma, cure = process.receive(show)
        time = np.arange(len(soma)) * cell.biophysics.dt
        return Trace(time, np.array(soma), {}, cell.spiking.threshold), cure

    with activity("Checking the cell against NEURON"), ThreadPoolExecutor(len(_NUDGES)) as threads:
        ours = {precision: threads.submit(run, precision=precision) for precision in _NUDGES}
        theirs, cure = receive("Running the check in NEURON")
        for precision, pending in ours.items():
            found[precision] = compare_traces(trace := pending.result(), theirs, precision)
            if not found[precision]["agrees"]:
                nudge = _nudge(cell, precision) * max(abs(current), _WITHOUT_RHEOBASE)
                process.send((current, nudge, nudge_needed(trace, theirs, precision)))
                nudged, _ = receive("Running it again with a nudge")
                found[precision] = compare_traces(trace, theirs, precision, nudged)
            if not (found[precision]["agrees"] or allow_mismatch):
                raise _mismatch(found[precision], precision, current, cure)
    return found


def _nudge(cell: Cell, precision: str) -> float:
    """The size of the errors to expect, as a share of the step's current."""
    is_iterated = any(group.equations().has_nonlinear_derivimplicit for group in membrane_of(cell).groups)
    return max(_NUDGES[precision], _NEWTON_NUDGE * is_iterated)


@activity("Choosing a current step for the check")
def _spiking_current(cell: Cell, rheobase: float) -> float:
    """The first that gives several spikes, or else the one that gives most."""
    method, counts = "reference" if obstacle_to_adaptive(cell) else "adaptive", dict[float, int]()
    currents = [float(f"{factor * rheobase:.2g}") for factor in _RHEOBASES]
    with suppress(SimulationError):  # a mechanism may hold only for weaker currents
        for current in currents:
            trace = simulate(cell, duration=STOP, stimuli=[Step(START, STOP, current)], method=method)
            counts[current] = len(trace.spike_times)
            if counts[current] >= _SEVERAL:
                break
    return max(counts, key=counts.__getitem__, default=currents[0])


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
