"""Neurons as a scikit-learn classifier."""

from collections.abc import Collection
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.validation import check_is_fitted

from dendlearn.cell.biophysics import Biophysics
from dendlearn.cell.cell import Cell
from dendlearn.cell.placement import Placement
from dendlearn.inputs.recordings.names import listed
from dendlearn.inputs.recordings.overlap import overlap_groups, overlaps_shifted
from dendlearn.inputs.recordings.recording import (
    Recording,
    has_unit_names,
    looks_like_seconds,
    recording_from_arrays,
    renumbered,
)
from dendlearn.inputs.recordings.trial_arrays import rows_of_sparse, unit_code
from dendlearn.morphology.catalog import BUNDLED_CELL
from dendlearn.morphology.loading import load_morphology
from dendlearn.morphology.tree import Morphology
from dendlearn.support.arrays import Booleans, Floats, Integers, frozen_column
from dendlearn.support.errors import InputError, warn
from dendlearn.training.decoding.cross_validation import fitter_for
from dendlearn.training.decoding.decoders import Prediction, decoder_of
from dendlearn.training.decoding.options import DecoderOptions
from dendlearn.training.decoding.prediction import NewTrials, allowed
from dendlearn.training.decoding.significance import SIGNIFICANCE
from dendlearn.training.execution import Resources
from dendlearn.training.options import SINGLE
from dendlearn.training.preparing import Preparer


