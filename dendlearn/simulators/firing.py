"""Finding a cell's `Spiking` values, and whether it can be trained with them."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, replace
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from dendlearn.cell.cell import Cell, dynamics_key, membrane_kind
from dendlearn.cell.spiking import PUBLISHED_SPIKING, Spiking
from dendlearn.cell.synapses import NO_SYNAPSES
from dendlearn.simulators.blocking import regenerative_densities, spike_densities
from dendlearn.simulators.current_steps import rheobase, settling_time, step_spikes
from dendlearn.simulators.methods import quickest
from dendlearn.simulators.settings import DEFAULTS, Settings
from dendlearn.support.arrays import Floats, Integers
from dendlearn.support.errors import InputError
from dendlearn.support.progress import activity

PUBLISHED_RHEOBASE = 0.25  # nA: of specimen 502359001, by `rheobase`

_THRESHOLD_SHARE = 0.6  # of the way from the firing peak to the top of a spike
_SAFE_SHARE = 0.8  # of that way, up to which a cell keeps its preferred threshold
_AROUND_RHEOBASE = (0.95, 1.03)  # one that was found to 2%, and rounded
_USUAL_DRIVE = 1e-3  # nA per pF, in place of the rheobase of a cell that fires without input


@dataclass(frozen=True)
class Firing:
    spiking: Spiking
    rheobase: float | None = None  # nA; None if no current fires the cell
    spike_top: float = np.inf  # mV
    is_blocked: bool = True  # whether blocking stops its spikes


def measure_spiking(cell: Cell) -> Spiking:
    """For `Cell.spiking`, of a cell that has been changed."""
    kind = membrane_kind(cell)
    if known := kind.rheobase_to_confirm():
        currents = known * np.array(_AROUND_RHEOBASE)
        (_, below), (_, above) = step_spikes(_probe_cell(cell, kind.spiking), currents)
        if len(above) and not len(below):
            return kind.spiking
    return measure_firing(cell, kind.given_spiking()).spiking


def measure_firing(cell: Cell, given: Mapping[str, Any]) -> Firing:
    """With the `Spiking` values that are not given found from the cell."""
    assumed = {**PUBLISHED_SPIKING, "block": membrane_kind(cell).known_block, **given}
    bare = _probe_cell(cell, Spiking(**assumed))
    kept = _measurements(dynamics_key(bare), frozenset(given))
    if not kept:
        with activity(f"Measuring how {cell.morphology.label} fires"):
            kept.append(_measure(bare, given, Settings(scheme=quickest(bare))))
    return kept[0]


@lru_cache(256)
def _measurements(key: str, given: frozenset[str]) -> list[Firing]:
    """Calibration and training make many copies of a cell, which differ only in their synapses."""
    return []


def _probe_cell(cell: Cell, spiking: Spiking | None = None, **changes: Any) -> Cell:
    """A copy without synapses, which has these values as they stand and so measures none."""
    biophysics = membrane_kind(cell).with_spiking(spiking or replace(cell.spiking, **changes))
    return Cell(cell.morphology, synapses=NO_SYNAPSES, biophysics=biophysics)


def _blocking_also(cell: Cell, names: list[str]) -> Cell:
    return _probe_cell(cell, block=list(dict.fromkeys([*cell.spiking.block, *names])))


def _measure(cell: Cell, given: Mapping[str, Any], settings: Settings) -> Firing:
    if "block" not in given:
        cell = _blocking_also(cell, spike_densities(cell))
    if "settling_time" not in given:
        cell = _probe_cell(cell, settling_time=settling_time(cell, settings))
    if (least := rheobase(cell, settings)) is None:
        return Firing(cell.spiking)
    drive = least or _USUAL_DRIVE * cell.compartments.capacitance.sum()
    currents = np.array([least, 1.5 * drive, 3 * drive])
    responses = step_spikes(cell, currents[:2], settings)
    # Tests count spikes under the fixed step, which blunts them. That takes no rest to see.
    blunted = (
        step_spikes(_probe_cell(cell, settling_time=0), currents)
        if settings.scheme.is_adaptive
        else responses
    )
    if not any(len(steps) for _, steps in blunted):
        return _measure(cell, given, DEFAULTS)
    top = min(_top(responses), _top(blunted[:2]) if len(blunted[1][1]) else _top(blunted))
    respond = partial(
        _blocked_response, settings=settings, currents=currents, first_spike=responses[0][1][0], top=top
    )
    blocked = _block_until_silent(cell, respond, given)
    peak, preferred = blocked.firing_peak, membrane_kind(cell).preferred_threshold
    threshold = preferred if _between(peak, top, _SAFE_SHARE) > preferred else _threshold(peak, top)
    found = {"firing_peak": round(peak, 1), "threshold": threshold}
    if "teaching_current" not in given:
        current = PUBLISHED_SPIKING["teaching_current"] * drive / _usual_rheobase(cell)
        found["teaching_current"] = float(f"{current:.2g}")
    return Firing(replace(blocked.cell.spiking, **{**found, **given}), least, top, blocked.is_silent)


def _top(responses: list[tuple[Floats, Integers]]) -> float:
    return min(float(np.median(soma[steps])) for soma, steps in responses if len(steps))


def fires_by_itself(cell: Cell) -> bool:
    return measure_firing(cell, asdict(cell.spiking)).rheobase == 0


def _threshold(firing_peak: float, top: float) -> float:
    return min(0.0, round(_between(firing_peak, top, _THRESHOLD_SHARE), 1))


def _between(low: float, high: float, share: float) -> float:
    return float(low + share * (high - low))


def _usual_rheobase(cell: Cell) -> float:
    """Of the cell that the published teaching current is for. So a small change moves that current a little."""
    if (published := membrane_kind(cell).published()) is None:
        return PUBLISHED_RHEOBASE
    usual = Cell(cell.morphology, synapses=NO_SYNAPSES, biophysics=published)
    return measure_firing(usual, asdict(usual.spiking)).rheobase or PUBLISHED_RHEOBASE


class _BlockedResponse(NamedTuple):
    cell: Cell
    firing_peak: float  # mV
    has_peaks: bool
    is_silent: bool


_Respond = Callable[[Cell], _BlockedResponse]


def _blocked_response(
    cell: Cell, settings: Settings, currents: Floats, first_spike: int, top: float
) -> _BlockedResponse:
    """Under 1, 1.5 and 3 rheobases. The last may fire a dendrite, which counts if the soma's peak is tall."""
    responses = step_spikes(cell, currents, replace(settings, is_blocked=True))
    somata, tops = np.array([soma for soma, _ in responses]), [soma[steps] for soma, steps in responses]
    rest, firing_peak = somata[0, 0], somata[0, : first_spike + 1].max()
    tall = _threshold(firing_peak, top)
    # A calcium spike is too broad for a peak, but rises out of all proportion to the current.
    has_broad_spike = currents[0] and somata[1].max() > max(tall, _between(rest, firing_peak, 2))
    is_silent = not (len(tops[0]) or len(tops[1]) or (tops[2] > tall).any() or has_broad_spike)
    firing_peak = firing_peak if is_silent else np.median(somata[0])
    return _BlockedResponse(cell, float(firing_peak), any(map(len, tops)), is_silent)


