"""How closely a trace follows NEURON's."""

from typing import Any

import numpy as np

from dendlearn.simulators.simulation import Trace
from dendlearn.support.arrays import Floats

FLOAT64_DIFFERENCE = 1e-8  # mV
FLOAT32_SHIFT = 0.5  # ms that a spike may move

_MARGIN = 100  # times what the nudge does to NEURON's own voltage, in float64
_NUDGED_SHIFT = 0.1  # ms: once the nudge moves a spike of NEURON's further, float32's cannot be compared
_ALLOWED_DIFFERENCE = 0.1  # mV from every voltage that NEURON has within that shift
_ALLOWED_SHARE = 0.05  # of the time, for the tops of spikes


def compare_traces(ours: Trace, neuron: Trace, precision: str, nudged: Trace | None = None) -> dict[str, Any]:
    """`nudged` is NEURON's trace with a nudge added. What that changes, NEURON's own errors may change too.

    In float64 it may end once it has moved by `nudge_needed`, since the rest could not alter the verdict.
    """
    difference = _difference(ours, neuron)
    moved = np.abs(nudged.soma - neuron.soma[: len(nudged.soma)]) if nudged else np.zeros(1)
    if precision == "float64":
        own = np.maximum.accumulate(np.pad(moved, (0, len(difference) - len(moved))))
        agrees = bool(np.all(difference <= FLOAT64_DIFFERENCE + _MARGIN * own))
    else:
        agrees = _follows(ours, neuron, _first_moved(nudged, neuron, _NUDGED_SHIFT) if nudged else np.inf)
    found = {
        "agrees": agrees,
        "spikes": len(ours.spike_times),
        "neuron_spikes": len(neuron.spike_times),
        "largest_shift_ms": _largest_shift(ours, neuron),
        "largest_difference_mV": float(f"{difference.max():.2g}"),
    }
    if nudged:
        found |= {"nudged_neuron_mV": float(f"{moved.max():.2g}"), "nudged_ms": round(nudged.time[-1])}
    return found


def nudge_needed(ours: Trace, neuron: Trace, precision: str) -> float:
    """The mV by which a nudge must move NEURON's voltage to excuse every later difference."""
    return float(_difference(ours, neuron).max() / _MARGIN) if precision == "float64" else np.inf


def _difference(ours: Trace, neuron: Trace) -> Floats:
    return np.nan_to_num(np.abs(ours.soma - neuron.soma), nan=1e9)


def _largest_shift(ours: Trace, neuron: Trace) -> float | None:
    if len(ours.spike_times) != len(neuron.spike_times):
        return None
    return round(float(np.abs(ours.spike_times - neuron.spike_times).max(initial=0)), 6)


def _first_moved(one: Trace, other: Trace, shift: float) -> float:
    """When the first spike comes that the other trace does not have within this shift, or within one step."""
    ours, theirs = (np.append(trace.spike_times, np.inf) for trace in (one, other))
    for pair in zip(ours, theirs, strict=False):
        early, late = sorted(pair)
        if early < np.inf and min(late, one.time[-1]) - early > max(shift, one.time[1]) + 1e-6:
            return float(early)
    return np.inf


def _follows(ours: Trace, neuron: Trace, until: float) -> bool:
    from scipy.ndimage import maximum_filter1d, minimum_filter1d

    width = 2 * max(1, int(FLOAT32_SHIFT / ours.time[1] + 1e-6)) + 1
    low, high = (nearby(neuron.soma, width) for nearby in (minimum_filter1d, maximum_filter1d))
    is_near = np.abs(ours.soma - ours.soma.clip(low, high)) <= _ALLOWED_DIFFERENCE
    return bool(
        is_near[ours.time < until].mean() >= 1 - _ALLOWED_SHARE
        and _first_moved(ours, neuron, FLOAT32_SHIFT) >= until - FLOAT32_SHIFT
    )


def describe_agreement(found: dict[str, Any]) -> str:
    spikes = f"{found['spikes']} spike{'s' * (found['spikes'] != 1)} for NEURON's {found['neuron_spikes']}"
    if found["spikes"] and found["largest_shift_ms"] is not None:
        spikes += f", at most {found['largest_shift_ms']:g} ms apart"
    text = f"{spikes}; the voltages differ by at most {found['largest_difference_mV']:g} mV"
    if "nudged_neuron_mV" in found:
        text += f", and a nudge the size of NEURON's own errors moves it by {found['nudged_neuron_mV']:g} mV"
        text += f" within {found['nudged_ms']} ms"
    return text
