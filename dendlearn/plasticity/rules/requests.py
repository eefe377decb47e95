"""What a rule asks the loop to simulate. The loop serves the requests of many replicates side by side."""

from collections.abc import Callable
from typing import NamedTuple

from dendlearn.support.arrays import Floats


class Request(NamedTuple):
    weights: Floats | None  # in place of the replicate's
    current: float = 0.0  # nA
    until: float | None = None  # ms, if only a stretch is wanted
    derivative: Callable[[Floats], Floats] | None = None  # of a loss, if its gradient is wanted

    @property
    def kind(self) -> str:
        return "gradient" if self.derivative else "trial" if self.until is None else "stretch"
