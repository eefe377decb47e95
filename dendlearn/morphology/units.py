"""Noticing a file whose lengths are not in µm."""

import numpy as np

from dendlearn.morphology.points import Points
from dendlearn.support.errors import InputError

# No dendritic tree is outside these bounds, so a file that is must be in other units.
_REACH = (1.0, 10_000.0)  # µm
_MEDIAN_RADIUS = (0.005, 50.0)
_USUAL_MEDIAN_RADIUS = (0.03, 8.0)
_SMALL_UNITS = {"nanometres": 0.001, "voxels of 4 nm": 0.004, "voxels of 8 nm": 0.008}
_LARGE_UNITS = {"millimetres": 1000, "metres": 10**6}


def require_micrometres(points: Points, dendrites: list[int], scale: float, allow_size: bool) -> None:
    """`scale` is what the points have been multiplied by."""
    radii = points.radii[dendrites]
    if not (radii > 0).any():
        return
    distance = np.linalg.norm(points.positions[dendrites] - points.positions[points.soma[0]], axis=1)
    reach, radius = distance.max(), np.median(radii[radii > 0])
    too_large = radius > _MEDIAN_RADIUS[1] or reach > _REACH[1]
    too_small = radius < _MEDIAN_RADIUS[0] or (reach < _REACH[0] and len(dendrites) > 2)
    size = f"the dendrites reach {reach:,.6g} µm with a median radius of {radius:.3g} µm"
    readings = [
        f"{unit}, they reach {reach / scale * factor:,.0f} µm with --scale {factor}"
        for unit, factor in ({"µm": 1} | _SMALL_UNITS | _LARGE_UNITS).items()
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
