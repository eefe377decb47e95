"""The published rule with further local variables."""

from typing import ClassVar

from dendlearn.plasticity.rules.kernel import KernelRule
from dendlearn.plasticity.rules.needs import Needs


class ExtendedKernelRule(KernelRule):
    names: ClassVar = {"extended-kernel": "The published rule with a kernel in further local variables."}
    is_default = False
    needs = Needs(first_spike_only=True, kernel="extended")
    cost = 1.8
