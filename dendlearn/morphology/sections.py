"""From points to sections."""

from dendlearn.morphology.points import APICAL_TYPE, AXON_TYPE, BASAL_TYPE, SOMA_TYPE, Points
from dendlearn.morphology.tree import SOMA, Section


def build_sections(points: Points) -> tuple[Section, ...]:
    """Of all points, which must hang from the soma."""
    soma, children, is_axon = points.soma, points.children, (points.types == AXON_TYPE).tolist()
    stems = sorted(child for row in soma for child in children[row] if points.types[child] != SOMA_TYPE)

    centre = points.positions[soma].mean(axis=0, keepdims=True)
    sections = [Section(-1, "soma", centre, points.radii[soma[:1]])]
    pending = [(stem, SOMA) for stem in reversed(stems)]
    while pending:
        first, parent = pending.pop()
        rows = [first]
        while len(next_rows := children[rows[-1]]) == 1 and is_axon[next_rows[0]] == is_axon[first]:
            rows += next_rows
        region = "axon" if is_axon[first] else _region(points, rows, sections[parent].region)
        pending += [(child, len(sections)) for child in reversed(next_rows)]
        if parent != SOMA:
            rows.insert(0, points.parents[first])
        sections.append(Section(parent, region, points.positions[rows], points.radii[rows]))
    return tuple(sections)


def _region(points: Points, rows: list[int], parent_region: str) -> str:
    """By majority; other type codes follow the parent."""
    types = points.types[rows].tolist()
    apical, basal = types.count(APICAL_TYPE), types.count(BASAL_TYPE)
    return "apical" if apical > basal or (apical == basal and parent_region == "apical") else "basal"


def with_stems_reordered(sections: tuple[Section, ...], order: list[int]) -> tuple[Section, ...]:
    """The same tree, numbered as if its stems had come in this order."""
    edges = [number for number, section in enumerate(sections) if section.parent == SOMA] + [len(sections)]
    old = [SOMA, *(number for stem in order for number in range(edges[stem], edges[stem + 1]))]
    new = {number: position for position, number in enumerate(old)} | {-1: -1}
    return tuple(
        Section(new[s.parent], s.region, s.points, s.radii) for s in (sections[number] for number in old)
    )
