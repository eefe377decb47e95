"""What a file's points need before they can be cut into sections. Every repair gives a warning."""

from dataclasses import replace

import numpy as np

from dendlearn.morphology.checks import Loss, check_losses, require_micrometres
from dendlearn.morphology.points import DENDRITE_CODES, Code, Points, as_share
from dendlearn.morphology.somata import SOMA_SPAN, rooted_at_soma, soma_reach
from dendlearn.morphology.type_codes import dendrite_flags, warn_of_custom_codes
from dendlearn.morphology.unmarked_axon import settle_axon
from dendlearn.support.arrays import Booleans, Floats
from dendlearn.support.errors import warn

_TOUCHING = 5.0  # µm; a loose dendrite that starts this close to the soma's surface belongs to it


def repair(
    points: Points, scale: float, *, allow_loss: bool, allow_size: bool
) -> tuple[Points, dict[str, float]]:
    """The soma and what is simulated of the neurites, and the µm of each part that is left out."""
    _require_no_loop(points)
    points = _attach_loose_stems(rooted_at_soma(points))
    is_dendrite = dendrite_flags(points)
    require_micrometres(points, [row for row in points.joined if is_dendrite[row]], scale, allow_size)
    is_dendrite &= ~settle_axon(points, is_dendrite)
    # The dendrites that are joined to the soma, and any axon that joins them to it.
    is_kept = points.is_joined & ~points.is_soma & (points.summed_below(is_dendrite) > 0)
    axon = _axon_left_out(points, is_dendrite, is_kept)
    losses = [_loose_dendrites(points, is_dendrite & ~is_kept), _far_soma(points)]
    types = np.where(is_kept & ~is_dendrite, Code.AXON, points.types)
    radii = _positive_radii(points, [row for row in points.joined if is_kept[row]])
    kept = _only(replace(points, types=types, radii=radii), is_kept | points.is_soma)
    kept = _with_stems_from_the_centre(_with_carrying_axon(kept))
    dendrite = float(kept.steps[kept.types != Code.AXON].sum())
    left_out = check_losses([*losses, _long_gaps(kept)], dendrite, allow_loss)
    warn_of_custom_codes(points, is_dendrite)
    return kept, ({"axon": axon} if axon else {}) | left_out


def _require_no_loop(points: Points) -> None:
    if unreached := set(range(len(points.parents))).difference(points.below(points.roots)):
        row, seen = min(unreached), set()
        while row not in seen:
            seen.add(row)
            row = points.parents[row]
        raise points.error(row, "this point is its own ancestor. Correct a parent id to open the loop.")


def _attach_loose_stems(points: Points) -> Points:
    soma, parents = points.soma, list(points.parents)
    attached = []
    for row in np.flatnonzero((np.array(parents) < 0) & np.isin(points.types, DENDRITE_CODES)):
        gaps = points.distances(soma, row) - points.radii[soma]
        if gaps.min() <= _TOUCHING:
            parents[row] = int(soma[gaps.argmin()])
            attached.append(int(row))
    if not attached:
        return points
    points.warn(
        attached,
        "[dendrite starts|dendrites start] at the soma without a parent, and [was|were] attached to it",
    )
    return replace(points, parents=parents)


def _axon_left_out(points: Points, is_dendrite: Booleans, is_kept: Booleans) -> float:
    is_axon = ~is_dendrite & ~points.is_soma
    axon = float(points.steps[is_axon & ~is_kept].sum())
    if is_axon.any() and not is_dendrite.any():
        warn(
            f"{points.path}: it has no dendrite, and its axon, {as_share(axon, axon)}, was left out. "
            "If that is dendrite, say so with --types 2=dendrite."
        )
    return axon


def _loose_dendrites(points: Points, is_loose: Booleans) -> Loss:
    count = int(is_loose.sum())
    return Loss(
        "loose dendrites",
        float(points.steps[is_loose].sum()),
        points.place(int(is_loose.argmax())),
        f"{count:,} dendritic points are not joined to the soma",
        "Give the first point of each loose piece a parent.",
    )