@dataclass(eq=False, repr=False)
class DendriticClassifier(ClassifierMixin, BaseEstimator, DecoderOptions):
    """A scikit-learn classifier of spike trains, which trains a detailed neuron for each class as `fit` does.

    `X` is a `Recording`, or a list of trials, each an array with a row of (unit number, time in ms) per spike. The
    trials of a recording keep their units' names, so another file may have other units. After a fit on those, plain
    numbers are positions in that recording's `units`. Tools that take only a matrix, such as `OneVsOneClassifier`,
    can be given `recording.to_sparse()`.

    As `fit` does, it cuts trials to the window that they share, and refuses blocks of classes that drift explains. It
    also refuses to label a trial that overlaps one that it learned from, so split such trials by their `groups`.

    Args:
        morphology: The neurons' shape, as a `Morphology` or whatever `load_morphology` takes.
        model: The kind of `Cell`, which is "active", "passive" or "point".
        placement: Where the synapses go. The default is that of `Cell`.
        biophysics: The membrane and the receptors. The default is the published cell's.
        decoder: "per-class", or "single" for one neuron that spikes for the second of two classes. The default is
            "per-class" with the gradient rule.
        rule: For a single neuron, the name of any built-in rule but "online".
        epochs: At most so many passes over the trials. The default is 12, or about 1500 trials for a single neuron.
        seed: The seed of all randomness.
        method: How training integrates, "adaptive" or "reference", as in `train`.
        allow: The ways in which new trials may differ from the fitted ones, as in `predict`.
        ignore_order: Whether to make no allowance for drift, because the trials were not recorded in their order.
        ignore_overlap: Whether to take trials as independent although they share spikes.
        workers: How many cores to use. The default is all of them.

    Attributes:
        classes_: After `fit`, the labels in sorted order, which is that of the columns of `predict_proba`.
        run_: After `fit`, the trained `Run`.

    Example:
        >>> trials = [[(unit, 10.0 + k) for k in range(20)] for unit in (0, 1, 2) * 3]
        >>> neurons = dl.DendriticClassifier().fit(trials, ["a", "b", "c"] * 3, sample_weight=[1, 1, 2] * 3)
        >>> neurons.predict(trials[:3]).tolist(), neurons.predict_proba(trials[:2]).shape
        (['a', 'b', 'c'], (2, 3))
        >>> neurons.decision_function(trials[:3]).argmax(axis=1).tolist()
        [0, 1, 2]
    """

    morphology: Any = BUNDLED_CELL
    model: str = "active"
    _: KW_ONLY
    placement: Placement | None = None
    biophysics: Biophysics | None = None
    allow: str | Collection[str] = ()
    workers: int | None = None

    @staticmethod
    def groups(X: Any) -> Integers:
        """Give a number for each trial, which it shares with those that it overlaps, for `StratifiedGroupKFold`.

        Args:
            X: The trials, in a form that `fit` takes.
        """
        return overlap_groups(_as_recording(X)[0])

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Train on all the trials.

        Args:
            X: The trials, as a `Recording` or a list of arrays of (unit number, time in ms).
            y: Each trial's class.
            sample_weight: How much each trial counts. One of weight 0 is left out. A single neuron is shown each
                trial in proportion to its weight.

        Returns:
            The classifier itself.
        """
        recording, has_names = _as_recording(X)
        classes, answers = _classes(y, len(recording))
        if not has_names:
            _require_ms(recording)
        importance = _importance(sample_weight, len(recording))
        fitter = fitter_for(self, Resources(self.workers, None, progress=False))
        shown = fitter.repeated(importance)
        # Numbered, so that their order is that of classes_ however the labels sort as text.
        numbers = np.char.zfill(answers.astype(str), len(str(len(classes) - 1)))
        if len(set(numbers[shown])) < 2:
            label = classes[answers[shown[0]]]
            raise InputError(f"Every trial that counts has the label {label}: a single class.")
        recording = fitter.usable_trials(replace(recording, labels=numbers)[shown])
        shape = self.morphology
        shape = shape if isinstance(shape, Morphology) else load_morphology(shape)
        cell = Cell(shape, self.model, synapses=self.placement, biophysics=self.biophysics)
        job: Any = Preparer(fitter.resources).start(fitter.setup(recording, cell), None)
        (self.run_,) = fitter.complete([job], importance[shown])
        if (drift := self.run_.task.drift) and drift.classes_stand_out >= SIGNIFICANCE:
            warn(
                "The classes come in blocks, and differ by too little to rule out slow drift, although none is "
                "evident. If the trials were not recorded in this order, set ignore_order=True."
            )
        self.classes_, self._has_unit_names = classes, has_names
        return self

    def decision_function(self, X: Any) -> Floats:
        """Give each class's log odds as `[trial, class]`, or for two classes those of the second over the first.

        A single neuron gives the mV by which its somatic peak, with spiking blocked, passes the peak at which it
        would fire. That is positive if it spikes.

        Args:
            X: The trials, in a form that `fit` takes.
        """
        scores = self._decode(X)[1]
        scores = self._for_all_classes(scores, scores.min(axis=1, keepdims=True) - 100)
        return np.asarray(scores[:, 1] - scores[:, 0]) if len(self.classes_) == 2 else scores

    def predict_proba(self, X: Any) -> Floats:
        """Give each class's probability, as `[trial, class]`. Those of a single neuron only rank the trials.

        Args:
            X: The trials, in a form that `fit` takes.
        """
        return self._for_all_classes(self._decode(X)[0].probabilities, 0.0)

    def predict(self, X: Any) -> NDArray[Any]:
        """Give each trial's most probable class.

        Args:
            X: The trials, in a form that `fit` takes.
        """
        numbers = self._decode(X)[0].labels.astype(int)
        return np.asarray(self.classes_[numbers])

    def _for_all_classes(self, values: Floats, absent: Any) -> Floats:
        """A class whose trials all had a weight of 0 has no neuron."""
        found = np.zeros((len(values), len(self.classes_))) + absent
        found[:, np.array(self.run_.task.classes).astype(int)] = values
        return np.asarray(found)

    def _decode(self, X: Any) -> tuple[Prediction, Floats]:
        check_is_fitted(self)
        (recording, has_names), fitted = _as_recording(X), self.run_.task.recording
        known, given = fitted.units.tolist(), recording.units.tolist()
        if sparse.issparse(X):
            name_of = {str(unit_code(name)): name for name in known}
            given = [name_of.get(code, code) for code in given]
        elif has_names and self._has_unit_names:
            coded = set(known) - set(given)  # if it was fitted on a sparse matrix
            given = [code if (code := str(unit_code(name))) in coded else name for name in given]
        elif self._has_unit_names:  # plain numbers are positions, as they are in a recording's trials
            given = [known[int(name)] if 0 <= int(name) < len(known) else f"number {name}" for name in given]
        elif has_names and not _are_same_numbers(given, known):
            given = [str(position) for position in range(len(given))]
        new, allow = NewTrials(fitted, replace(recording, units=np.array(given, str))), allowed(self.allow)
        if not isinstance(X, Recording) and recording.align is None:  # a plain array does not say
            allow |= {"alignment"}
        new.require_alike(allow | {"units"})
        if "units" not in allow and (missing := new.missing_units()).any():
            self._require_dispensable(new, missing)
        if not self.ignore_overlap and (count := overlaps_shifted(new.cut, fitted).sum()):
            raise InputError(
                f"{count:,} of these {len(recording):,} trials share spikes with trials that were fitted, so they "
                "would be recognised whatever their class. Keep such trials together, with cv=StratifiedGroupKFold() "
                "and groups=classifier.groups(X). If you are not measuring accuracy, set ignore_overlap=True."
            )
        return decoder_of(self.run_).decode(new.cut, self.workers)

    def _require_dispensable(self, new: NewTrials, missing: Booleans) -> None:
        """A split may part a unit from all its spikes. The fitted trials show whether that changes an answer."""
        fitted, decoder = new.fitted, decoder_of(self.run_)
        without = renumbered(fitted, fitted.units, np.where(missing, -1, np.arange(len(missing))))
        before, after = (decoder.decode(one, self.workers)[0] for one in (fitted, without))
        if (before.labels != after.labels).any():
            raise new.units_error(missing)
        units = listed(fitted.units[missing])
        warn(f"The units {units} are missing, but no fitted trial's answer depends on them.")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = self.decoder != SINGLE and self.rule == "gradient"
        tags.input_tags.two_d_array = False
        tags.input_tags.sparse = True
        return tags


def _as_recording(X: Any) -> tuple[Recording, bool]:
    """Also whether its units have names of their own, and not just numbers."""
    if isinstance(X, Recording):
        return X, True
    if sparse.issparse(X):
        return recording_from_arrays(rows_of_sparse(X)), True
    if hasattr(X, "columns") or not hasattr(X, "__iter__") or isinstance(X, str):
        raise InputError(
            "X must be a Recording or a list of trials. read_recording makes one of a table or a file."
        )
    trials = list(X)
    return recording_from_arrays(trials), has_unit_names(trials)


def _are_same_numbers(names: list[str], fitted: list[str]) -> bool:
    """Whether fitted numbers were these units' names. If not, they were their positions in a recording."""
    positions = [str(position) for position in range(len(names))]
    by_name, by_position = (len(set(one) & set(fitted)) for one in (names, positions))
    # Names that are just some of the numbers mean that the other units are missing, which is checked later.
    if by_name == by_position and names != positions and not set(names) < set(fitted):
        raise InputError(
            "The numbers that were fitted could be these units' names or their positions. Fit on a Recording."
        )
    return by_name >= by_position


