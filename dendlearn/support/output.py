"""Writing results without ever replacing earlier ones."""

import glob
import os
import shutil
import sys
import tempfile
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path

from dendlearn.support.errors import InputError, StorageError
from dendlearn.support.text import StrPath


def print_table(table: str) -> None:
    """In UTF-8, as in a file, whatever code page standard output has."""
    sys.stdout.flush()
    sys.stdout.buffer.write(table.encode())
    sys.stdout.buffer.flush()


def require_free(folder: StrPath, names: Iterable[str]) -> None:
    """Refuse, before any work is done, a folder where these files exist or could not be written."""
    folder = Path(folder)
    for name in names:
        if os.path.lexists(folder / name):
            raise InputError(f"{folder / name} already exists. Choose another --out, or move it away.")
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    try:
        tempfile.TemporaryFile(dir=existing).close()
    except OSError as error:
        raise cannot_write(folder, error) from None


def cannot_write(place: Path, error: OSError) -> InputError:
    return InputError(f"{place}: cannot write there ({error.strerror}). Choose another --out.")


def write_new(folder: StrPath, files: Mapping[str, str | bytes]) -> None:
    """Write whole files, which appear in the order given. If one's name is taken, all are kept aside."""
    folder = Path(folder)
    staging = folder / f"unsaved-{uuid.uuid4().hex[:8]}"
    try:
        staging.mkdir(parents=True)
        for name, content in files.items():
            (staging / name).parent.mkdir(exist_ok=True)
            (staging / name).write_bytes(content.encode() if isinstance(content, str) else content)
    except OSError as error:
        shutil.rmtree(staging, ignore_errors=True)
        raise cannot_write(folder, error) from None
    try:
        if any(os.path.lexists(folder / name) for name in files):
            raise FileExistsError
        for name in files:
            (folder / name).parent.mkdir(exist_ok=True)
            _publish(staging / name, folder / name)
    except OSError:
        raise InputError(f"{folder} already holds such results. The new ones are in {staging}.") from None
    shutil.rmtree(staging)


def _publish(source: Path, target: Path) -> None:
    try:
        os.link(source, target)  # unlike a rename, fails if another process got there first
    except FileExistsError:
        raise
    except OSError:  # a file system without hard links
        with target.open("xb") as file:
            file.write(source.read_bytes())


def replace_file(
    path: Path, content: str | bytes, *, durable: bool = True, keep_old_as: Path | None = None
) -> None:
    """Whenever the process dies, all of the old content or all of the new is there."""
    with _staged(path, content, durable) as partial:
        if keep_old_as and path.exists():
            path.replace(keep_old_as)
        partial.replace(path)


def replace_files(folder: Path, files: Mapping[str, str | bytes]) -> None:
    """All are written before any takes its name, in the order given. So a full disk leaves the old ones whole."""
    with saving(folder), ExitStack() as stack:
        for name in files:
            discard_partials(folder / name)
        staged = {name: stack.enter_context(_staged(folder / name, files[name], True)) for name in files}
        for name, partial in staged.items():
            partial.replace(folder / name)


@contextmanager
def saving(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise StorageError(
            f"{path} cannot be saved ({error.strerror}). What was saved before is intact: "
            "make room, and repeat the command to carry on."
        ) from None


def discard_partials(path: Path) -> None:
    """Those that kills have left. The caller holds the folder's lock."""
    for partial in path.parent.glob(f".{glob.escape(path.name)}.*.partial"):
        partial.unlink(missing_ok=True)


@contextmanager
def _staged(path: Path, content: str | bytes, durable: bool) -> Iterator[Path]:
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        with partial.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            if durable:  # against power loss too
                file.flush()
                os.fsync(file.fileno())
        yield partial
    finally:
        partial.unlink(missing_ok=True)
