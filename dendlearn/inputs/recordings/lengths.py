"""Cutting trials to the window that all of them cover, since a trial's length could give its class away."""

import math
from dataclasses import replace

import numpy as np

from dendlearn.inputs.recordings.names import listed
from dendlearn.inputs.recordings.recording import Recording, trial_of_spikes, window_of
from dendlearn.support.arrays import Floats
from dendlearn.support.errors import InputError

_ROUNDING = 1e-3  # ms
_LEAST_KEPT = 0.25  # of the median trial
_ENOUGH_SPIKES = 20


def in_common_window(recording: Recording) -> Recording:
    """Trials that differ in their start or stop are cut to the whole ms that all have."""
    starts, stops = (edge[np.isfinite(edge)] for edge in recording.bounds.T)
    if not any(len(edge) and np.ptp(edge) > _ROUNDING for edge in (starts, stops)):
        return recording
    first, last = window_of(recording)
    start = math.ceil(starts.max() - _ROUNDING) if len(starts) else min(first, 0)
    stop = math.floor(stops.min() + _ROUNDING) if len(stops) else last
    bounds = np.where(np.isfinite(recording.bounds), recording.bounds, (start, stop))
    lengths = np.diff(bounds)[:, 0]
    spread = f"from {lengths.min():,.0f} to {lengths.max():,.0f} ms"
    if stop - start < _LEAST_KEPT * np.median(lengths):
        culprits = recording.trials[sorted({bounds[:, 0].argmax(), bounds[:, 1].argmin()})]
        raise InputError(
            f"The trials last {spread}, which could give their classes away, and have only "
            f"{max(stop - start, 0):g} ms in common. Choose the part to decode with --window, and leave out with "
            f"--trials those that do not cover it, such as {listed(culprits)}."
        )
    note = f"The trials last {spread}, and were all cut to the time from {start:g} to {stop:g} ms that they share."
    return replace(recording.select(window=(start, stop)), notes=(*recording.notes, note))


def require_same_ends(recording: Recording) -> None:
    """Where no window or bounds say how long trials were recorded, a class may have been recorded for less long."""
    if recording.window or not len(recording._time):
        return
    classes, answers = np.unique(np.asarray(recording.labels), return_inverse=True)
    of_spike, (first, last) = answers[trial_of_spikes(recording)], window_of(recording)
    whole = min(first, 0), last
    for side, sign, verb in (0, -1, "begin"), (1, 1, "end"):
        if np.isfinite(recording.bounds[:, side]).any():
            continue
        for number, label in enumerate(classes.tolist()):
            own = np.unique(sign * recording._time[of_spike == number])
            if _breaks_off(own, sign * recording._time[of_spike != number]):
                edge, common = sign * math.ceil(own[-1]), list(whole)
                common[side] = edge
                raise InputError(
                    f"The spikes of the class {label!r} {verb} abruptly at {edge:g} ms, and those of others at "
                    f"{whole[side]:g} ms. If its trials are shorter, that alone would give them away: cut all alike "
                    f"with --window {common[0]:g},{common[1]:g}. If its units were recorded and silent, say so with "
                    f"--window {whole[0]:g},{whole[1]:g}."
                )


def _breaks_off(own: Floats, others: Floats) -> bool:
    """Whether sorted times keep up their pace beside the others, and then pause for far longer than ever before."""
    if len(own) < _ENOUGH_SPIKES or (others > own[-1]).sum() < _ENOUGH_SPIKES:
        return False
    # Steady firing gives at least twice these shares.
    is_steady = np.mean(own > own[-1] - np.ptp(own) / 5) > 0.1
    is_beside = np.mean(others <= own[-1]) > np.ptp(own) / (others.max() - own[0]) / 2
    return bool(is_steady and is_beside and others.max() - own[-1] > 3 * np.diff(own).max())
