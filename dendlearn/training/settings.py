"""A condition as plain JSON."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from dendlearn.plasticity.kernels.kernel import Kernel
from dendlearn.training.condition import SINGLE, Condition


def describe(condition: Condition) -> dict[str, Any]:
    description = {
        "cell": condition.kind.describe() | {"fingerprint": condition.cell_key},
        "task": condition.task.describe(),
        "training": asdict(condition.training),
        "kernel": condition.kernel and kernel_digest(condition.kernel),
    }
    if condition.decoder != SINGLE:
        description["decoder"] = condition.decoder
    if condition.own_rule:
        description["own_rule"] = condition.own_rule.description
    return dict(json.loads(json.dumps(description, default=_plain)))


def _plain(value: object) -> object:
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(f"{value!r} cannot be stored")


def kernel_digest(kernel: Kernel) -> str:
    fits = (*kernel.time_only.values(), *kernel.local.values(), *(e.values for e in kernel.extended.values()))
    return hashlib.sha256(b"".join(fit.tobytes() for fit in fits)).hexdigest()[:16]
