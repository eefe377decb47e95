"""The ways in which the Numba solver can cut up space and time."""

from dataclasses import dataclass

from dendlearn.cell.spiking import Spiking

_UNDER_WAY = 30.0  # mV above the firing peak


@dataclass(frozen=True, slots=True)
class Scheme:
    is_condensed: bool = False  # whether passive cable is folded into the compartments around it
    is_second_order: bool = False  # BDF2, in place of NEURON's implicit Euler
    stride: float = 1.0  # of the cell's own steps in one
    kept: tuple[int, ...] = ()  # compartments to record or stimulate, which are not folded away

    @property
    def is_resampled(self) -> bool:
        """Whether its steps are not NEURON's. Input is then averaged over them, and traces are interpolated."""
        return self.is_second_order or self.stride != 1


# Stored runs carry on with these, and cached checks vouch for them, so other values need another method's name.
REFERENCE = Scheme()
FAST = Scheme(is_condensed=True, is_second_order=True, stride=4.0)  # right up to the first somatic spike
CONDENSED = Scheme(is_condensed=True)  # for a train of spikes, whose times a user may compare with NEURON's
BOMBARDED = Scheme(is_condensed=True, stride=1.5)  # for a kernel's long runs, where their rate matters


def spike_level(spiking: Spiking, scheme: Scheme) -> float:
    """In mV. A long step blunts a spike, which therefore counts once it is well under way."""
    if scheme.is_second_order:
        return min(spiking.threshold, spiking.firing_peak + _UNDER_WAY)
    return spiking.threshold
