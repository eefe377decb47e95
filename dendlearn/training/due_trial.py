"""The trial that a replicate is due: its label and input, and the checks on what its rule gives."""

import math

import numpy as np

from dendlearn.cell.cell import detailed
from dendlearn.cell.synapses import MAX_WEIGHT
from dendlearn.inputs.tasks.patterns import Drawn, Patterns
from dendlearn.plasticity.kernels.credit import extended_design
from dendlearn.plasticity.rules.requests import Request
from dendlearn.simulators.protocol import Response, Trial, credited_time
from dendlearn.support.arrays import Floats
from dendlearn.support.errors import InputError
from dendlearn.training.condition import Condition
from dendlearn.training.replicate import Replicate


class DueTrial:
    def __init__(
        self, condition: Condition, patterns: Patterns, state: Replicate, rng: np.random.Generator
    ) -> None:
        self._condition, self._patterns, self._rng = condition, patterns, rng
        self._replicate, self._weights = state.number, state.weights
        self.pattern, self.epoch = state.queue[-1], len(state.errors)
        self._label: bool | None = None
        self._drawn: Drawn | None = None

    @property
    def label(self) -> bool:
        """What the teacher says."""
        if self._label is None:
            true, noise = bool(self._patterns.labels[self.pattern]), self._condition.task.label_noise
            self._label = true != (noise > 0 and self._rng.random() < noise)
        return self._label

    @property
    def drawn(self) -> Drawn:
        if self._drawn is None:
            if presentation := self._condition.rule.needs.presentation:
                self._drawn = self._patterns.draw_sustained(self.pattern, presentation, self._rng)
            else:
                self._drawn = self._patterns.draw_rows(self.pattern, self._rng)
        return self._drawn

    def trial(self, request: Request) -> Trial:
        condition = self._condition
        if request.current and not condition.kind.has_morphology:
            raise self.fault(f"injects a current in nA, which the {condition.cell.model} model cannot take")
        weights = self._weights if request.weights is None else request.weights
        passive = condition.cell.model == "passive"
        return Trial(*self.drawn, weights, condition.duration, request.current, condition.stimulus, passive)

    def kernel_credit(self, response: Response, weights: Floats) -> Floats:
        condition, (synapse, time) = self._condition, self.drawn
        credit = np.empty((len(response.spike_times), len(weights)))
        for spike, crossing in enumerate(response.spike_times.tolist()):
            lag = credited_time(crossing) - time
            if condition.is_extended:
                design = extended_design(
                    detailed(condition.cell), synapse, lag, weights, response.histories[spike]
                )
                credit[spike] = condition.extended_credit(design)
            else:
                local = response.voltages[spike] if len(response.voltages) else np.zeros(len(weights))
                credit[spike] = condition.credit(synapse, lag, local)
        return credit

    def checked(self, what: str, values: object, size: int | None = None) -> Floats:
        """A rule's numbers: so many, or one per weight."""
        wanted = len(self._weights) if size is None else size
        try:
            array = np.asarray(values)
        except ValueError:
            array = np.array(None)
        if array.dtype.kind not in "fiub" or array.shape != (wanted,):
            given = f"numbers of shape {array.shape}" if array.dtype.kind in "fiub" else repr(values)[:40]
            per = "synapse" if size is None else "sample"
            raise self.fault(f"gave {given} as the {what}. It needs shape ({wanted},), a number per {per}")
        array = array.astype(float, copy=False)
        if (
            not math.isfinite(array.dot(array)) and not (finite := np.isfinite(array)).all()
        ):  # the first is quick
            raise self.fault(f"gave {array[~finite][0]} at position {np.argmin(finite)} of the {what}")
        return array

    def checked_weights(self, weights: object) -> Floats:
        array = self.checked("weights to simulate", weights)
        if self._condition.kind.has_morphology and not 0 <= array.min() <= array.max() <= MAX_WEIGHT:
            raise self.fault(f"gave weights to simulate that are not from 0 to {MAX_WEIGHT:,.0f} nS")
        return array

    def fault(self, what: str) -> InputError:
        where = f"replicate {self._replicate}, epoch {self.epoch + 1}, pattern {self.pattern}"
        return InputError(f"The rule {self._condition.training.rule} {what} ({where}).")