def _require_ms(recording: Recording) -> None:
    time = recording._time
    if (time % 1).any() and looks_like_seconds(time, len(recording) * len(recording.units)):
        raise InputError(
            f"The latest spike is at {time.max():g} ms. If the times are seconds, multiply them by 1000. If they "
            "are ms, give the classifier dl.read_recording(X, time_unit='ms')."
        )


def _classes(y: ArrayLike, trials: int) -> tuple[NDArray[Any], Integers]:
    """Also each trial's position among them."""
    labels = np.asarray(y)
    if labels.shape != (trials,):
        raise InputError(f"y must hold one label for each of the {trials} trials.")
    if any(label is None or label != label for label in labels):
        raise InputError("Some of y are missing. Leave those trials out.")
    classes, answers = np.unique(labels, return_inverse=True)
    if labels.dtype.kind == "f" and (classes % 1).any() and len(classes) > max(2, trials / 2):
        raise InputError(
            f"y has {len(classes)} different values, which look continuous. Sort them into classes."
        )
    return classes, answers


def _importance(sample_weight: ArrayLike | None, trials: int) -> Floats:
    weight = frozen_column(
        "sample_weight", np.ones(trials) if sample_weight is None else sample_weight, float
    )
    if len(weight) != trials or (weight < 0).any() or not weight.any():
        raise InputError(
            f"sample_weight must hold a number of 0 or more for each of the {trials} trials, not all 0."
        )
    return weight
