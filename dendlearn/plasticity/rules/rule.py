"""The interface of a plasticity rule."""

from collections.abc import Generator

from numpy.typing import ArrayLike

from dendlearn.plasticity.rules.lesson import Lesson, Request
from dendlearn.plasticity.rules.needs import Needs

Conducted = Generator[Request, None, ArrayLike]


class Rule:
    """A plasticity rule of your own, for `train`. Subclass it and write `update`.

    All replicates share one rule, on several threads at once. So its attributes are its settings, and whatever
    changes from trial to trial belongs in `lesson.memory`.

    Attributes:
        needs: A `Needs`, which says what it reads from a lesson beyond spikes, weights and the label.
        stops_early: Whether a replicate stops training after ten epochs in a row without an error. By
            default it does not, since a teaching current can hide errors.
        max_weight: The bound on weights, in nS. They are kept from 0 to this. The default is 10 nS times the cell's
            scale of weights.

    Example:
        >>> class KernelPerceptron(dl.Rule):
        ...     needs = dl.Needs(kernel=True, first_spike_only=True)
        ...
        ...     def teaching_current(self, lesson):
        ...         return 0.05 * lesson.label
        ...
        ...     def update(self, lesson):
        ...         return 0.02 * (1 if lesson.label else -1) * lesson.kernel.sum(axis=0)
        >>> run = dl.train(cell, dl.FeatureBinding(), rule=KernelPerceptron(), replicates=2, epochs=2, test_trials=1)
        >>> run.weights.shape
        (2, 1000)
    """

    needs: Needs = Needs()
    stops_early: bool = False
    max_weight: float | None = None

    def teaching_current(self, lesson: Lesson) -> float:
        """Give the current in nA that is injected into the soma during a trial's stimulus. The default is none.

        Args:
            lesson: The trial to come. It holds no somatic spikes or voltages yet.

        Example:
            >>> class Helped(dl.Rule):
            ...     def teaching_current(self, lesson):
            ...         return 0.1 if lesson.label else 0.0
        """
        return 0.0

    def update(self, lesson: Lesson) -> ArrayLike:
        """Give the change of each weight after a trial, in nS as `[synapse]`.

        Args:
            lesson: The trial, with all that `needs` declares.

        Example:
            >>> class Decay(dl.Rule):
            ...     def update(self, lesson):
            ...         return -0.1 * lesson.weights
            >>> run = dl.train(cell, dl.FeatureBinding(), rule=Decay(), replicates=1, epochs=1, test_trials=1)
            >>> np.allclose(run.weights, 0.9**4 * run.initial_weights)  # an epoch has four trials
            True
        """
        raise NotImplementedError

    def conduct(self, lesson: Lesson) -> Conducted | ArrayLike:
        """Direct the simulations of one lesson yourself, and return the change of each weight in nS.

        Write this in place of `teaching_current` and `update` if a trial must be repeated, run in stretches or
        differentiated. Each `yield lesson.run()` or `yield lesson.differentiate(...)` waits for that simulation.

        Args:
            lesson: The trial to come.

        Example:
            >>> class GrowIfHelpable(dl.Rule):
            ...     def conduct(self, lesson):
            ...         yield lesson.run()
            ...         yield lesson.run(current=0.2)
            ...         is_helpable = lesson.label and not lesson.answer and len(lesson.spike_times) > 0
            ...         return 0.01 * is_helpable * lesson.cell.synapses.excitatory
            >>> run = dl.train(cell, dl.FeatureBinding(), rule=GrowIfHelpable(), replicates=1, epochs=1, test_trials=1)
            >>> bool((run.weights >= run.initial_weights).all())
            True
        """
        yield lesson.run(current=self.teaching_current(lesson))
        return self.update(lesson)
