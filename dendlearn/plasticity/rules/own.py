"""A user's rule, which need not subclass `Rule`."""

from typing import Any

from numpy.typing import ArrayLike

from dendlearn.cell.synapses import MAX_WEIGHT
from dendlearn.plasticity.rules.catalog import Teacher
from dendlearn.plasticity.rules.lesson import Lesson
from dendlearn.plasticity.rules.needs import Needs
from dendlearn.plasticity.rules.rule import Conducted, Rule
from dendlearn.support.arguments import check, require_number
from dendlearn.support.errors import InputError
from dendlearn.support.own_code import describe_own, own_name, require_instance


class OwnRule(Rule):
    teacher: Teacher = "requests"

    def __init__(self, given: Any) -> None:
        require_instance(given, "rule")
        self.given, self.name = given, own_name(given)
        if not (self._defines("update") or self._defines("conduct")):
            raise InputError(
                f"The rule {getattr(given, '__name__', self.name)} has no method update(lesson). A rule is the name "
                "of a built-in one, or an object of a class such as dendlearn.Rule."
            )
        for name in ("needs", "stops_early", "max_weight"):
            setattr(self, name, getattr(given, name, getattr(Rule, name)))
        if not isinstance(self.needs, Needs):
            raise InputError(
                f"The needs of the rule {self.name} must be a dendlearn.Needs, not {self.needs!r}."
            )
        check("stops_early", self.stops_early, bool)
        if self.max_weight is not None:
            require_number(f"The max_weight of the rule {self.name}", self.max_weight, 0, MAX_WEIGHT, "nS")
        self.description = describe_own(given)

    def _defines(self, name: str) -> bool:
        method = getattr(self.given, name, None)
        return callable(method) and getattr(method, "__func__", None) is not getattr(Rule, name)

    def teaching_current(self, lesson: Lesson) -> float:
        return self.given.teaching_current(lesson) if hasattr(self.given, "teaching_current") else 0.0

    def update(self, lesson: Lesson) -> ArrayLike:
        return self.given.update(lesson)

    def conduct(self, lesson: Lesson) -> Conducted | ArrayLike:
        return self.given.conduct(lesson) if self._defines("conduct") else super().conduct(lesson)


def named_or_own(rule: object) -> tuple[str, OwnRule | None]:
    """The name that a run stores, and the rule itself unless that is a built-in one's."""
    if isinstance(rule, str):
        return rule, None
    own = OwnRule(rule)
    return own.name, own
