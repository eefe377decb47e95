"""Labelling new trials. Those that are unlike the fitted ones are refused, as their labels would mean nothing."""

from collections.abc import Collection

import numpy as np
from scipy.special import logsumexp

from dendlearn.inputs.recordings.columns import START
from dendlearn.inputs.recordings.names import listed, positions_among, squashed
from dendlearn.inputs.recordings.recording import (
    TAIL,
    Recording,
    Window,
    renumbered,
    spike_counts,
    time_span,
    trial_of_spikes,
    window_of,
    within,
)
from dendlearn.inputs.recordings.sources import time_ranges
from dendlearn.support.arguments import validated
from dendlearn.support.arrays import Booleans, Floats, Integers
from dendlearn.support.errors import InputError, require_choice, warn
from dendlearn.training.decoding.decoders import Prediction, decoder_of
from dendlearn.training.run import Run

DIFFERENCES = ("alignment", "window", "units", "rates")
_IMPLAUSIBLE = 15.0  # a surprisal, −log p, where p is 3 in 10 million
_SLACK = 1.0  # ms by which a trial may fall short, since its start and stop are rounded
_FEWEST_TRIALS, _RATE_FACTOR = 5, 5  # rates differ if so many trials have so many times more or fewer spikes


@validated
def predict(
    run: Run, recording: Recording, *, allow: str | Collection[str] = (), workers: int | None = None
) -> Prediction:
    """Decode the class of new trials, with the neurons that `fit` trained on all the trials that it was given.

    Units are matched by name, and the trials are cut to the window that was fitted. Trials are refused if they
    count from another event, are shorter, lack some of the units, or have far more or fewer spikes.

    Args:
        run: A `Fit`, from `fit` or `load_run`.
        recording: The new trials, from `read_recording`. They need no labels.
        allow: The differences to accept all the same, among "alignment", "window", "units" and "rates".
        workers: How many cores to use. The default is all of them.

    Returns:
        Each trial's class, with its probability and the neuron's response.

    Example:
        >>> recording = dl.read_recording([{"a": [10, 20]}, {"b": [10, 20]}] * 8, ["left", "right"] * 8)
        >>> run = dl.fit(recording, dl.Cell(cell.morphology, "point"), folds=2, epochs=1)
        >>> dl.predict(run, dl.read_recording([{"b": [12, 21]}])).labels.tolist()
        ['right']
    """
    decoder = decoder_of(run)
    if not isinstance(recording, Recording):
        raise InputError(f"predict needs a Recording, from read_recording, not {recording!r:.60}.")
    cut = as_fitted(decoder.task.recording, recording)
    require_alike(decoder.task.recording, recording, cut, allowed(allow))
    return decoder.decode(cut, workers)[0]


def allowed(allow: str | Collection[str]) -> set[str]:
    names = list(allow) if isinstance(allow, Collection) and not isinstance(allow, str) else [allow]
    for name in names:
        require_choice("allow", name, DIFFERENCES)
    return set(names)


def as_fitted(fitted: Recording, recording: Recording) -> Recording:
    """With the fitted units, and within the fitted times."""
    if not len(recording):
        raise InputError("There are no trials to label.")
    position = positions_among(fitted.units.tolist(), recording.units.tolist())
    if len(position) and (position < 0).all():
        first = str(recording.units[0])
        raise InputError(f"None of the units, such as {first!r}, is one that the neuron was fitted on.")
    if unknown := recording.units[position < 0].tolist():
        warn(f"{len(unknown)} units, such as {unknown[0]!r}, were not fitted on. Their spikes are left out.")
    return within(renumbered(recording, fitted.units, position), _fitted_times(fitted))


def _fitted_times(fitted: Recording) -> Window:
    """Without a window, all that is known of them is when spikes came, so their scatter is added."""
    if fitted.window:
        return fitted.window
    stop, last = window_of(fitted)[1], time_ranges(trial_of_spikes(fitted), fitted._time)[1]
    return time_span(fitted)[0], stop + float(np.clip(stop - last.min(), _SLACK, TAIL))


def require_alike(fitted: Recording, given: Recording, cut: Recording, allow: set[str]) -> None:
    """`cut` is what `as_fitted` makes of the `given` trials."""
    if "alignment" not in allow:
        _require_alignment(fitted, given)
    if "window" not in allow:
        _require_window(fitted, given)
    if "units" not in allow and (missing := missing_units(fitted, given)).any():
        raise units_error(fitted, missing)
    if "window" not in allow:
        _require_spikes_throughout(fitted, cut)
    if "rates" not in allow:
        _require_rates(fitted, given, cut)


def _require_alignment(fitted: Recording, given: Recording) -> None:
    starts = {squashed(name) for name in ("", *START)}
    then, now = (None if squashed(one.align or "") in starts else one.align for one in (fitted, given))
    if squashed(then) != squashed(now):
        cure = f"with --align {then}" if then else "without --align"
        raise InputError(
            f"These trials count from {now or 'their start'}, but the fitted ones from {then or 'their start'}. "
            f"Read them {cure}. If both are the same moment, add --allow alignment."
        )


