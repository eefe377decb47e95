"""Telling whether the files of a run are as they were written."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from dendlearn.support.checkpoints import Arrays
from dendlearn.support.errors import DamageError
from dendlearn.support.text import read_text

RESULT, ARRAYS, KERNEL, CHECKPOINT = "result.json", "arrays.npz", "kernel.json", "checkpoint.npz"
COPY = "result"  # the array that holds result.json once more
CURE = "Put back a good copy, or repeat the run's command, which writes it again from checkpoint.npz."


def damaged(path: Path, how: str = "is cut short or has been changed") -> DamageError:
    return DamageError(f"{path} {how}. {CURE}")


def with_checksums(document: dict[str, Any], texts: Mapping[str, str], arrays: Arrays) -> dict[str, Any]:
    checksums = {name: _digest(text) for name, text in texts.items()}
    document = document | {"checksums": checksums | ({ARRAYS: _digest_of_arrays(arrays)} if arrays else {})}
    return document | {"checksum": _digest_of_result(document)}


def is_whole(result: dict[str, Any]) -> bool:
    """However the JSON is laid out."""
    return bool(result.get("checksum") == _digest_of_result(result))


def require_same_arrays(folder: Path, result: dict[str, Any], arrays: Arrays) -> None:
    if ARRAYS in result["checksums"] and result["checksums"][ARRAYS] != _digest_of_arrays(arrays):
        raise damaged(folder / ARRAYS, "is damaged, or of another run")


def require_same_texts(folder: Path, result: dict[str, Any], texts: Mapping[str, str]) -> None:
    """`texts` are what was read, written out again. They vouch for a file that another program has resaved."""
    for name, digest in result["checksums"].items():
        if name in texts and _digest(texts[name]) != digest and _digest(read_text(folder / name)) != digest:
            raise damaged(folder / name)


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _digest_of_result(result: dict[str, Any]) -> str:
    plain = json.loads(json.dumps(result), parse_int=float)  # some programs write 1.0 as 1
    return _digest(json.dumps({key: plain[key] for key in plain if key != "checksum"}, sort_keys=True))


def _digest_of_arrays(arrays: Arrays) -> str:
    digest = hashlib.sha256()
    for name in sorted(set(arrays) - {COPY}):
        digest.update(name.encode() + np.asarray(arrays[name]).tobytes())
    return digest.hexdigest()[:16]
