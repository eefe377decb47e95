"""What makes a rule a built-in one, and finding those by name."""

import pkgutil
from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any, ClassVar, Literal

from dendlearn.cell.cell import MODELS, Cell
from dendlearn.plasticity.rules.rule import Rule
from dendlearn.support.errors import InputError, require_choice

Teacher = Literal["requests", "rounds", "descent", "presentations", "practice"]  # the loop that runs a rule


@dataclass(frozen=True, kw_only=True)
class BuiltIn(Rule):
    """A subclass with `names`, in any file of this package, is known to `train`, sweeps and the command line.

    Each field that is named as a training option is given that option's value.
    """

    names: ClassVar[dict[str, str]] = {}  # each with a line that describes it
    models: ClassVar[tuple[str, ...]] = MODELS
    is_default: ClassVar[bool] = False  # for those models, under its first name. It is not inherited
    teacher: ClassVar[Teacher] = "requests"
    stops_early = True

    rule: str
    learning_factor: float = 1.0
    teaching_factor: float | None = None

    def full_current(self, cell: Cell) -> float:
        """The teaching current in nA, for a pattern that is always wrong."""
        factor = 1.0 if self.teaching_factor is None else self.teaching_factor
        return float(factor * cell.spiking.teaching_current)

    @property
    def cost(self) -> float:
        """Of a training trial, in plain trials of the same cell."""
        return 1.0


@cache
def built_in_rules() -> dict[str, type[BuiltIn]]:
    """Those of one model are together, with its default first."""
    found = [
        kind
        for module in pkgutil.iter_modules([str(Path(__file__).parent)])
        for kind in vars(import_module(f"{__package__}.{module.name}")).values()
        if isinstance(kind, type) and issubclass(kind, BuiltIn)
    ]
    found.sort(key=lambda kind: (kind.models, not vars(kind).get("is_default"), list(kind.names)))
    return {name: kind for kind in found for name in vars(kind).get("names", ())}


def rules_of(model: str) -> list[str]:
    """The default comes first."""
    return [name for name, kind in built_in_rules().items() if model in kind.models]


def built_in_rule(options: Mapping[str, Any]) -> BuiltIn:
    """From the training options, of which `rule` is its name."""
    require_choice("rule", options["rule"], built_in_rules())
    kind = built_in_rules()[options["rule"]]
    rule = kind(**{field.name: options[field.name] for field in fields(kind) if field.name in options})
    require_backend(rule.rule, rule, options["backend"])
    return rule


def require_backend(name: str, rule: Any, backend: str) -> None:
    if backend != "numba" and (rule.needs.gradient or rule.needs.loss_gradient or rule.needs.stretches):
        raise InputError(f"The rule {name} runs only with --backend numba.")
