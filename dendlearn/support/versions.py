"""What a stored result was computed with."""

import platform
from importlib import metadata

from dendlearn.version import __version__


def software_versions() -> dict[str, str]:
    packages = {name: metadata.version(name) for name in ("numpy", "numba", "llvmlite")}
    return {"dendlearn": __version__, "python": platform.python_version(), **packages}
