"""Checking a user's spikes, stimuli, weights and duration, and making trials of them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dendlearn.cell.cell import Cell, membrane_of
from dendlearn.cell.parameters import NewValue, checked_changes
from dendlearn.cell.synapses import weights_or_own
from dendlearn.inputs.spikes import Spikes, synapse_rows
from dendlearn.inputs.stimuli import Stimulus
from dendlearn.simulators.protocol import Injection, Trial
from dendlearn.simulators.settings import Sites
from dendlearn.simulators.state import (
    NO_SPIKES,
    CellState,
    Given,
    cell_key,
    current_after,
    spikes_after,
    vector_of,
)
from dendlearn.support.arguments import check, require_number
from dendlearn.support.arrays import Floats
from dendlearn.support.errors import InputError, require_choice
from dendlearn.support.steps import nearest_step

MAX_STEPS = 10_000_000
MAX_SAMPLES = 250_000_000  # of voltage in one result, or of injected current in one call

Probe = tuple[int, float, str]  # a section, a position along it, and a variable's name
Stimuli = Sequence[Stimulus] | Sequence[Sequence[Stimulus]]  # for every trial, or a list for each
Changes = Mapping[str, NewValue] | Sequence[Mapping[str, NewValue]]  # likewise
Starts = CellState | Sequence[CellState]  # likewise


def is_batch(spikes: object, stimuli: object, parameters: object = None, start: object = None) -> bool:
    """Whether any is given trial by trial."""
    return _is_by_trial(stimuli) or any(isinstance(one, Sequence) for one in (spikes, parameters, start))


def _is_by_trial(stimuli: object) -> bool:
    return isinstance(stimuli, Sequence) and any(isinstance(one, list | tuple) for one in stimuli)


def make_trials(
    cell: Cell,
    spikes: Spikes | Sequence[Spikes | None] | None,
    duration: float,
    weights: ArrayLike | None,
    stimuli: Stimuli = (),
    name: str = "duration",
    *,
    start: Starts | bool = True,
    parameters: Changes | None = None,
) -> list[Trial]:
    """Each input is given once for all trials, or for each trial. A `start` that is no state says whether to settle."""
    dt, is_numbered = cell.biophysics.dt, is_batch(spikes, stimuli, parameters, start)
    require_number(name, duration, dt, MAX_STEPS * dt, "ms")
    inputs = {
        "spikes": _spikes(spikes, name),
        "stimuli": _stimuli(() if stimuli is None else stimuli),
        "parameters": _changes(cell, parameters),
        "start states": None if isinstance(start, bool) else _states(cell, start),
    }
    counts = {what: len(one) for what, one in inputs.items() if isinstance(one, list)} or {"": 1}
    (first, count), *others = counts.items()
    for what, other in others:
        if other != count:
            raise InputError(f"There are {first} for {count} trials, but {what} for {other}.")
    columns: list[Any] = [one if isinstance(one, list) else [one] * count for one in inputs.values()]
    injections, trials = _injections(cell, columns[1], columns[3], duration), []
    columns += [weights_or_own(cell.synapses, weights, trials=count), injections]
    for number, (own, currents, changes, state, row, injection) in enumerate(zip(*columns, strict=True)):
        ids, times = spikes_after(state, own, dt) if state else (own.synapse, own.time)
        trial = Trial(
            synapse_rows(ids, cell.synapses.ids),
            times,
            row,
            duration,
            injection=injection,
            fresh=start is False,
            start=state,
            parameters=changes,
            number=number if is_numbered else None,
            given=Given(own, currents),
        )
        trials.append(trial)
    return trials


def starting_from(start: Starts | None, settled: bool) -> Starts | bool:
    if start is None:
        return bool(settled)
    check("start", start, Starts)
    if settled:
        raise InputError("A trial starts either from a state or from the settled rest. Leave out settled.")
    return start


# Each of the next four gives a list if there is one for each trial.


def _spikes(spikes: Any, name: str) -> Spikes | list[Spikes]:
    if isinstance(spikes, Spikes | None):
        return spikes or NO_SPIKES
    if not (isinstance(spikes, Sequence) and spikes and all(isinstance(s, Spikes | None) for s in spikes)):
        raise InputError(
            "spikes must be a dendlearn.Spikes, or a list of one or more. "
            f"To run without any, leave them out and name the {name}, as in {name}=300."
        )
    return [one or NO_SPIKES for one in spikes]


def _stimuli(stimuli: Any) -> tuple[Stimulus, ...] | list[tuple[Stimulus, ...]]:
    lists = stimuli if _is_by_trial(stimuli) else [stimuli]
    if not all(isinstance(own, Sequence) and all(isinstance(one, Stimulus) for one in own) for own in lists):
        raise InputError(
            "stimuli must be a list of dendlearn.Step and dendlearn.Waveform, or one such list for each trial."
        )
    return list(map(tuple, stimuli)) if lists is stimuli else tuple(stimuli)


def _changes(cell: Cell, parameters: Any) -> dict[str, Floats] | list[dict[str, Floats]] | None:
    if not isinstance(parameters, list | tuple):
        return None if parameters is None else checked_changes(cell.parameters, parameters)
    if not parameters:
        raise InputError(
            "parameters must be a dict for all trials, or a list with a dict for each of one or more."
        )
    changes = []
    for number, own in enumerate(parameters):
        try:
            changes.append(checked_changes(cell.parameters, own))
        except InputError as error:
            raise type(error)(f"Trial {number}: {error}") from None
    return changes


def _states(cell: Cell, start: Starts) -> CellState | list[CellState]:
    states = [start] if isinstance(start, CellState) else list(start)
    if not states:
        raise InputError("start must be a state for all trials, or a list with one for each of one or more.")
    if {vector_of(one).cell for one in states} != {cell_key(cell)}:
        raise InputError(
            "start is the state of another cell, whose morphology, model, biophysics or synapses differ. "
            "To change values from there on, give the same cell with weights=... or parameters=..."
        )
    return start if isinstance(start, CellState) else states


def _injections(
    cell: Cell, stimuli: Sequence[Sequence[Stimulus]], states: Sequence[CellState | None], duration: float
) -> list[Injection | None]:
    """Trials with the same stimuli and start share theirs."""
    dt, pairs = cell.biophysics.dt, list(zip(stimuli, states, strict=True))
    places = {
        pair: [int(cell.compartments.at(*one.site)) for one in pair[0]] for pair in dict.fromkeys(pairs)
    }
    steps, injections = int(nearest_step(duration, dt)), {}
    _require_within_limit("stimuli", steps * sum(len(set(own)) for own in places.values()))
    for (own, state), compartments in places.items():
        distinct, rows = np.unique(np.array(compartments, np.int64), return_inverse=True)
        current = np.zeros((len(distinct), steps))
        for stimulus, row in zip(own, rows, strict=True):
            current[row] += current_after(state, stimulus, steps, dt)
        injections[own, state] = Injection(distinct, current) if own else None
    return [injections[pair] for pair in pairs]


def sites_of(cell: Cell, record: Sequence[Sequence[Any]]) -> Sites:
    if not len(record):
        raise InputError("record must name one site or more, such as [(0, 0.5)] for the soma.")
    if wrong := [site for site in record if len(site) not in (2, 3)]:
        raise InputError(f"record takes a list of (section, x) or (section, x, name), not {wrong[0]!r}.")
    compartments = cell.compartments.at([site[0] for site in record], [site[1] for site in record])
    names = [site[2] if len(site) == 3 else "v" for site in record]
    for site, compartment, name in zip(record, compartments, names, strict=True):
        groups = (one for one in membrane_of(cell).groups if name != "v" and compartment in one.compartments)
        require_choice(
            f"A variable of section {site[0]}", name, ["v", *(n for one in groups for n in one.variables())]
        )
    return Sites(tuple(compartments.tolist()), tuple(names))


def require_fits(cell: Cell, duration: float, traces: int) -> None:
    _require_within_limit("result", traces * duration / cell.biophysics.dt)


def _require_within_limit(what: str, samples: float) -> None:
    if samples > MAX_SAMPLES:
        raise InputError(
            f"The {what} would hold {samples:,.0f} samples, over the limit of {MAX_SAMPLES:,}. "
            "Ask for fewer trials, sites or milliseconds at a time."
        )
