"""Saving work in progress so that it survives a kill, a full disk and a second command."""

import io
import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import filelock
import numpy as np
from numpy.typing import NDArray

from dendlearn.support.errors import DamageError, InputError, StorageError, warn
from dendlearn.support.output import cannot_write, discard_partials, replace_file, saving
from dendlearn.support.text import require_version

FORMAT_VERSION = 1

Arrays = dict[str, NDArray[Any]]


def pack_arrays(arrays: Mapping[str, Any]) -> bytes:
    content = io.BytesIO()
    np.savez(content, **arrays)
    return content.getvalue()


def read_arrays(path: Path) -> Arrays:
    """Every array of an .npz file. NumPy alone would skip the checksum of one whose shape is damaged."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            if arrays.zip.testzip() is None and _lists_all(file, len(arrays.files)):
                return dict(arrays)
    except FileNotFoundError:
        raise DamageError(f"{path} is missing.") from None
    except MemoryError:
        raise
    except Exception:  # a damaged archive fails in many ways
        pass
    raise DamageError(f"{path} is cut short or damaged.")


def _lists_all(archive: BinaryIO, found: int) -> bool:
    """A damaged directory can hide files from `zipfile`, which ignores the count in the archive's last record."""
    archive.seek(-22, io.SEEK_END)
    record = archive.read()
    return record[:4] != b"PK\5\6" or int.from_bytes(record[10:12], "little") == min(found, 0xFFFF)


class Checkpoint:
    """A JSON header and arrays in one .npz file, with the one before it kept as a fallback."""

    def __init__(self, path: Path) -> None:
        self.path, self.previous = path, path.with_suffix(".previous.npz")

    def exists(self) -> bool:
        return self.path.exists() or self.previous.exists()

    def save(self, header: Mapping[str, Any], arrays: Arrays) -> None:
        text = json.dumps({"format": "dendlearn-checkpoint", "version": FORMAT_VERSION, **header})
        content = pack_arrays({"header": np.frombuffer(text.encode(), np.uint8), **arrays})
        with saving(self.path):
            replace_file(self.path, content, keep_old_as=self.previous)

    def load(self) -> tuple[dict[str, Any], Arrays] | None:
        if not (paths := [path for path in (self.path, self.previous) if path.exists()]):
            return None
        if not (found := self._latest_whole()):
            names = " and ".join(map(str, paths))
            raise StorageError(
                f"The checkpoint is damaged, and no earlier one is left. Delete {names} to start again."
            )
        path, header, arrays = found
        require_version(path, header, "checkpoint", FORMAT_VERSION)
        if path != paths[0]:
            warn(f"{paths[0]} is damaged. Carrying on from {path}.")
            paths[0].unlink()  # or the next save would make it the fallback
        return header, arrays

    def header(self) -> dict[str, Any] | None:
        """The header that `load` would give, or none. This changes nothing, so it needs no lock."""
        found = self._latest_whole()
        return found[1] if found else None

    def _latest_whole(self) -> tuple[Path, dict[str, Any], Arrays] | None:
        for path in (self.path, self.previous):
            with suppress(StorageError, KeyError, ValueError):
                arrays = read_arrays(path)
                return path, json.loads(arrays.pop("header").tobytes()), arrays
        return None

    def delete(self, *, keep_latest: bool = False) -> None:
        self.previous.unlink(missing_ok=True)
        if not keep_latest:
            self.path.unlink(missing_ok=True)
        discard_partials(self.path)


@contextmanager
def locked(path: Path, what: Path) -> Iterator[None]:
    """Hold the lock file `path`. The system releases it when the process ends, however it ends."""
    lock = filelock.FileLock(path, timeout=0)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except filelock.Timeout:
        raise InputError(
            f"Another dendlearn is working on {what}. Wait for it, or choose another --out."
        ) from None
    except OSError as error:
        raise cannot_write(what, error) from None
    try:
        yield
    finally:
        lock.release()
