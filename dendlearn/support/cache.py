"""The one cache of what dendlearn computes: machine code, calibrations, kernels and checks of a method.

Anything in it may be lost or damaged at no cost but time. Each entry has a checksum, since running damaged machine
code would crash the process, and is a file of its own, since a cluster's shared disks do not suit a database.
"""

import hashlib
import json
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from dendlearn.support.errors import warn
from dendlearn.support.locations import cache_folder
from dendlearn.support.output import replace_file

_CHECKSUM_BYTES = hashlib.sha256().digest_size
_unwritable: set[Path] = set()


class Entry:
    """`key` holds all that the content depends on, as values whose `repr` is the same in every process."""

    def __init__(self, kind: str, *key: object) -> None:
        self.path = cache_folder(kind) / hashlib.sha256(repr(key).encode()).hexdigest()[:32]

    def read(self) -> bytes | None:
        """None if it is missing or not as it was written."""
        with suppress(OSError):
            stored = self.path.read_bytes()
            if hashlib.sha256(stored[_CHECKSUM_BYTES:]).digest() == stored[:_CHECKSUM_BYTES]:
                return stored[_CHECKSUM_BYTES:]
        return None

    def write(self, content: bytes) -> bytes:
        try:
            replace_file(self.path, hashlib.sha256(content).digest() + content, durable=False)
        except OSError as error:
            if (root := self.path.parents[1]) not in _unwritable:
                _unwritable.add(root)
                warn(
                    f"Compiled code and fitted kernels cannot be kept, so they are made again on every start. {root} "
                    f"cannot be written ({error.strerror}): set DENDLEARN_CACHE to a writable folder."
                )
        return content

    def content(self, make: Callable[[], bytes]) -> bytes:
        return self.read() or self.write(make())

    def value(self, make: Callable[[], Any]) -> Any:
        """For what JSON can hold."""
        return json.loads(self.content(lambda: json.dumps(make()).encode()))
