"""Compiling mechanisms into the user's cache, and loading them."""

import os
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from dendlearn.cell.cell import Cell, membrane_kind, membrane_of
from dendlearn.cell.channel_nmodl import mod_file
from dendlearn.cell.channels import Channel
from dendlearn.cell.imported import BUILT_IN
from dendlearn.cell.membrane import Sources, published_mod_files
from dendlearn.nmodl.text import without_comments
from dendlearn.simulators.neuron.standalone import build_mechanisms as compiler
from dendlearn.support.arguments import validated
from dendlearn.support.errors import DendlearnError
from dendlearn.support.locations import cache_folder
from dendlearn.support.progress import activity


def sources_of(cell: Cell) -> list[Sources]:
    """One set per library."""
    return [published_mod_files(), *membrane_kind(cell).mod_files()]


@validated
def build_mechanisms(channels: Sequence[Channel] = (), *, force: bool = False) -> list[Path]:
    """Compile dendlearn's mod files for NEURON, and keep the result in the cache.

    This happens by itself when NEURON is first used, so call it only to compile ahead of time or to repair a
    library. It needs a C++ compiler and `make`.

    Args:
        channels: Your own `Channel` objects, to compile as well.
        force: Whether to compile again what is already cached.

    Returns:
        The paths of the shared libraries: one for dendlearn's own mechanisms, and then one for each channel.

    Example:
        >>> [library.is_file() for library in dl.build_mechanisms()]
        [True]
    """
    libraries = [published_mod_files(), *(dict([mod_file(one)]) for one in channels)]
    return [built(sources, force=force) for sources in libraries]


def built(
    sources: Sources, *, force: bool = False, called: str = "", build: Callable[..., None] = compiler.build
) -> Path:
    """Their library in the cache. `called` stands for the files' names in the notice."""
    try:
        library = compiler.library_path(sources, cache_folder("mechanisms"))
        if force or not compiler.is_built(library):
            called = called or ", ".join(sorted(sources))
            print(f"Compiling {called} for NEURON; this happens once.", file=sys.stderr)
            with activity("Compiling mod files"):
                build(sources, library)
    except compiler.BuildError as error:
        cure = " Set DENDLEARN_CACHE to a writable folder." if isinstance(error.__cause__, OSError) else ""
        raise DendlearnError(f"{error}{cure}") from None
    return library


def import_neuron() -> Any:
    """NEURON's `h`. Without a display it starts with no GUI, and so with no warning about it."""
    if sys.platform == "linux" and not os.environ.get("DISPLAY"):
        os.environ.setdefault("NEURON_MODULE_OPTIONS", "-nogui")
    try:
        from neuron import h
    except ImportError as error:
        raise DendlearnError(f"NEURON cannot be imported ({error}). Run 'pip install neuron'.") from None
    return h


def loaded_mechanisms() -> dict[str, tuple[str, str]]:
    """Each density mechanism's file and source, in the order of loading. Both are empty for one written in C."""
    h = import_neuron()
    kinds, name, found = h.MechanismType(0), h.ref(""), {}
    for number in range(int(kinds.count())):
        kinds.select(number)
        kinds.selected(name)
        found[name[0]] = kinds.file(), kinds.code()
    return found


def load_mechanisms(cell: Cell) -> None:
    h, loaded = import_neuron(), loaded_mechanisms()
    for one in membrane_of(cell).inserted:
        theirs = loaded[one.name][1] if one.name in loaded and one.name not in BUILT_IN else one.source
        if without_comments(theirs).split() != without_comments(one.source).split():
            raise DendlearnError(
                f"This NEURON has loaded another mechanism called {one.name}. Start a new process."
            )
    for sources in sources_of(cell):
        if missing := compiler.not_loaded(h, sources):
            library = built(missing)
            if not h.nrn_load_dll(str(library)):
                raise DendlearnError(
                    f"NEURON cannot load {library}. Delete it or run 'dendlearn mechanisms build --force'; "
                    "if that folder does not allow programs, set DENDLEARN_CACHE to another."
                )
