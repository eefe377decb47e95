"""Cached machine code, behind a checksum. Running a damaged copy would crash the process."""

import hashlib
from contextlib import suppress
from pathlib import Path

from dendlearn.support.output import replace_file

_SEAL = hashlib.sha256().digest_size


def write_sealed(path: Path, content: bytes) -> None:
    replace_file(path, hashlib.sha256(content).digest() + content, durable=False)


def read_sealed(path: Path) -> bytes | None:
    """None if the file is missing or not as it was written."""
    with suppress(OSError):
        stored = path.read_bytes()
        if hashlib.sha256(stored[_SEAL:]).digest() == stored[:_SEAL]:
            return stored[_SEAL:]
    return None
