"""Compiling mechanisms into the user's cache, and loading them."""

import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from dendlearn.cell.cell import Cell
from dendlearn.cell.channel_nmodl import generate_nmodl, mechanism_name
from dendlearn.cell.channels import Channel
from dendlearn.cell.imported import ImportedModel
from dendlearn.nmodl.text import for_neuron, without_comments
from dendlearn.simulators.neuron.standalone.build_mechanisms import (
    BuildError,
    build,
    is_built,
    library_path,
    mechanism_in,
)
from dendlearn.support.arguments import validated
from dendlearn.support.errors import DendlearnError
from dendlearn.support.locations import cache_folder, data_folder

Sources = dict[str, str]  # NMODL by file name
_BUILT_IN = ("hh", "pas")


def mechanism_sources(
    channels: Sequence[Channel] = (), imported: ImportedModel | None = None
) -> list[Sources]:
    """One set per library: the published mechanisms, each of a user's channels, and an imported cell's."""
    published = {
        path.name: path.read_text(encoding="utf-8") for path in data_folder("mechanisms").glob("*.mod")
    }
    own = [{f"{mechanism_name(channel)}.mod": generate_nmodl(channel)} for channel in channels]
    if imported:
        # Numbered, because NEURON loads files, and so runs mechanisms, in the order of their names.
        wanted = [
            one
            for name, one in imported.mechanisms.items()
            if name not in (*_BUILT_IN, *map(mechanism_in, published.values()))
        ]
        own.append(
            {f"m{k:03}_{one.name}.mod": for_neuron(one.source, one.file) for k, one in enumerate(wanted)}
        )
    return [published, *filter(None, own)]


def sources_of(cell: Cell) -> list[Sources]:
    return mechanism_sources(cell.biophysics.channels, cell.biophysics.imported)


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
    return [built(sources, force=force) for sources in mechanism_sources(channels)]


def built(sources: Sources, *, force: bool = False) -> Path:
    try:
        library = library_path(sources, cache_folder("mechanisms"))
        if force or not is_built(library):
            print(f"Compiling {', '.join(sorted(sources))} for NEURON; this happens once.", file=sys.stderr)
            build(sources, library)
    except BuildError as error:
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
    """NEURON refuses a name twice, so whatever is loaded already, by whomever, is left out."""
    h, loaded, imported = import_neuron(), loaded_mechanisms(), cell.biophysics.imported
    for name, one in imported.mechanisms.items() if imported else ():
        theirs = loaded[name][1] if name in loaded and name not in _BUILT_IN else one.source
        if without_comments(theirs).split() != without_comments(one.source).split():
            raise DendlearnError(
                f"This NEURON has loaded another mechanism called {name}. Start a new process."
            )
    for sources in sources_of(cell):
        if missing := {name: text for name, text in sources.items() if not hasattr(h, mechanism_in(text))}:
            library = built(missing)
            if not h.nrn_load_dll(str(library)):
                raise DendlearnError(
                    f"NEURON cannot load {library}. Delete it or run 'dendlearn mechanisms build --force'; "
                    "if that folder does not allow programs, set DENDLEARN_CACHE to another."
                )
