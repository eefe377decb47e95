"""How closely a trace follows NEURON's."""

from typing import Any

import numpy as np

from dendlearn.simulators.simulation import Trace

START, STOP, DURATION = 100.0, 500.0, 550.0  # ms: the current step of an import's check
FLOAT32_SHIFT = 0.5  # ms that a spike may move; in float64 it is one step

_ALLOWED_DIFFERENCE = 0.1  # mV from every voltage that NEURON has within that shift
_ALLOWED_SHARE = 0.05  # of the time, for the tops of spikes


def compare_traces(ours: Trace, neuron: Trace, precision: str) -> dict[str, Any]:
    from scipy.ndimage import maximum_filter1d, minimum_filter1d

    dt = ours.time[1]
    steps = 1 if precision == "float64" else max(1, int(FLOAT32_SHIFT / dt + 1e-6))
    low, high = (nearby(neuron.soma, 2 * steps + 1) for nearby in (minimum_filter1d, maximum_filter1d))
    follows = (
        np.mean(np.abs(ours.soma - ours.soma.clip(low, high)) <= _ALLOWED_DIFFERENCE) >= 1 - _ALLOWED_SHARE
    )
    is_alike = len(ours.spike_times) == len(neuron.spike_times)
    shift = float(np.abs(ours.spike_times - neuron.spike_times).max(initial=0)) if is_alike else None
    difference = np.nan_to_num(np.abs(ours.soma - neuron.soma).max(), nan=1e9)
    return {
        "agrees": bool(follows and shift is not None and round(shift / dt) <= steps),
        "spikes": len(ours.spike_times),
        "neuron_spikes": len(neuron.spike_times),
        "largest_shift_ms": shift and round(shift, 6),
        "largest_difference_mV": float(f"{difference:.2g}"),
    }


def describe_agreement(found: dict[str, Any]) -> str:
    spikes = f"{found['spikes']} spike{'s' * (found['spikes'] != 1)} for NEURON's {found['neuron_spikes']}"
    if found["spikes"] and found["largest_shift_ms"] is not None:
        spikes += f", at most {found['largest_shift_ms']:g} ms apart"
    return f"{spikes}; the voltages differ by at most {found['largest_difference_mV']:g} mV"
