"""The errors that users see, and the checks that raise them."""

import difflib
import sys
import warnings
from collections.abc import Collection

HOW_TO_GET = {
    "Cell": "Build one with dendlearn.Cell(morphology), or open an imported one with dendlearn.load_cell.",
    "Morphology": "Read one with dendlearn.load_morphology, or take a cell's own: cell.morphology.",
    "Run": "Take what train or fit returns, or open its folder with dendlearn.load_run.",
    "Recording": "Read one with dendlearn.read_recording.",
    "Kernel": "Fit one with dendlearn.fit_kernel, or open one with dendlearn.load_kernel.",
    "Spikes": "Build them with dendlearn.Spikes(synapse, time).",
    "Placement": "Build one with dendlearn.Placement(excitatory=800, inhibitory=200).",
    "Synapses": "Take a cell's own, cell.synapses, or read a table with dendlearn.read_synapses.",
    "Receptor": "Build one with dendlearn.Receptor(rise, decay, reversal).",
    "Generator": "Make one with numpy.random.default_rng(seed).",
}


class DendlearnError(Exception):
    """The base class of dendlearn's own errors. The message says what went wrong, and what to do about it.

    Example:
        >>> try:
        ...     dl.load_run("nowhere")
        ... except dl.DendlearnError as error:
        ...     print(error)
        nowhere: no such folder. Give the --out of a finished run.
    """


class InputError(DendlearnError, ValueError):
    """The error for a file, an option or an argument that cannot be used. It is also a `ValueError`.

    Example:
        >>> try:
        ...     dl.FeatureBinding(code="brust")
        ... except dl.InputError as error:
        ...     print(error)
        code must be one of rate, burst, temporal, not 'brust'. Did you mean 'burst'?
    """


class SimulationError(DendlearnError, ArithmeticError):
    """The error for a simulation whose voltage or gradient ran away. It is also an `ArithmeticError`.

    The usual cause is a value in the wrong unit, or a time step that is too long.

    Example:
        >>> try:
        ...     dl.simulate(cell, duration=20, current=-100)  # meant as pA, but read as nA
        ... except dl.SimulationError as error:
        ...     print(error)  # doctest: +ELLIPSIS
        The simulation went non-finite or beyond ±1000 mV at ... ms. Check that weights are in nS, currents in nA ...
    """


class StorageError(DendlearnError):
    """Results could not be saved, or saved ones are damaged."""


class DamageError(StorageError, InputError):
    """A stored file is missing, cut short or changed."""


class NewerFormatError(InputError):
    """A stored file may be whole, but only a later release can read it."""


class DendlearnWarning(UserWarning):
    """The warning that something was repaired or left out, or that little was learned. The work goes on.

    The result is right for what remains. An input that could be read in two ways raises an `InputError` instead.

    Use Python's `warnings` filters to silence these, or to turn them into errors.

    Example:
        >>> import pathlib, warnings
        >>> _ = pathlib.Path("thin.swc").write_text("1 1 0 0 0 6 -1\\n2 3 9 0 0 1 1\\n3 3 99 0 0 0 2")
        >>> with warnings.catch_warnings(action="error", category=dl.DendlearnWarning):
        ...     try:
        ...         dl.load_morphology("thin.swc")
        ...     except dl.DendlearnWarning as warning:
        ...         print(warning)  # doctest: +ELLIPSIS
        thin.swc... has no positive radius, and took the parent's...
    """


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
