"""What each point is: soma, axon or dendrite."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from dendlearn.morphology.points import DENDRITE_CODES, Code, Points, as_share
from dendlearn.morphology.somata import is_soma_alone
from dendlearn.support.arguments import require_count
from dendlearn.support.arrays import Booleans
from dendlearn.support.errors import InputError, require_choice, warn

MEANINGS = {name: Code[name.upper()] for name in ("soma", "axon", "dendrite", "basal", "apical")}
_MAX_CODE = 100_000
_NAMED_CODES = 12  # in a warning


def read_meanings(given: Mapping[int, str] | str | None) -> dict[int, int]:
    """The standard code for each that the user has explained, as in {6: "axon"} or "6-9=axon,10=apical"."""
    if given is not None and not isinstance(given, Mapping | str):
        raise InputError(f"types must give the meaning of each code, as in {{6: 'axon'}}, not {given!r}.")
    meanings: dict[int, int] = {}
    for code, meaning in _pairs(given) if isinstance(given, str) else (given or {}).items():
        require_count("A type code", code, -_MAX_CODE, _MAX_CODE)
        require_choice(f"The meaning of type code {code}", meaning, MEANINGS)
        if meanings.setdefault(int(code), MEANINGS[meaning]) != MEANINGS[meaning]:
            raise InputError(f"--types gives code {code} two meanings. Keep one.")
    return meanings


def _pairs(text: str) -> list[tuple[int, str]]:
    """Read from the end, since a code without a meaning takes the next one's, as in 6,7=axon."""
    pairs, meaning = list[tuple[int, str]](), ""
    for item in filter(None, reversed(re.split(r"[,;]", text.replace(" ", "")))):
        found = re.fullmatch(r"(-?\d{1,5})(?:-(\d{1,5}))?(?:[=:](\w+))?", item, re.ASCII)
        codes = range(int(found[1]), int(found[2] or found[1]) + 1) if found else range(0)
        if not (found and codes and (meaning := found[3] or meaning)):
            raise InputError(f"--types must look like 6-9=axon,10=apical, not {text!r}.")
        pairs = [(code, meaning.lower()) for code in codes] + pairs
    return pairs


def with_meanings(points: Points, meanings: Mapping[int, int]) -> Points:
    """A code that is the same throughout a tree says nothing, unless the user has explained it."""
    codes = np.unique(points.types).tolist()
    if codes in ([Code.SOMA], [Code.AXON]) and codes[0] not in meanings:
        if codes == [Code.SOMA] and is_soma_alone(points):
            return points
        warn(
            f"{points.path}: every point has type {codes[0]}, so the root was taken as the soma and the rest as "
            "type 0, which has no meaning."
        )
        is_soma = (np.array(points.parents) < 0) & (len(points.roots) == 1)
        points = replace(points, types=np.where(is_soma, Code.SOMA, Code.UNDEFINED))
        codes = [Code.UNDEFINED, Code.SOMA]
    standard = np.array([meanings.get(code, code) for code in codes])
    return replace(points, types=standard[np.searchsorted(codes, points.types)])


def is_custom(points: Points) -> Booleans:
    return ~np.isin(points.types, list(MEANINGS.values()))


def dendrite_flags(points: Points) -> Booleans:
    """A point with a custom code is dendrite, unless it follows axon or leads to nothing else."""
    custom = is_custom(points).tolist()
    flags: list[bool] = (np.isin(points.types, DENDRITE_CODES) | custom).tolist()
    if any(custom):
        order = [row for row in points.below(points.roots) if custom[row]]
        for row in order:
            parent = points.parents[row]
            flags[row] = parent < 0 or flags[parent] or points.is_soma[parent]
        for row in reversed(order):
            if flags[row] and points.children[row]:
                flags[row] = any(flags[child] for child in points.children[row])
    return np.array(flags)


def warn_of_custom_codes(points: Points, is_dendrite: Booleans) -> None:
    custom, clauses = is_custom(points), []
    if not custom.any():
        return
    for meaning, chosen in (("dendrite", custom & is_dendrite), ("axon", custom & ~is_dendrite)):
        codes, which = np.unique(points.types[chosen], return_inverse=True)
        lengths = np.bincount(which, points.steps[chosen], len(codes))
        named = [
            f"{code} with {as_share(length, points.steps.sum())}"
            for code, length in zip(codes[:_NAMED_CODES], lengths, strict=False)
        ]
        if named:
            more = f" and {len(codes) - len(named):,} more" if len(codes) > len(named) else ""
            clauses.append(f" Taken as {meaning}: {', '.join(named)}{more}.")
    example = ",".join(f"{code}=axon" for code in np.unique(points.types[custom])[:4])
    warn(
        f"{points.path}: some type codes have no standard meaning, and were judged by shape.{''.join(clauses)} "
        "To overrule that, say what each is, as in "
        f"--types {example}; the meanings are {', '.join(MEANINGS)}."
    )
