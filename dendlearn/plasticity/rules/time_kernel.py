"""The published rule without the local voltage."""

from typing import ClassVar

from dendlearn.plasticity.rules.kernel import KernelRule
from dendlearn.plasticity.rules.needs import Needs


class TimeKernelRule(KernelRule):
    names: ClassVar = {"time-kernel": "The published rule with a kernel in spike time alone."}
    is_default = False
    needs = Needs(first_spike_only=True, kernel="time")
