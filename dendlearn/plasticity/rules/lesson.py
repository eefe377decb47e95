"""One trial of one replicate, as a rule sees it."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from dendlearn.inputs.stimuli import MAX_CURRENT
from dendlearn.inputs.tasks.interface import Drawn
from dendlearn.plasticity.rules.needs import Needs
from dendlearn.simulators.protocol import UPSWING, Response
from dendlearn.support.arguments import require_number
from dendlearn.support.arrays import Floats, Integers, read_only
from dendlearn.support.errors import InputError


class Request(NamedTuple):
    """What a rule asks the loop to simulate. The loop serves the requests of many replicates side by side."""

    weights: Floats | None  # in place of the replicate's
    current: float = 0.0  # nA
    until: float | None = None  # ms, if only a stretch is wanted
    derivative: Callable[[Floats], Floats] | None = None  # of a loss, if its gradient is wanted

    @property
    def kind(self) -> str:
        return "gradient" if self.derivative else "trial" if self.until is None else "stretch"


class Source(Protocol):
    """The trial behind a lesson. Its label and input are drawn when they are first read."""

    @property
    def label(self) -> bool: ...
    @property
    def drawn(self) -> Drawn: ...
    def kernel_credit(self, response: Response, weights: Floats) -> Floats: ...
    def checked(self, what: str, values: object, size: int | None = None) -> Floats: ...
    def checked_weights(self, weights: object) -> Floats: ...


class Lesson:
    """One trial of one replicate, as a plasticity rule sees it. Training makes it, and hands it to your `Rule`.

    Every lesson has the input, the label and the somatic spikes. Voltages and gradients are there only if the rule's
    `Needs` ask for them. Arrays by synapse follow the order of `cell.synapses`, and those of the trial are read-only.

    Attributes:
        pattern: The number of the pattern that is shown, from 0.
        epoch: How many passes over the patterns this replicate has finished.
        weights: Each synapse's weight before the trial, in nS.
        memory: A dict that belongs to this replicate and lasts from trial to trial. It is saved with the run,
            so it may hold numbers, text, arrays, and lists, tuples, sets, deques and dicts of those.
        rng: This replicate's NumPy generator, for a rule that needs randomness.
        cell: The `Cell` or `ReducedCell` that is being trained.
        duration: The length of the trial, in ms.
        stimulus: When the stimulus starts and stops, in ms. A teaching current flows between these times.
        pattern_count: How many patterns the task has.
        trials_per_epoch: How many of them this replicate is taught. In a fit, it is not taught those held out.
        max_rate: The `max_rate` of a `FeatureBinding` in Hz, and 20 for any other task.

    Example:
        >>> class Perceptron(dl.Rule):  # after a wrong answer, each synapse changes by its number of input spikes
        ...     def update(self, lesson):
        ...         counts = np.bincount(lesson.input_synapses, minlength=len(lesson.weights))
        ...         sign = np.where(lesson.cell.synapses.excitatory, 1, -1)
        ...         return 0.01 * (lesson.label - lesson.answer) * sign * counts
        >>> run = dl.train(cell, dl.FeatureBinding(), rule=Perceptron(), replicates=1, epochs=1, test_trials=1)
        >>> bool((run.weights != run.initial_weights).any())
        True
    """

    pattern: int
    epoch: int
    weights: Floats
    memory: dict[Any, Any]
    rng: np.random.Generator
    cell: Any
    duration: float
    stimulus: tuple[float, float]
    pattern_count: int
    trials_per_epoch: int
    max_rate: float

    def __init__(self, _source: Source, _rule: str, _needs: Needs, _facts: dict[str, Any]) -> None:
        vars(self).update(_facts)
        self._source, self._rule, self._needs = _source, _rule, _needs
        self._response: Response | None = None
        self._kernel: Floats | None = None
        self._loss_gradient: Floats | None = None
        self._answer: bool | None = None
        self._simulated, self._reached = self.weights, 0.0  # the last run's weights; the last stretch's end

    @property
    def label(self) -> bool:
        """Whether the teacher says that the cell should spike."""
        return self._source.label

    @property
    def input_synapses(self) -> Integers:
        """For each presynaptic spike, the position of its synapse in `weights`."""
        return read_only(self._source.drawn[0])

    @property
    def input_times(self) -> Floats:
        """The time of each presynaptic spike, in ms. They are not sorted."""
        return read_only(self._source.drawn[1])

    @property
    def answer(self) -> bool:
        """Whether the cell spiked after the stimulus had begun. The training error compares it with the label.

        It comes from the lesson's first run. A rule that reads the cell's answer in another way may set it.
        """
        if self._answer is None:
            raise InputError(f"The rule {self._rule} has no answer yet. Run the trial, or set lesson.answer.")
        return self._answer

    @answer.setter
    def answer(self, value: bool) -> None:
        self._answer = bool(value)

    @property
    def spike_times(self) -> Floats:
        """The times of the somatic spikes, in ms. A spike is an upward crossing of `cell.spiking.threshold`."""
        return self._result("spike_times").spike_times

    @property
    def spike_voltages(self) -> Floats:
        """The voltage at each synapse 2 ms before each somatic spike, in mV as `[somatic spike, synapse]`.

        At that moment the synapses, and not yet the spike itself, set the voltage. It needs `spike_voltages=True`.
        """
        return self._result("spike_voltages", need="spike_voltages").voltages

    @property
    def kernel(self) -> Floats:
        """The plasticity kernel's local estimate of `gradient`, in mV/nS as `[somatic spike, synapse]`.

        The rule's `Needs` must have a `kernel`.
        """
        response = self._result("kernel", need="kernel")
        if self._kernel is None:
            self._kernel = self._source.kernel_credit(response, self._simulated)
        return self._kernel

    @property
    def gradient(self) -> Floats:
        """How each weight moved the somatic voltage 2 ms before each spike, in mV/nS as `[somatic spike, synapse]`.

        It is the exact derivative ∂v_soma/∂w, through the input of the last 100 ms. It needs `gradient=True`.
        """
        return self._result("gradient", need="gradient").gradients

    @property
    def time(self) -> Floats:
        """The times of the samples in `soma` and `site_voltages`, in ms. It needs `voltages_every`."""
        samples, dt = self._sampled("time").shape[1], self.cell.biophysics.dt
        return np.arange(samples) * (dt * round((self._needs.voltages_every or 0) / dt))

    @property
    def soma(self) -> Floats:
        """The somatic voltage over the trial, in mV as `[sample]`. It needs `voltages_every`."""
        return self._sampled("soma")[0]

    @property
    def site_voltages(self) -> Floats:
        """The voltage of each compartment with synapses, in mV as `[site, sample]`. It needs `voltages_every`."""
        return self._sampled("site_voltages")[1:]

    @property
    def site(self) -> Integers:
        """Each synapse's row in `site_voltages`."""
        return read_only(self.cell.synapse_sites[1])

    @property
    def loss_gradient(self) -> Floats:
        """The derivative of the loss by each weight, per nS as `[synapse]`, after `differentiate`."""
        if self._loss_gradient is None:
            raise InputError(
                f"The rule {self._rule} reads loss_gradient before it yields lesson.differentiate."
            )
        return self._loss_gradient

    def run(
        self, *, current: float = 0.0, weights: ArrayLike | None = None, until: float | None = None
    ) -> Request:
        """Ask for the trial to be simulated. Yield this from `Rule.conduct`, and the lesson then holds the results.

        Args:
            current: A current into the soma during the stimulus, in nA.
            weights: The weights to simulate with in nS, in place of the replicate's. In a stretch they apply to the
                input that is still to come.
            until: A time in ms. Only the stretch from the end of the last one to this time is simulated. It needs
                `stretches=True`.

        Returns:
            The request to yield.

        Example:
            >>> class LateHelp(dl.Rule):  # helps a cell that should have spiked by 300 ms, and has not
            ...     needs = dl.Needs(stretches=True)
            ...
            ...     def conduct(self, lesson):
            ...         yield lesson.run(until=300)
            ...         yield lesson.run(until=lesson.duration, current=0.5 * (lesson.label > lesson.answer))
            ...         return 0.001 * len(lesson.spike_times) * lesson.cell.synapses.excitatory
            >>> run = dl.train(cell, dl.FeatureBinding(), rule=LateHelp(), replicates=1, epochs=1, test_trials=1)
            >>> bool(run.weights.sum() > run.initial_weights.sum())
            True
        """
        if not (isinstance(current, float) and abs(current) <= MAX_CURRENT):  # the usual case, quickly
            name = f"The teaching current of the rule {self._rule}"
            require_number(name, current, -MAX_CURRENT, MAX_CURRENT, "nA")
        if until is not None:
            self._require("until", need="stretches")
            earliest = min(self._reached + UPSWING, self.duration)
            if not earliest <= until <= self.duration or until == self._reached:
                raise InputError(
                    f"The rule {self._rule} asks for a stretch from {self._reached:g} to {until:g} ms. Stretches "
                    f"last {UPSWING:g} ms or more, and end by {self.duration:g} ms."
                )
        return Request(None if weights is None else self._source.checked_weights(weights), current, until)

    def differentiate(
        self, derivative: Callable[[Floats], ArrayLike], *, weights: ArrayLike | None = None
    ) -> Request:
        """Ask for the gradient of a loss on the somatic voltage, in a simulation of the trial with spiking blocked.

        Yield this from `Rule.conduct`, and the lesson then holds `loss_gradient`. It needs `loss_gradient=True`.

        Args:
            derivative: A function of the somatic trace in mV, which has a sample for every time step. It returns
                the derivative of the loss by each sample.
            weights: The weights to simulate with in nS, in place of the replicate's.

        Returns:
            The request to yield.

        Example:
            >>> class HoldAt(dl.Rule):  # descends the mean squared distance from −65 mV
            ...     needs = dl.Needs(loss_gradient=True)
            ...
            ...     def conduct(self, lesson):
            ...         yield lesson.run()
            ...         yield lesson.differentiate(lambda soma: 2 * (soma + 65) / len(soma))
            ...         return -0.01 * lesson.loss_gradient
            >>> run = dl.train(cell, dl.FeatureBinding(), rule=HoldAt(), replicates=1, epochs=1, test_trials=1)
            >>> bool((run.weights != run.initial_weights).any())
            True
        """
        self._require("differentiate", need="loss_gradient")

        def checked(soma: Floats) -> Floats:
            return self._source.checked("derivative of its loss", derivative(soma), len(soma))

        return Request(None if weights is None else self._source.checked_weights(weights), derivative=checked)

    def _require(self, used: str, need: str) -> None:
        if not getattr(self._needs, need):
            raise InputError(
                f"The rule {self._rule} uses {used} without declaring it. "
                f"Give it needs = dendlearn.Needs({need}={1.0 if need == 'voltages_every' else True})."
            )

    def _result(self, used: str, need: str | None = None) -> Response:
        if need:
            self._require(used, need)
        if self._response is None:
            raise InputError(f"The rule {self._rule} reads {used} before the trial has run.")
        return self._response

    def _sampled(self, used: str) -> Floats:
        return self._result(used, "voltages_every").sampled


def record_response(lesson: Lesson, request: Request, response: Response) -> None:
    lesson._response, lesson._kernel = response, None
    lesson._simulated = lesson.weights if request.weights is None else request.weights
    spiked = len(response.spike_times) > 0 and bool(response.spike_times[-1] > lesson.stimulus[0] + 1e-9)
    if request.until is not None:
        lesson._reached, lesson._answer = request.until, lesson._answer or spiked
    elif lesson._answer is None:
        lesson._answer = spiked


def record_loss_gradient(lesson: Lesson, gradient: Floats) -> None:
    lesson._loss_gradient = gradient