def _block_until_silent(cell: Cell, respond: _Respond, given: Mapping[str, Any]) -> _BlockedResponse:
    """With as much more blocked as it takes and is left to us."""
    tried = respond(cell)
    has_unwanted_peaks = tried.has_peaks and not membrane_kind(cell).keeps_dendritic_spikes
    if "block_dendrites" not in given and (has_unwanted_peaks or not tried.is_silent):
        cell = _probe_cell(cell, block_dendrites=True)
        if "block" not in given:
            cell = _blocking_also(cell, spike_densities(cell))
        tried = respond(cell)
    if tried.is_silent or "block" in given:
        return tried
    others = sorted(regenerative_densities(cell) - set(cell.spiking.block))
    choices = [[name] for name in others] + [others] * (len(others) > 1)
    return next((one for names in choices if (one := respond(_blocking_also(cell, names))).is_silent), tried)


def require_trainable(cell: Cell) -> None:
    """Rules read gradients and voltages with spikes blocked, and count the crossings of the threshold."""
    kind = membrane_kind(cell)
    if cell.biophysics == kind.published():
        return
    label, spiking = cell.morphology.label, cell.spiking
    firing = measure_firing(cell, asdict(spiking))
    if firing.rheobase is None and kind.must_fire_to_train and spiking.threshold >= 0:
        raise InputError(
            f"No current step makes {label} spike, so it cannot be trained. Check its temperature, and that no "
            "channel was left out. To count a depolarisation as its answer, give a threshold that it can reach."
        )
    if not firing.is_blocked:
        raise InputError(f"{still_spikes(cell)}, so it cannot be trained. {blocking_cure(cell)}")
    if firing.spike_top < spiking.threshold:
        found = measure_firing(cell, {"settling_time": spiking.settling_time}).spiking
        raise InputError(
            f"The spikes of {label} peak at {firing.spike_top:.1f} mV, below its threshold of {spiking.threshold:g} "
            f"mV, so training would count none. {kind.how_to_set('threshold', found.threshold)}"
        )


def still_spikes(cell: Cell) -> str:
    return f"{cell.morphology.label} still spikes with {', '.join(cell.spiking.block) or 'nothing'} blocked"


def blocking_cure(cell: Cell) -> str:
    """Only one that has been tried."""
    found, kind = measure_firing(cell, {"settling_time": cell.spiking.settling_time}), membrane_kind(cell)
    if not found.is_blocked:
        return (
            "No set of its inward currents that was tried stops the spikes. Find the densities that do, by setting "
            f"them to 0 with Cell.with_parameters. {kind.how_to_set('block', ['NAME'])}"
        )
    if sorted(found.spiking.block) == sorted(cell.spiking.block):
        return kind.how_to_set("block_dendrites", True)
    return kind.how_to_set("block", list(found.spiking.block))
