"""What a rule needs beyond the public interface, to be chosen by name."""

from dataclasses import dataclass
from typing import ClassVar

from dendlearn.cell.cell import MODELS
from dendlearn.plasticity.rules.lesson import Lesson
from dendlearn.plasticity.rules.rule import Rule


@dataclass(frozen=True, kw_only=True)
class BuiltIn(Rule):
    """A subclass with `names`, in any file of this package, is known to `train`, sweeps and the command line.

    Each field that is named as a training option is given that option's value.
    """

    names: ClassVar[dict[str, str]] = {}  # each with a line that describes it
    models: ClassVar[tuple[str, ...]] = MODELS
    is_default: ClassVar[bool] = False  # for those models, under its first name
    cycle: ClassVar[int] = 1  # trials, after which replicates that share lanes are in step again
    stops_early = True

    rule: str
    learning_factor: float = 1.0
    teaching_factor: float | None = None

    def full_current(self, lesson: Lesson) -> float:
        """The teaching current in nA, for a pattern that is always wrong."""
        factor = 1.0 if self.teaching_factor is None else self.teaching_factor
        return float(factor * lesson.cell.spiking.teaching_current)

    @property
    def cost(self) -> float:
        """Of a training trial, in plain trials of the same cell."""
        return 1.0
