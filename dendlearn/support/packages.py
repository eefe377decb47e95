"""Other packages: the optional ones, which are imported on use, and the versions that a result was computed with."""

import platform
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import metadata
from types import ModuleType

from dendlearn.support.errors import InputError
from dendlearn.version import __version__


@contextmanager
def optional_import(user: str, package: str, requirement: str = "") -> Iterator[None]:
    """Around the import of a package that `user` needs. `requirement` is what pip is given, if not its name."""
    try:
        yield
    except Exception as error:  # a package that is too old for its dependencies fails in many ways
        cure = f"Run: pip install {requirement or package}"
        raise InputError(f"{user} needs {package}, which cannot be imported ({error}). {cure}") from None


def pandas() -> ModuleType:
    with optional_import("A DataFrame", "pandas"):
        import pandas
    return pandas


def software_versions() -> dict[str, str]:
    packages = {name: metadata.version(name) for name in ("numpy", "numba", "llvmlite")}
    return {"dendlearn": __version__, "python": platform.python_version(), **packages}
