"""The errors that users see, and the checks that raise them."""

import difflib
import math
import sys
import warnings
from collections.abc import Collection
from numbers import Integral, Real


class DendlearnError(Exception):
    """A failure whose message names the cause and the cure."""


class InputError(DendlearnError, ValueError):
    """A file, option or argument cannot be used."""


class SimulationError(DendlearnError, ArithmeticError):
    """A simulation went non-finite."""


class StorageError(DendlearnError):
    """Results could not be saved, or saved ones are damaged."""


class DamageError(StorageError, InputError):
    """A stored file is missing, cut short or changed."""


class NewerFormatError(InputError):
    """A stored file may be whole, but only a later release can read it."""


class DendlearnWarning(UserWarning):
    """Something was repaired or left out."""


def warn(message: str) -> None:
    """From the line of the user's program that led here."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("dendlearn."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DendlearnWarning, stacklevel=level)


def shown(value: object) -> str:
    """Briefly, for a message. Python refuses to print a number of thousands of digits."""
    try:
        text = repr(value)
    except ValueError:
        return "a number of thousands of digits"
    return text if len(text) <= 100 else f"{text[:80]}... ({len(text):,} characters)"


def nearest_hint(value: str, choices: Collection[str]) -> str:
    """A sentence to end an error with, or nothing."""
    nearest = difflib.get_close_matches(value, list(choices), n=1)
    return f" Did you mean {nearest[0]!r}?" if nearest else ""


def require_choice(name: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        hint = nearest_hint(value, choices) if isinstance(value, str) else ""
        raise InputError(f"{name} must be one of {', '.join(choices)}, not {shown(value)}.{hint}")


def require_number(name: str, value: object, low: float, high: float, unit: str = "") -> None:
    try:
        number = float(value) if isinstance(value, Real) else math.nan
    except OverflowError:
        number = math.nan
    if not (math.isfinite(number) and low <= number <= high):
        span = f"{low:,.10g} to {high:,.10g} {unit}".rstrip()
        raise InputError(f"{name} must be a number from {span}, not {shown(value)}.")


def require_count(name: str, value: object, low: int, high: int) -> None:
    if not (isinstance(value, Integral) and low <= int(value) <= high):
        raise InputError(f"{name} must be a whole number from {low:,} to {high:,}, not {shown(value)}.")


def require_flags(owner: object, *names: str) -> None:
    for name in names:
        if getattr(owner, name) not in (True, False):
            raise InputError(f"{name} must be True or False, not {shown(getattr(owner, name))}.")


def require_seed(seed: object) -> None:
    require_count("seed", seed, 0, 2**63 - 1)
