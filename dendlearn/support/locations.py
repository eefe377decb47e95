"""Where shipped data and the user's cache live."""

import os
from importlib import resources
from pathlib import Path

import platformdirs


def data_folder(name: str) -> Path:
    """`kernels`, `mechanisms` or `morphologies`: inside an installed package, beside a checked-out one."""
    package = Path(str(resources.files("dendlearn")))
    installed = package / "data" / name
    return installed if installed.is_dir() else package.parent / name


def cache_folder(name: str) -> Path:
    root = os.environ.get("DENDLEARN_CACHE") or platformdirs.user_cache_dir("dendlearn")
    return Path(root).expanduser().absolute() / name
