"""Names for sections that Python made without one, as in `self.axon = h.Section()`."""

import gc
from collections.abc import Iterator
from typing import Any

from dendlearn.cell.regions import named_region


def variable_names(sections: list[Any]) -> dict[int, str]:
    """By place in the list: the variable or attribute that holds the section, if its name tells a region."""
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
