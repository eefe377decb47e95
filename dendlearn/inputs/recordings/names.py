"""The names of trials, units and classes: spelling them alike, choosing among them, and matching them."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from dendlearn.support.arrays import Booleans, Integers
from dendlearn.support.errors import InputError, nearest_hint

Choice = Any  # a name, several, a range or a truth value for each

_NUMBER = re.compile(r"[-+]?\d{1,15}([.,]\d*)?([eE][-+]\d\d)?")
_WHOLE = re.compile(r"-?\d{1,18}")
_SPAN = re.compile(r"(\d{1,18})-(\d{1,18})")
_PADDED = re.compile(r"[-+]?0\d")
_THREE_PLACES = re.compile(r"\d+[.,]\d{3}")  # decimals, or thousands
_LISTED = 8
# What a word processor or a web page leaves in a name: marks that take no space, and other hyphens.
_INVISIBLE = re.compile("[\xad\u200b\u200e\u200f\u202a-\u202e\u2060\ufeff]")
_HYPHEN = re.compile("[\u2010\u2011\u2212]")
_NARROW = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}  # East Asian keyboards' full-width ASCII


def number_in(name: str) -> float | None:
    return float(name.replace(",", ".")) if _NUMBER.fullmatch(name) else None


def tidy(name: str) -> str:
    """Without differences that cannot be seen. macOS may write é as two characters."""
    return " ".join(unicodedata.normalize("NFC", _HYPHEN.sub("-", _INVISIBLE.sub("", name))).split())


def plain_name(name: str) -> str:
    """A spreadsheet may write 3 as 3.0, 3,0 or 3.00E+00. It never adds the zeros of 007."""
    number = number_in(name := tidy(name))
    if number is None or not number.is_integer() or _PADDED.match(name):
        return name
    return str(int(number))


def loose_name(name: str) -> str:
    """What is left of a name however another file spells it: a spreadsheet drops the zeros of 007."""
    name = plain_name(name.translate(_NARROW))
    return str(int(name)) if _WHOLE.fullmatch(name) else name.casefold()


def squashed(column: object) -> str:
    return "".join(filter(str.isalnum, str(column).lower()))


def text_of(value: object) -> str:
    if hasattr(value, "neurodata_type"):  # pynapple keeps an NWB file's electrode groups as they are
        return str(getattr(value, "name", ""))
    if isinstance(value, bytes):  # those that are not UTF-8 are spelled out, so that no two names become one
        return value.decode(errors="backslashreplace")
    return "" if value is None else str(value)


def spellings(cells: Iterable[str]) -> dict[str, str]:
    """The name that each different cell of a column stands for."""
    written = {cell: tidy(cell) for cell in set(cells)}
    present = set(written.values())
    written |= {
        cell: narrow for cell, one in written.items() if (narrow := one.translate(_NARROW)) in present
    }
    name_of = {one: plain_name(one) for one in written.values()}
    # Beside 999, 1.000 may be a thousand. Without such a neighbour it is 1.
    three_places = {one for one in name_of if _THREE_PLACES.fullmatch(one)}
    if any(map(str.isdigit, name_of)) or any(one[-3:] != "000" for one in three_places):
        name_of |= {one: one for one in three_places}
    if any((number_in(one) or 0) % 1 for one in name_of):  # beside names such as 1.2, 1.0 is not 1
        uses = Counter(name_of.values())
        name_of = {one: one if uses[name] > 1 else name for one, name in name_of.items()}
    return {cell: name_of[one] for cell, one in written.items()}


def names_of(values: Iterable[object]) -> list[str]:
    cells = list(map(text_of, values))
    return list(map(spellings(cells).__getitem__, cells))


def in_one_case(what: str, names: Sequence[str], case: str | None) -> list[str]:
    """Left and left are probably one class, and A and a probably two, so the user must say which."""
    if case == "keep":
        return list(names)
    groups = defaultdict(list)
    for name, _ in sorted(Counter(names).items(), key=lambda one: (-one[1], one[0])):
        groups[name.casefold()].append(name)
    if case is None and (alike := [group for group in groups.values() if len(group) > 1]):
        raise InputError(
            f"{what} {listed(alike[0])} differ only in case. If they are the same, add --case ignore; if not, "
            "--case keep."
        )
    commonest = {name: group[0] for group in groups.values() for name in group}
    return [commonest[name] for name in names]


def in_natural_order(names: Iterable[str]) -> list[str]:
    return sorted(names, key=lambda name: (0, int(name), name) if _WHOLE.fullmatch(name) else (1, 0, name))


def in_reading_order(names: Iterable[str]) -> list[str]:
    """For display: numbers by their value, and then text, in which stim2 comes before stim10."""

    def key(name: str) -> tuple[Any, ...]:
        number, parts = number_in(name), re.split(r"(\d{1,15}(?:\.\d+)?)", name.casefold())
        words = [float(part) if place % 2 else part for place, part in enumerate(parts)]
        return number is None, number or 0, words, name

    return sorted(names, key=key)


def numbers(count: int) -> list[str]:
    """The names of rows that have none."""
    return list(map(str, range(count)))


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


def matches_among(known: Sequence[str], names: Sequence[str]) -> Integers:
    """The position of each name, or else of the only one that is spelled much like it, or else −1."""
    position, given = {name: number for number, name in enumerate(kept_apart(known))}, set(names)
    if given <= position.keys():
        return np.array([position[name] for name in names], int)
    loose = list(map(loose_name, position))
    uses = Counter(loose)
    respelled = {name: number for number, name in enumerate(loose) if uses[name] == 1}
    return np.array([position.get(name, respelled.get(loose_name(name), -1)) for name in names], int)


def positions_among(known: Sequence[str], names: Sequence[str]) -> Integers:
    """As `matches_among`, but no two names share a position."""
    found, exact = matches_among(known, names), set(kept_apart(known))
    is_alone = np.bincount(found + 1)[found + 1] == 1
    return np.where(is_alone | np.array([name in exact for name in names], bool), found, -1)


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
    name = tidy(text_of(item))
    if exact := {text_of(item), name} & present:
        return exact
    if len(alike := {value for value in present if value.casefold() == name.casefold()}) == 1:
        return alike
    if span := _SPAN.fullmatch(name):
        item = range(int(span[1]), int(span[2]) + 1)
    if isinstance(item, range):
        return {value for value in present if _WHOLE.fullmatch(value) and int(value) in item}
    number = number_in(name)
    return {value for value in present if number is not None and number_in(value) == number}
