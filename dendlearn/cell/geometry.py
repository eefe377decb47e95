"""The areas and axial resistances that NEURON gives a section's segments."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dendlearn.support.arrays import Floats

_MEGOHM = 1e-2  # in one Ω·cm/µm
_SEVERED = 1e15  # in place of length / diameter², where a diameter is 0
_OPEN = 1e9  # MΩ: no current passes, so larger resistances are alike


def has_points(section: Mapping[str, Any]) -> bool:
    """Then its L and diam follow from them."""
    return len(section["points"]) > 1


def section_geometry(section: Mapping[str, Any], nseg: int, slack: float = 0.0) -> dict[str, Any]:
    """Its L, diam, area and resistance, which is 4 Ra / π ∫ dx / diameter² from one node to the next.

    `slack` lengthens the way from each point to the next, in µm.
    """
    if has_points(section):
        length, diam, area, slenderness = _frusta(np.array(section["points"], np.float32), 2 * nseg, slack)
        order = slice(None, None, -1 if section["end"] else 1)  # points are listed from the attached end
        diam, area = diam.reshape(-1, 2).mean(axis=1)[order], area.reshape(-1, 2).sum(axis=1)[order]
        slenderness = slenderness[order]
    else:
        length, diam = section["L"], np.broadcast_to(section["values"]["diam"], nseg)
        area, slenderness = np.pi * diam * length / nseg, np.repeat(length / (2 * nseg) / diam**2, 2)
    halves = np.pad(_MEGOHM * section["Ra"] * 4 / np.pi * slenderness, 1)
    found = {"L": length, "diam": diam, "area": area, "resistance": halves.reshape(-1, 2).sum(axis=1)}
    return {key: np.asarray(value, float).tolist() for key, value in found.items()}


def _frusta(points: Floats, parts: int, slack: float) -> tuple[float, Floats, Floats, Floats]:
    """The length, and for each of its equal parts the mean diameter, the area and ∫ dx / diameter²."""
    steps = np.linalg.norm(np.diff(points[:, :3], axis=0).astype(float), axis=1) + slack
    arc, diam = np.append(0, np.cumsum(steps)), np.abs(points[:, 3]).astype(float)
    length = float(arc[-1])
    cuts = np.arange(1, parts) * (length / parts)
    places = np.minimum(arc.searchsorted(cuts, "right"), len(steps))
    arc, diam = np.insert(arc, places, cuts), np.insert(diam, places, np.interp(cuts, arc, diam))
    step, mean, product = np.diff(arc), (diam[1:] + diam[:-1]) / 2, diam[1:] * diam[:-1]
    pieces = (
        mean * step * parts / (length or 1),
        np.pi * mean * np.hypot(step, np.diff(diam) / 2),
        np.divide(step, product, out=np.full(len(step), _SEVERED), where=product > 0),
    )
    firsts = np.append(0, places + np.arange(parts - 1))
    return length, *(np.add.reduceat(one, firsts) for one in pieces)  # type: ignore[return-value]


def contradicted(section: Mapping[str, Any], *, spines: bool) -> list[str]:
    """Those of its stored L, diam, area and resistance that are not what its shape and Ra give.

    With `spines`, the area may be larger than that between its points, as setSpineArea makes it.
    """
    stored = {**section, "diam": section["values"]["diam"]}
    nseg = len(section.get("area", ())) or np.size(stored["diam"])
    if not has_points(section) and np.size(stored["diam"]) not in (1, nseg):
        return ["area"]
    # NEURON moves and stretches points in float32, and keeps the lengths that they had.
    slack = 2.0**-21 * np.abs(section["points"]).max(initial=0)
    exact, longer = section_geometry(section, nseg), section_geometry(section, nseg, slack)
    spread = max(abs(_size(longer[key]) / (_size(exact[key]) or 1e-30) - 1) for key in exact)
    sizes = {key: (_size(stored[key]), _size(exact[key])) for key in exact if key in stored}
    wrong = [key for key, (own, right) in sizes.items() if not abs(own - right) <= (1e-9 + spread) * own]
    has_spines = wrong == ["area"] and has_points(section) and _size(stored["area"]) > _size(exact["area"])
    return [] if spines and has_spines else wrong


def _size(values: Any) -> float:
    """Of the section as a whole, because rounding may move a step in diameter into the next segment."""
    return float(np.mean(np.minimum(values, _OPEN)))
