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

from dendlearn.support.cache import Entry
from dendlearn.support.errors import warn


@cache
def source_digest(entry_point: str) -> str:
    """Of the package that an entry point is in, which holds all that it may inline."""
    here = Path(__file__)
    entry = Path(entry_point)
    package = next((one for one in entry.parents if one.parent == here.parents[1]), None)
    sources = [here, here.with_name("compiling.py"), *(package.rglob("*.py") if package else [entry])]
    return hashlib.sha256(b"".join(source.read_bytes() for source in sorted(sources))).hexdigest()[:16]


class CodeCache:
    """A file for each signature and processor. Numba's dispatcher calls these methods."""

    cache_path = None

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name, self._code = function.__name__, function.__code__

    def _entry(self, signature: Any, codegen: Any) -> Entry:
        place = (self._name, self._code.co_firstlineno, source_digest(self._code.co_filename))
        tools = (sys.implementation.cache_tag, numba.__version__, codegen.magic_tuple())
        return Entry("compiled", place, str(signature), tools)

    def load_overload(self, signature: Any, context: Any, *_: Any) -> Any:
        with suppress(Exception):  # whatever is wrong, compiling afresh cures it
            from numba.core.compiler import CompileResult

            context.refresh()
            if content := self._entry(signature, context.codegen()).read():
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
                self._entry(signature, result.codegen).write(dumps((signature, result._reduce())))
        except (ImportError, AttributeError, TypeError):
            warn(
                f"The compiled solver cannot be kept, so it is compiled on every start. Numba {numba.__version__} "
                "has changed how it stores code: upgrade dendlearn."
            )
