"""Labelling new trials. Those that are unlike the fitted ones are refused, as their labels would mean nothing."""

from collections.abc import Collection

import numpy as np
from scipy.special import logsumexp

from dendlearn.inputs.recordings.columns import START
from dendlearn.inputs.recordings.names import listed, positions_among, squashed
from dendlearn.inputs.recordings.recording import (
    TAIL,
    Recording,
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
    new = NewTrials(decoder.task.recording, recording)
    new.require_alike(allowed(allow))
    return decoder.decode(new.cut, workers)[0]


def allowed(allow: str | Collection[str]) -> set[str]:
    names = list(allow) if isinstance(allow, Collection) and not isinstance(allow, str) else [allow]
    for name in names:
        require_choice("allow", name, DIFFERENCES)
    return set(names)


class NewTrials:
    """Given trials beside the fitted ones. In `cut` they have the fitted units, and lie within the fitted times."""

    def __init__(self, fitted: Recording, given: Recording) -> None:
        if not len(given):
            raise InputError("There are no trials to label.")
        position = positions_among(fitted.units.tolist(), given.units.tolist())
        if unknown := given.units[position < 0].tolist():
            such_as = f"such as {unknown[0]!r}"
            if len(unknown) == len(position):
                raise InputError(f"None of the units, {such_as}, is one that the neuron was fitted on.")
            warn(f"{len(unknown)} units, {such_as}, were not fitted on. Their spikes are left out.")
        self.fitted, self.given, labels = fitted, given, np.asarray(fitted.labels)
        self._is_present = np.isin(np.arange(len(fitted.units)), position)
        self._trials_by_class = [np.flatnonzero(labels == label) for label in np.unique(labels)]
        self._start, self._stop = window_of(fitted)
        self._first_spikes, self._last_spikes = time_ranges(trial_of_spikes(fitted), fitted._time)
        # Without a window, all that is known of the fitted times is when spikes came, so their scatter is added.
        scatter = float(np.clip(self._stop - self._last_spikes.min(), _SLACK, TAIL))
        times = fitted.window or (time_span(fitted)[0], self._stop + scatter)
        self.cut = within(renumbered(given, fitted.units, position), times)

    def require_alike(self, allow: set[str]) -> None:
        if "alignment" not in allow:
            self._require_alignment()
        if "window" not in allow:
            self._require_window()
        if "units" not in allow and (missing := self.missing_units()).any():
            raise self.units_error(missing)
        if "window" not in allow and len(self.cut._time):
            self._require_spikes_throughout()
        if "rates" not in allow:
            self._require_rates()

    def _require_alignment(self) -> None:
        starts, events = {squashed(name) for name in ("", *START)}, (self.fitted.align, self.given.align)
        then, now = (None if squashed(event or "") in starts else event for event in events)
        if squashed(then) != squashed(now):
            cure = f"with --align {then}" if then else "without --align"
            raise InputError(
                f"These trials count from {now or 'their start'}, but the fitted ones from {then or 'their start'}. "
                f"Read them {cure}. If both are the same moment, add --allow alignment."
            )

    def _require_window(self) -> None:
        given, start, stop = self.given, self._start, self._stop
        if given.window and (given.window[0] > start + _SLACK or given.window[1] < stop - _SLACK):
            raise InputError(
                f"These trials were cut from {given.window[0]:g} to {given.window[1]:g} ms, but the fitted ones run "
                f"from {start:g} to {stop:g}. Read them with --window {start:g},{stop:g}, or fit again with the "
                "shorter window. To take the rest as silent, add --allow window."
            )
        # A window may be wider than the fitted trials were, and without one they may have been unequal.
        first, last = self._first_spikes, self._last_spikes
        begin, end = (first.min(), last.max()) if self.fitted.window else (first.max(), last.min())
        if (short := (given.bounds[:, 0] > begin + _SLACK) | (given.bounds[:, 1] < end - _SLACK)).any():
            cure = "Choose the others with --trials, or fit" if not short.all() else "Fit"
            if not given.window:
                cure = f"Read them with --window {start:g},{stop:g} if they have those times. {cure}"
            raise InputError(
                f"{short.sum():,} of {len(given):,} trials ({listed(given.trials[short])}) do not last from {start:g} "
                f"to {stop:g} ms, as the fitted ones did. {cure} again with a --window that all cover. To take the "
                "rest as silent, add --allow window."
            )

    def _require_spikes_throughout(self) -> None:
        """A table does not say how long its trials were, or what it was aligned to, but its spikes show it."""
        first, last = self.cut._time.min(), self.cut._time.max()
        for outside in self.fitted._time < first - _SLACK, self.fitted._time > last + _SLACK:
            if self._silence_surprisal(self._counts_by_trial(outside)).min() > _IMPLAUSIBLE:
                raise InputError(
                    f"These trials have spikes only from {first:.4g} to {last:.4g} ms, but the fitted ones from "
                    f"{self._start:g} to {self._stop:g}. They seem shorter, aligned to another event, or in another "
                    "unit of time. Export them as the fitted ones were, or fit again with a --window that both cover. "
                    "If the units really were silent, add --allow window."
                )

    def missing_units(self) -> Booleans:
        """A table lacks a unit that happens not to fire, so there it is missing only if that is implausible."""
        absent = ~self._is_present & (np.bincount(self.fitted._unit, minlength=len(self.fitted.units)) > 0)
        if self.given._lists_units or not absent.any():
            return absent
        counts, trials = spike_counts(self.fitted), len(self.given)
        surprisal = self._silence_surprisal(counts)  # [class, unit]
        # Some units are always silent by chance: as many as are expected, or as in any so many fitted trials.
        usual = [(surprisal * np.exp(-surprisal)).sum(axis=1).max()]
        for own in self._trials_by_class:
            for first in range(0, len(own) - trials + 1, trials):
                usual.append((surprisal @ ~counts[own[first : first + trials]].any(axis=0)).min())
        if (surprisal @ absent).min() > 2 * max(usual) + _IMPLAUSIBLE:
            return absent
        return np.asarray(absent & (surprisal.min(axis=0) > _IMPLAUSIBLE + np.log(len(absent))))

    def units_error(self, missing: Booleans) -> InputError:
        return InputError(
            f"{missing.sum():,} of the {len(missing):,} units that were fitted on are missing: "
            f"{listed(self.fitted.units[missing])}. Check their names and --units, or fit again with --units set to "
            "those that both recordings have. If they were recorded and silent, add --allow units."
        )

    def _require_rates(self) -> None:
        counts, trials = self._counts_by_trial(self._is_present[self.fitted._unit]), len(self.given)
        usual, now = [counts[own].mean() for own in self._trials_by_class], len(self.cut._time) / trials
        is_unlike = now < min(usual) / _RATE_FACTOR or now > _RATE_FACTOR * max(*usual, 1)
        if is_unlike and trials >= _FEWEST_TRIALS and trials * abs(now - counts.mean()) > _IMPLAUSIBLE:
            raise InputError(
                f"These trials have {now:.3g} spikes each, and the fitted ones {counts.mean():.3g}. Check that both "
                "were read with the same clock and unit of time, and sorted alike. If the rates really changed, add "
                "--allow rates."
            )

    def _counts_by_trial(self, fitted_spikes: Booleans) -> Integers:
        return np.bincount(trial_of_spikes(self.fitted)[fitted_spikes], minlength=len(self.fitted))

    def _silence_surprisal(self, counts: Floats | Integers) -> Floats:
        """For each class, −log P(no spike in any new trial), if each is Poisson at the rate of any one fitted trial.

        P(no spike in one trial) = mean of exp(−count) over the class's trials
        """
        of_one = [np.log(len(own)) - logsumexp(-counts[own], axis=0) for own in self._trials_by_class]
        return len(self.given) * np.array(of_one)
