"""A neuron as a scikit-learn classifier."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.validation import check_is_fitted

from dendlearn.cell.biophysics import Biophysics
from dendlearn.cell.cell import Cell, detailed
from dendlearn.cell.placement import Placement
from dendlearn.decoding.cross_validation import recorded_condition
from dendlearn.decoding.prediction import predict
from dendlearn.inputs.recording import recording_from_arrays
from dendlearn.morphology.catalog import BUNDLED_CELL
from dendlearn.morphology.loading import load_morphology
from dendlearn.morphology.tree import Morphology
from dendlearn.pipeline.completing import complete
from dendlearn.pipeline.resources import Resources
from dendlearn.support.arrays import Floats
from dendlearn.support.errors import InputError
from dendlearn.training.execution import Job

_SMALLEST_MARGIN = 1e-6  # mV


class DendriticClassifier(ClassifierMixin, BaseEstimator):
    """Spikes for the second of two classes.

    `X` is a list of trials, each an array with a row of (unit number, time in ms) per spike;
    `list(recording)` is one. After `fit`, `run_` holds the trained cell.

    Args:
        morphology: A `Morphology`, or whatever `load_morphology` takes.
        model: "active", "passive" or "point".
        placement: Where the synapses go. The default is that of `Cell`.
        biophysics: The membrane and the receptors. The default is the published cell's.
        rule: The name of any built-in rule but "online".
        epochs: How many passes over the trials to make. The default comes to about 1500 trials.
        seed: The seed of all randomness.
        method: How training integrates, "fast" or "reference", as in `train`.
        workers: How many cores to use. The default is all of them.

    Example:
        >>> trials = [[(unit, 10.0 + k) for k in range(20)] for unit in (0, 1, 0, 1)]
        >>> dl.DendriticClassifier(epochs=2).fit(trials, ["a", "b", "a", "b"]).classes_.tolist()
        ['a', 'b']
    """

    method: str | None = None  # for a classifier that was pickled without one

    def __init__(
        self,
        morphology: Any = BUNDLED_CELL,
        model: str = "active",
        *,
        placement: Placement | None = None,
        biophysics: Biophysics | None = None,
        rule: str = "gradient",
        epochs: int | None = None,
        seed: int = 0,
        method: str | None = None,
        workers: int | None = None,
    ) -> None:
        self.morphology = morphology
        self.model = model
        self.placement = placement
        self.biophysics = biophysics
        self.rule = rule
        self.epochs = epochs
        self.seed = seed
        self.method = method
        self.workers = workers

    def fit(self, X: Sequence[ArrayLike], y: ArrayLike) -> Self:
        classes, index = np.unique(np.asarray(y), return_inverse=True)
        if np.shape(y) != (len(X),):
            raise InputError(f"y must hold one label for each of the {len(X)} trials.")
        # Numbered, so that the class that spikes is classes_[1] however the labels sort as text.
        recording = recording_from_arrays(X, index if len(classes) == 2 else y)
        shape = (
            self.morphology if isinstance(self.morphology, Morphology) else load_morphology(self.morphology)
        )
        cell = Cell(shape, self.model, synapses=self.placement, biophysics=self.biophysics)
        resources = Resources(self.workers, None, progress=False)
        condition = recorded_condition(
            recording, cell, self.rule, 0, self.epochs, self.seed, resources, self.method
        )
        (self.run_,) = complete([Job(condition, None)], resources)
        self.classes_ = classes
        return self

    def decision_function(self, X: Sequence[ArrayLike]) -> Floats:
        """By how many mV the peak with spiking blocked passes threshold; positive exactly if the cell spikes."""
        check_is_fitted(self)
        found = predict(self.run_, recording_from_arrays(X), workers=self.workers)
        sign = np.where(np.isnan(found.first_spike), -1.0, 1.0)
        return np.asarray(
            sign
            * np.maximum(sign * (found.peak - detailed(self.run_.cell).spiking.firing_peak), _SMALLEST_MARGIN)
        )

    def predict(self, X: Sequence[ArrayLike]) -> NDArray[Any]:
        spiked = self.decision_function(X) > 0
        return np.asarray(self.classes_[spiked.astype(int)])

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        tags.input_tags.two_d_array = False
        return tags
