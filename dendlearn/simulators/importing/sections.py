"""Finding the soma among NEURON's sections, and reading each section's shape and name."""

import gc
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from dendlearn.cell.regions import named_region, regions_by_tree
from dendlearn.simulators.neuron.standalone.imported_cell import short_name
from dendlearn.support.errors import InputError


def find_soma(sections: list[Any], name: str | None, variables: dict[str, Any]) -> Any:
    """The section of that name, or else the first that is called soma. It must be clear which cell is meant."""
    listed = ", ".join(str(section.name()) for section in sections[:8]) + ", ..." * (len(sections) > 8)
    if name is None:
        found = [s for s in sections if re.fullmatch(r"soma(\[\d+\])?", short_name(s).lower())]
        found = found or [s for s in sections if named_region(short_name(s)) == "soma" or len(sections) == 1]
    else:
        found = [s for s in sections if name in (s.name(), short_name(s), short_name(s).removesuffix("[0]"))]
    if not found:
        with suppress(Exception):  # a Python script's section may have no name but that of its variable
            return eval(name or "soma", variables)(0.5).sec
        raise InputError(f"No section is called {name or 'soma'}. Name the soma with --soma: {listed}.")
    tree = set(found[0].wholetree())
    if others := [section for section in found if section not in tree]:
        raise InputError(
            f"There are several cells, with the somata {found[0].name()} and {others[0].name()}. "
            "dendlearn takes one: give its soma's full name with --soma."
        )
    return found[0]


def read_shape(section: Any, number_of: dict[Any, int]) -> dict[str, Any]:
    end, attached = int(section.orientation()), section.parentseg()
    # Each node's ri is the resistance towards the attached end.
    inner = [segment.ri() for segment in section]
    points = range(section.n3d())
    return {
        "name": short_name(section),
        "parent": number_of[attached.sec] if attached else -1,
        "parent_x": _node_position(attached) if attached else 0.0,
        "end": end,
        "L": section.L,
        "Ra": section.Ra,
        "area": [segment.area() for segment in section],
        "resistance": [section(0).ri(), *inner] if end else [*inner, section(1).ri()],
        "points": [[section.x3d(k), section.y3d(k), section.z3d(k), section.diam3d(k)] for k in points],
    }


def in_regions(shapes: list[dict[str, Any]], sections: list[Any]) -> list[dict[str, Any]]:
    names = variable_names(sections)
    shapes = [one | {"name": names.get(number, one["name"])} for number, one in enumerate(shapes)]
    return [one | {"region": region} for one, region in zip(shapes, regions_by_tree(shapes), strict=True)]


def _node_position(segment: Any) -> float:
    """Inside a section, a child joins a segment's centre."""
    x, count = segment.x, segment.sec.nseg
    return float(x if x in (0, 1) else (int(x * count) + 0.5) / count)


def variable_names(sections: list[Any]) -> dict[int, str]:
    """For sections made as in `self.axon = h.Section()`: by place in the list, a variable that tells a region."""
    place = {id(one): number for number, one in enumerate(sections) if one.name().startswith("__nrnsec")}
    if not place:
        return {}
    holders = gc.get_referrers(*(sections[number] for number in place.values()))
    names = {place[id(value)]: name for name, value in _variables(holders) if id(value) in place}
    # Lists come last, since a loop leaves its variable behind; and the shortest says most.
    lists = {id(one): one for one in holders if isinstance(one, list | tuple) and one is not sections}
    named = [(name, one) for name, one in _variables(gc.get_referrers(*lists.values())) if id(one) in lists]
    for name, members in sorted(named, key=lambda pair: (-len(pair[1]), pair[0])):
        names |= {place[id(one)]: f"{name}[{k}]" for k, one in enumerate(members) if id(one) in place}
    return names


def _variables(holders: list[Any]) -> Iterator[tuple[str, Any]]:
    for holder in holders:
        variables = holder if isinstance(holder, dict) else getattr(holder, "__dict__", {})
        for name, value in list(variables.items()):
            if isinstance(name, str) and name.isidentifier() and named_region(name):
                yield name, value
