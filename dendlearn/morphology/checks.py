"""Refusing a file whose lengths are not in µm, or of whose dendrite the model would lose too much."""

from typing import NamedTuple

import numpy as np

from dendlearn.morphology.points import Points, as_share
from dendlearn.support.errors import InputError, warn

MAX_LOSS = 0.1  # of the dendrite's length
# No dendritic tree is outside these bounds, so a file that is must be in other units.
_REACH = (1.0, 10_000.0)  # µm
_MEDIAN_RADIUS = (0.005, 50.0)
_USUAL_MEDIAN_RADIUS = (0.03, 8.0)
_SCALES = {"µm": 1, "nanometres": 0.001, "voxels of 4 nm": 0.004, "voxels of 8 nm": 0.008}
_SCALES |= {"millimetres": 1000, "metres": 10**6}


def require_micrometres(points: Points, dendrites: list[int], scale: float, allow_size: bool) -> None:
    """`scale` is what the points have been multiplied by."""
    radii = points.radii[dendrites]
    if not (radii > 0).any():
        return
    distance = points.distances(dendrites, points.soma[0])
    reach, radius = distance.max(), np.median(radii[radii > 0])
    too_large = radius > _MEDIAN_RADIUS[1] or reach > _REACH[1]
    too_small = radius < _MEDIAN_RADIUS[0] or (reach < _REACH[0] and len(dendrites) > 2)
    size = f"the dendrites reach {reach:,.6g} µm with a median radius of {radius:.3g} µm"
    readings = [
        f"{unit}, they reach {reach / scale * factor:,.0f} µm with --scale {factor}"
        for unit, factor in _SCALES.items()
        if factor != scale and _REACH[0] <= reach / scale * factor <= _REACH[1]
    ]
    advice = "Look up the file's unit where it came from" + (
        f". If it is in {'; if in '.join(readings)}." if readings else ", and convert it with --scale."
    )
    if too_large or too_small:
        raise points.error(dendrites[int(distance.argmax())], f"{size}, which no neuron does. {advice}")
    if not (allow_size or _USUAL_MEDIAN_RADIUS[0] <= radius <= _USUAL_MEDIAN_RADIUS[1]):
        raise InputError(
            f"{points.path}: {size}, which is unusual. {advice} If it is right, give --allow-size."
        )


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
