"""Until its last caller has moved."""

from dataclasses import replace
from typing import Any

from dendlearn.training.preparing import _own_kernel


def with_kernel(condition: Any, resources: Any, out: Any) -> Any:
    if not condition.rule.needs.kernel:
        return condition
    return replace(condition, kernel=_own_kernel(resources, condition.cell, condition.is_extended, None))
