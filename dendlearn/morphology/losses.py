"""How much of a file's dendrite the model would lose."""

from typing import NamedTuple

from dendlearn.morphology.points import as_share
from dendlearn.support.errors import InputError, warn

MAX_LOSS = 0.1  # of the dendrite's length


class Loss(NamedTuple):
    part: str  # as `Morphology.left_out` names it
    length: float  # µm
    place: str  # in the file
    cause: str
    cure: str


def check_losses(losses: list[Loss], kept: float, is_allowed: bool) -> dict[str, float]:
    """The length of each part. `kept` is the µm of dendrite that are simulated."""
    losses = sorted((loss for loss in losses if loss.length), key=lambda loss: -loss.length)
    whole = kept + (lost := sum(loss.length for loss in losses))
    if lost > MAX_LOSS * whole and not is_allowed:
        raise InputError(
            f"{losses[0].place}: {as_share(lost, whole)} of the dendrite would be left out, which is more than a "
            f"tenth, because {' and '.join(loss.cause for loss in losses)}. "
            f"{' '.join(loss.cure for loss in losses)} To do without that part, give --allow-loss."
        )
    for loss in losses:
        warn(
            f"{loss.place}: {loss.cause}, so {as_share(loss.length, whole)} of dendrite were left out. {loss.cure}"
        )
    return {loss.part: loss.length for loss in losses}
