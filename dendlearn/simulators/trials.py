"""Checking a user's spikes, stimuli, weights and duration, and making trials of them."""

from collections.abc import Mapping, Sequence
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from dendlearn.cell.cell import Cell, membrane_of
from dendlearn.cell.parameters import NewValue, checked_changes
from dendlearn.cell.synapses import weights_or_own
from dendlearn.inputs.spikes import Spikes, synapse_rows
from dendlearn.inputs.stimuli import Stimulus, current_by_step
from dendlearn.simulators.protocol import Injection, Sites, Trial
from dendlearn.support.arguments import require_number
from dendlearn.support.arrays import Floats
from dendlearn.support.errors import InputError, require_choice
from dendlearn.support.steps import nearest_step

MAX_STEPS = 10_000_000
MAX_SAMPLES = 250_000_000  # of voltage in one result, or of injected current in one call
NO_SPIKES = Spikes([], [])

Probe = tuple[int, float, str]  # a section, a position along it, and a variable's name
Stimuli = Sequence[Stimulus] | Sequence[Sequence[Stimulus]]  # for every trial, or a list for each
Changes = Mapping[str, NewValue] | Sequence[Mapping[str, NewValue]]  # likewise


def is_batch(spikes: object, stimuli: object, parameters: object = None) -> bool:
    """Whether any is given trial by trial."""
    is_one = (spikes is None or isinstance(spikes, Spikes)) and not isinstance(parameters, list | tuple)
    return not is_one or _is_by_trial(stimuli)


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
    settled: bool = True,
    parameters: Changes | None = None,
) -> list[Trial]:
    """Spikes, weights, stimuli and parameters are each given once for all trials, or for each trial."""
    dt = cell.biophysics.dt
    require_number(name, duration, dt, MAX_STEPS * dt, "ms")
    injections = _injections(cell, () if stimuli is None else stimuli, duration)
    is_numbered = is_batch(spikes, stimuli, parameters)
    changes = _changes(cell, parameters)
    if spikes is None or isinstance(spikes, Spikes):
        spikes = [spikes] * (len(injections) if _is_by_trial(stimuli) else len(changes))
    if not (isinstance(spikes, Sequence) and spikes and all(isinstance(s, Spikes | None) for s in spikes)):
        raise InputError(
            "spikes must be a dendlearn.Spikes, or a list of one or more. "
            f"To run without any, leave them out and name the {name}, as in {name}=300."
        )
    if not _is_by_trial(stimuli):
        injections *= len(spikes)
    if len(injections) != len(spikes):
        raise InputError(f"There are spikes for {len(spikes)} trials, but stimuli for {len(injections)}.")
    if not isinstance(parameters, list | tuple):
        changes *= len(spikes)
    if len(changes) != len(spikes):
        raise InputError(
            f"There are spikes or stimuli for {len(spikes)} trials, but parameters for {len(changes)}."
        )
    rows = weights_or_own(cell.synapses, weights, trials=len(spikes))
    return [
        Trial(
            synapse_rows(one.synapse, cell.synapses.ids),
            one.time,
            row,
            duration,
            injection=injection,
            fresh=not settled,
            number=number if is_numbered else None,
            parameters=changes[number],
        )
        for number, (one, row, injection) in enumerate(
            zip((s or NO_SPIKES for s in spikes), rows, injections, strict=True)
        )
    ]


def _changes(cell: Cell, parameters: Changes | None) -> list[dict[str, Floats] | None]:
    if parameters is None:
        return [None]
    if not isinstance(parameters, list | tuple):
        return [checked_changes(cell.parameters, cast(Mapping[str, NewValue], parameters))]
    if not parameters:
        raise InputError(
            "parameters must be a dict for all trials, or a list with a dict for each of one or more."
        )
    changes: list[dict[str, Floats] | None] = []
    for number, own in enumerate(parameters):
        try:
            changes.append(checked_changes(cell.parameters, own))
        except InputError as error:
            raise type(error)(f"Trial {number}: {error}") from None
    return changes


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
    return Sites(compartments, names)


def make_trial(
    cell: Cell,
    spikes: Spikes | None,
    duration: float,
    weights: ArrayLike | None,
    stimuli: Stimuli,
    name: str,
    settled: bool,
) -> Trial:
    if is_batch(spikes, stimuli):
        raise InputError("This takes one trial: one dendlearn.Spikes, and a flat list of stimuli.")
    return make_trials(cell, spikes, duration, weights, stimuli, name, settled=settled)[0]


def _injections(cell: Cell, stimuli: Stimuli, duration: float) -> list[Injection | None]:
    lists = cast(Sequence[Sequence[Stimulus]], stimuli if _is_by_trial(stimuli) else [stimuli])
    if not all(isinstance(own, Sequence) and all(isinstance(one, Stimulus) for one in own) for own in lists):
        raise InputError(
            "stimuli must be a list of dendlearn.Step and dendlearn.Waveform, or one such list for each trial."
        )
    dt = cell.biophysics.dt
    steps = int(nearest_step(duration, dt))
    places = [[int(cell.compartments.at(*one.site)) for one in own] for own in lists]
    if (samples := steps * sum(len(set(own)) for own in places)) > MAX_SAMPLES:
        raise InputError(
            f"The stimuli would hold {samples:,} samples, over the limit of {MAX_SAMPLES:,}. "
            "Ask for fewer trials, sites or milliseconds at a time."
        )
    injections: list[Injection | None] = []
    for own, compartments in zip(lists, places, strict=True):
        distinct, rows = np.unique(np.array(compartments, np.int64), return_inverse=True)
        current = np.zeros((len(distinct), steps))
        for stimulus, row in zip(own, rows, strict=True):
            current[row] += current_by_step(stimulus, steps, dt)
        injections.append(Injection(distinct, current) if own else None)
    return injections


def require_fits(cell: Cell, duration: float, traces: int) -> None:
    if (samples := traces * duration / cell.biophysics.dt) > MAX_SAMPLES:
        raise InputError(
            f"The result would hold {samples:,.0f} samples, over the limit of {MAX_SAMPLES:,}. "
            "Ask for fewer trials, sites or milliseconds at a time."
        )
