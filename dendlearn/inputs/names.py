"""The names of trials, units and classes: spelling them alike, choosing among them, and matching them."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from dendlearn.support.arrays import Booleans, Integers
from dendlearn.support.errors import InputError, nearest_hint

Choice = Any  # a name, several, a range or a truth value for each

_NUMBER = re.compile(r"[-+]?\d{1,15}([.,]\d*)?([eE][-+]\d\d)?")
_WHOLE = re.compile(r"-?\d{1,18}")
_SPAN = re.compile(r"(\d{1,18})-(\d{1,18})")
_LISTED = 8


def number_in(name: str) -> float | None:
    return float(name.replace(",", ".")) if _NUMBER.fullmatch(name) else None


def plain_name(name: str) -> str:
    """A spreadsheet may write 3 as 3.0, 3,0, 003 or 3.00E+00, and macOS may write é as two characters."""
    number = number_in(name)
    return (
        str(int(number)) if number is not None and number.is_integer() else unicodedata.normalize("NFC", name)
    )


def text_of(value: object) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else "" if value is None else str(value)


def in_natural_order(names: Iterable[str]) -> list[str]:
    return sorted(names, key=lambda name: (0, int(name), "") if _WHOLE.fullmatch(name) else (1, 0, name))


def kept_apart(names: Iterable[str]) -> list[str]:
    """The second 7 becomes 7#2."""
    seen: Counter[str] = Counter()
    distinct = []
    for name in names:
        seen[name] += 1
        distinct.append(name if seen[name] == 1 else f"{name}#{seen[name]}")
    return distinct


def listed(names: Iterable[object]) -> str:
    names = [repr(str(name)) for name in names]
    more = f" and {len(names) - _LISTED:,} more" if len(names) > _LISTED else ""
    return ", ".join(names[:_LISTED]) + more


def positions_among(known: Sequence[str], names: Sequence[str]) -> Integers:
    """Of each name, or −1. A whole number is found however it is spelled, unless that leaves a doubt."""
    position = {name: number for number, name in enumerate(kept_apart(known))}
    spellings, given = Counter(map(plain_name, position)), set(names)
    free = {plain_name(name): at for name, at in position.items() if name not in given}
    respelled = {name: at for name, at in free.items() if spellings[name] == 1}
    return np.array(
        [position[name] if name in position else respelled.pop(plain_name(name), -1) for name in names], int
    )


def chosen(what: str, values: Sequence[str], wanted: Choice) -> Booleans:
    """Which of the values are wanted. "5-9" stands for five numbers, unless it is a value itself."""
    if isinstance(wanted, Mapping):
        raise InputError(f"Choose each {what} by its name here. Only read_recording knows other columns.")
    items = [wanted] if isinstance(wanted, str | range) or not isinstance(wanted, Iterable) else list(wanted)
    present = set(values)
    is_mask = len(items) == len(values) and all(isinstance(item, bool | np.bool_) for item in items)
    if is_mask and not present <= {"True", "False", ""}:
        return np.array(items, bool)
    found: set[str] = set()
    for item in items:
        if not (matches := _matches(item, present)):
            raise InputError(
                f"There is no {what} {text_of(item)!r}, only {listed(in_natural_order(present))}."
                + nearest_hint(text_of(item), present)
            )
        found |= matches
    return np.array([value in found for value in values], bool)


def _matches(item: object, present: set[str]) -> set[str]:
    name = unicodedata.normalize("NFC", text_of(item))
    if name in present:
        return {name}
    if span := _SPAN.fullmatch(name):
        item = range(int(span[1]), int(span[2]) + 1)
    if isinstance(item, range):
        return {value for value in present if _WHOLE.fullmatch(value) and int(value) in item}
    number = number_in(name)
    return {value for value in present if number is not None and number_in(value) == number}