def _require_window(fitted: Recording, given: Recording) -> None:
    start, stop = needed = window_of(fitted)
    if given.window and (given.window[0] > start + _SLACK or given.window[1] < stop - _SLACK):
        raise InputError(
            f"These trials were cut from {given.window[0]:g} to {given.window[1]:g} ms, but the fitted ones run from "
            f"{start:g} to {stop:g}. Read them with --window {start:g},{stop:g}, or fit again with the shorter "
            "window. To take the rest as silent, add --allow window."
        )
    # A window may be wider than the fitted trials were, and without one they may have been unequal.
    first, last = time_ranges(trial_of_spikes(fitted), fitted._time)
    start, stop = (first.min(), last.max()) if fitted.window else (first.max(), last.min())
    if (short := (given.bounds[:, 0] > start + _SLACK) | (given.bounds[:, 1] < stop - _SLACK)).any():
        cure = "Choose the others with --trials, or fit" if not short.all() else "Fit"
        if not given.window:
            cure = f"Read them with --window {needed[0]:g},{needed[1]:g} if they have those times. {cure}"
        raise InputError(
            f"{short.sum():,} of {len(given):,} trials ({listed(given.trials[short])}) do not last from {needed[0]:g} "
            f"to {needed[1]:g} ms, as the fitted ones did. {cure} again with a --window that all cover. To take the "
            "rest as silent, add --allow window."
        )


def _require_spikes_throughout(fitted: Recording, cut: Recording) -> None:
    """A table does not say how long its trials were, or what it was aligned to, but its spikes show it."""
    if not len(cut._time):
        return
    first, last = cut._time.min(), cut._time.max()
    for outside in fitted._time < first - _SLACK, fitted._time > last + _SLACK:
        counts = np.bincount(trial_of_spikes(fitted)[outside], minlength=len(fitted))
        if len(cut) * _silence_surprisal(fitted, counts).min() > _IMPLAUSIBLE:
            start, stop = window_of(fitted)
            raise InputError(
                f"These trials have spikes only from {first:.4g} to {last:.4g} ms, but the fitted ones from {start:g} "
                f"to {stop:g}. They seem shorter, aligned to another event, or in another unit of time. Export them "
                "as the fitted ones were, or fit again with a --window that both cover. If the units really were "
                "silent, add --allow window."
            )


def missing_units(fitted: Recording, given: Recording) -> Booleans:
    """A table lacks a unit that happens not to fire, so there it is missing only if that is implausible."""
    absent = ~_present(fitted, given) & (np.bincount(fitted._unit, minlength=len(fitted.units)) > 0)
    if given._lists_units or not absent.any():
        return absent
    counts = spike_counts(fitted)
    surprisal = len(given) * _silence_surprisal(fitted, counts)  # [class, unit]
    # Some units are always silent by chance: as many as are expected, or as in any so many fitted trials.
    usual = [(surprisal * np.exp(-surprisal)).sum(axis=1).max()]
    for own in _classes(fitted):
        for first in range(0, len(own) - len(given) + 1, len(given)):
            usual.append((surprisal @ ~counts[own[first : first + len(given)]].any(axis=0)).min())
    if (surprisal @ absent).min() > 2 * max(usual) + _IMPLAUSIBLE:
        return absent
    return np.asarray(absent & (surprisal.min(axis=0) > _IMPLAUSIBLE + np.log(len(absent))))


def units_error(fitted: Recording, missing: Booleans) -> InputError:
    return InputError(
        f"{missing.sum():,} of the {len(missing):,} units that were fitted on are missing: "
        f"{listed(fitted.units[missing])}. Check their names and --units, or fit again with --units set to those "
        "that both recordings have. If they were recorded and silent, add --allow units."
    )


def _require_rates(fitted: Recording, given: Recording, cut: Recording) -> None:
    is_present = _present(fitted, given)[fitted._unit]
    counts = np.bincount(trial_of_spikes(fitted)[is_present], minlength=len(fitted))
    usual, now = [counts[own].mean() for own in _classes(fitted)], len(cut._time) / len(cut)
    is_unlike = now < min(usual) / _RATE_FACTOR or now > _RATE_FACTOR * max(*usual, 1)
    if is_unlike and len(cut) >= _FEWEST_TRIALS and len(cut) * abs(now - counts.mean()) > _IMPLAUSIBLE:
        raise InputError(
            f"These trials have {now:.3g} spikes each, and the fitted ones {counts.mean():.3g}. Check that both were "
            "read with the same clock and unit of time, and sorted alike. If the rates really changed, add "
            "--allow rates."
        )


def _present(fitted: Recording, given: Recording) -> Booleans:
    return np.isin(np.arange(len(fitted.units)), positions_among(fitted.units.tolist(), given.units.tolist()))


def _classes(fitted: Recording) -> list[Integers]:
    """Each one's trials."""
    return [np.flatnonzero(fitted.labels == label) for label in np.unique(np.asarray(fitted.labels))]


def _silence_surprisal(fitted: Recording, counts: Floats | Integers) -> Floats:
    """For each class, −log P(no spike), if a new trial is Poisson at the rate of any one of the fitted ones.

    P(no spike) = mean of exp(−count) over the class's trials
    """
    return np.array([np.log(len(own)) - logsumexp(-counts[own], axis=0) for own in _classes(fitted)])
