"""The built-in rules, by name."""

import pkgutil
from collections.abc import Mapping
from dataclasses import fields
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

from dendlearn.plasticity.rules.built_in import BuiltIn
from dendlearn.support.errors import InputError, require_choice


@cache
def built_in_rules() -> dict[str, type[BuiltIn]]:
    """Those of one model are together, with its default first."""
    found = [
        kind
        for module in pkgutil.iter_modules([str(Path(__file__).parent)])
        for kind in vars(import_module(f"{__package__}.{module.name}")).values()
        if isinstance(kind, type) and issubclass(kind, BuiltIn)
    ]
    found.sort(key=lambda kind: (kind.models, not kind.is_default, list(kind.names)))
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
