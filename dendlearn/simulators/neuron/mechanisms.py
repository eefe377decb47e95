"""Compiling mechanisms into the user's cache, and loading them."""

import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from dendlearn.cell.channels import Channel
from dendlearn.simulators.neuron.nmodl import generate_nmodl, mechanism_name
from dendlearn.simulators.neuron.standalone.build_mechanisms import BuildError, build, library_path
from dendlearn.support.errors import DendlearnError
from dendlearn.support.locations import cache_folder, data_folder

Sources = dict[str, str]  # NMODL by file name


def mechanism_sources(channels: Sequence[Channel]) -> list[Sources]:
    """One set per library: the published mechanisms, then each of a user's channels."""
    published = {
        path.name: path.read_text(encoding="utf-8") for path in data_folder("mechanisms").glob("*.mod")
    }
    return [published, *({f"{mechanism_name(channel)}.mod": generate_nmodl(channel)} for channel in channels)]


def build_mechanisms(channels: Sequence[Channel] = (), *, force: bool = False) -> list[Path]:
    """Compile the published mechanisms and these channels for NEURON, unless cached. Returns the libraries."""
    return [_built(sources, force=force) for sources in mechanism_sources(channels)]


def _built(sources: Sources, *, force: bool = False) -> Path:
    try:
        library = library_path(sources, cache_folder("mechanisms"))
        if force or not library.exists():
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


def load_mechanisms(channels: Sequence[Channel]) -> None:
    """NEURON refuses a name twice, so whatever is loaded already, by whomever, is left out."""
    h = import_neuron()
    for sources in mechanism_sources(channels):
        if missing := {name: text for name, text in sources.items() if not hasattr(h, Path(name).stem)}:
            library = _built(missing)
            if not h.nrn_load_dll(str(library)):
                raise DendlearnError(
                    f"NEURON cannot load {library}. Delete it or run 'dendlearn mechanisms build --force'; "
                    "if that folder does not allow programs, set DENDLEARN_CACHE to another."
                )