def _far_soma(points: Points) -> Loss:
    """The model's soma replaces every soma point, and so any dendrite that is marked as soma."""
    soma, parents = points.soma, np.array(points.parents)[points.soma]
    lengths = points.distances(soma, parents) * (parents >= 0)
    reach = points.distances(soma, points.joined[0])
    return Loss(
        "soma points far from the soma",
        float(np.minimum(lengths, reach - SOMA_SPAN).clip(0).sum()) if soma_reach(points) else 0.0,
        points.place(int(soma[reach.argmax()])),
        f"points that are marked as soma lie up to {reach.max():,.0f} µm from its first point",
        "Mark those that are dendrite as such, in SWC with type 3.",
    )


def _positive_radii(points: Points, kept: list[int]) -> Floats:
    """A radius of zero would cut the cable, so it takes that of the nearest point towards the soma."""
    radii = points.radii.copy()
    if not (broken := np.array(kept, int)[radii[kept] <= 0].tolist()):
        return radii
    if len(broken) == len(kept):
        raise points.error(broken[0], "no dendritic point has a radius. Add the radii, in µm.")
    typical = np.median(radii[kept][radii[kept] > 0])
    for row in broken:
        parent = points.parents[row]
        radii[row] = typical if points.is_soma[parent] else radii[parent]
    points.warn(broken, "dendritic [point has|points have] no positive radius, and took the parent's")
    return radii


def with_links_as_axon(points: Points) -> Points:
    """As on the soma, a dendrite on the axon starts at its own first point, unless it has no other."""
    types = points.types.copy()
    types[[row for row in _on_axon(points) if points.children[row]]] = Code.AXON
    return replace(points, types=types)


def _on_axon(points: Points) -> list[int]:
    is_axon, parents = points.types == Code.AXON, np.array(points.parents)
    return list(np.flatnonzero(~is_axon & is_axon[parents] & (parents >= 0)).tolist())


def _with_carrying_axon(points: Points) -> Points:
    if not (firsts := _on_axon(points)):
        return points
    points = with_links_as_axon(points)
    dendrite = np.where(points.types == Code.AXON, 0.0, points.steps)
    amount = as_share(dendrite[points.below(firsts)].sum(), dendrite.sum())
    points.warn(
        firsts,
        f"[dendrite leaves|dendrites leave] from the axon. These {amount} of dendrite were kept, with the "
        f"{(points.steps - dendrite).sum():,.0f} µm of axon that lead to them",
    )
    return points


def _only(points: Points, chosen: Booleans) -> Points:
    rows, new_row = np.flatnonzero(chosen), np.append(np.cumsum(chosen) - 1, -1)
    return points.taken(rows, new_row[np.array(points.parents)[rows]].tolist())


def _gaps(points: Points) -> dict[int, float]:
    """From the soma's surface to the first point of each stem, in µm."""
    return {
        row: float(points.distances(row, parent) - points.radii[parent])
        for parent in points.soma.tolist()
        for row in points.children[parent]
        if not points.is_soma[row]
    }


def _with_stems_from_the_centre(points: Points) -> Points:
    """A stem of one point would have no length. One that forks right at the soma needs none."""
    centre, forks = points.positions[points.soma].mean(axis=0), points.children
    lone = [
        row
        for row, gap in _gaps(points).items()
        if (not forks[row] or (len(forks[row]) > 1 and gap > SOMA_SPAN))
        and (points.positions[row] != centre).any()
    ]
    if not lone:
        return points
    points.warn(lone, "[stem has|stems have] a single point, and [runs|run] to it from the soma's centre")
    # Each point moves to the centre, which keeps the order of stems, and a copy takes its place.
    copies = dict(zip(lone, range(len(forks), len(forks) + len(lone)), strict=True))
    parents = [*(copies.get(parent, parent) for parent in points.parents), *lone]
    longer = points.taken(np.append(np.arange(len(forks)), lone), parents)
    longer.positions[lone] = centre
    return longer


def _long_gaps(points: Points) -> Loss:
    gaps = {row: gap for row, gap in _gaps(points).items() if gap > SOMA_SPAN}
    return Loss(
        "gaps between soma and stems",
        sum(gaps.values()),
        points.place(min(gaps, default=0)),
        f"{'a stem starts' if len(gaps) == 1 else f'{len(gaps):,} stems start'} far from the soma",
        "Start each stem with a point at the soma.",
    )
