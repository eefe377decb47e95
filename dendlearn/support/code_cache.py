"""Keeping what Numba compiles in the user's cache.

Numba's own cache has no checksum and watches too few sources. This one stands in for it, through names that Numba
keeps private. If they change, the solver still runs, and is compiled on every start.
"""

import hashlib
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba

from dendlearn.support.errors import warn
from dendlearn.support.locations import cache_folder
from dendlearn.support.sealed import read_sealed, write_sealed


@cache
def _source_digest(entry_point: str) -> str:
    """Of an entry point's own file, and of all that it may inline."""
    entry, here = Path(entry_point), Path(__file__)
    # A model in a folder of its own also inlines from the folder around it.
    folders = {entry.parent} | {entry.parents[1]} - {here.parents[1]}
    sources = [
        here,
        here.with_name("compiling.py"),
        *(source for one in folders for source in one.glob("*.py")),
    ]
    return hashlib.sha256(b"".join(source.read_bytes() for source in sorted(sources))).hexdigest()[:16]


@cache
def _warn_once(reason: str) -> None:
    warn(f"The compiled solver cannot be kept, so it is compiled on every start. {reason}")


class CodeCache:
    """A file for each signature and processor. Numba's dispatcher calls these methods."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name, code = function.__name__, function.__code__
        self._place = (Path(code.co_filename).name, code.co_firstlineno, sys.implementation.cache_tag)
        self.cache_path = (
            cache_folder("compiled") / f"{_source_digest(code.co_filename)}-numba{numba.__version__}"
        )

    def _path(self, signature: Any, codegen: Any) -> Path:
        key = repr((self._place, str(signature), codegen.magic_tuple()))
        name = "".join(filter(str.isidentifier, self._name))
        return self.cache_path / f"{name}-{hashlib.sha256(key.encode()).hexdigest()[:24]}.nbc"

    def load_overload(self, signature: Any, context: Any, *_: Any) -> Any:
        with suppress(Exception):  # whatever is wrong, compiling afresh cures it
            from numba.core.compiler import CompileResult

            context.refresh()
            if content := read_sealed(self._path(signature, context.codegen())):
                stored_signature, parts = pickle.loads(content)
                if stored_signature == signature:
                    return CompileResult._rebuild(context, *parts)
        print(
            f"Compiling '{self._name.replace('_', ' ')}' for this machine; this happens once.",
            file=sys.stderr,
        )
        return None

    def save_overload(self, signature: Any, result: Any, *_: Any) -> None:
        try:
            from numba.core.serialize import dumps

            if not result.library.has_dynamic_globals:  # addresses, which another process would not share
                write_sealed(self._path(signature, result.codegen), dumps((signature, result._reduce())))
        except OSError as error:
            _warn_once(
                f"{self.cache_path.parent} cannot be written ({error.strerror}): set DENDLEARN_CACHE to a "
                "writable folder."
            )
        except Exception:
            _warn_once(f"Numba {numba.__version__} has changed how it stores code: upgrade dendlearn.")
