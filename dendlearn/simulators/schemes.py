"""The two ways in which the Numba solver can cut up space and time."""

from dataclasses import dataclass

from dendlearn.simulators.names import TOLERANCE


@dataclass(frozen=True, slots=True)
class Scheme:
    tolerance: float | None = None  # mV of error in one step; None for NEURON's fixed step
    kept: tuple[int, ...] = ()  # compartments to record or stimulate, which are not condensed away

    @property
    def is_adaptive(self) -> bool:
        return self.tolerance is not None


REFERENCE, ADAPTIVE = Scheme(), Scheme(TOLERANCE)
