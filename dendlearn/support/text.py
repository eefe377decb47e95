"""Reading text files as people save them."""

import gzip
import io
import json
import os
import zlib
from pathlib import Path
from typing import Any

from dendlearn.support.errors import DamageError, InputError, NewerFormatError

StrPath = str | os.PathLike[str]

MAX_FILE_BYTES = 200_000_000
_USUAL_CURE = "Put back a good copy, or make it again."


def read_text(path: StrPath) -> str:
    """The file's text, with every line ending as a newline."""
    return decode(path, read_bytes(path))


def read_bytes(path: StrPath) -> bytes:
    try:
        with Path(path).open("rb") as file:
            size = os.fstat(file.fileno()).st_size  # 0 for a pipe
            too_large = size > MAX_FILE_BYTES
            content = b"" if too_large else file.read(size + 1)
            if len(content) > size:  # only then, since a read sets aside all the memory that it is allowed
                content += file.read(MAX_FILE_BYTES)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file. Check the path.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Give a readable file.") from None
    if too_large or len(content) > MAX_FILE_BYTES:
        raise InputError(f"{path}: larger than the limit of {MAX_FILE_BYTES // 10**6} MB.")
    return content


def unpacked(path: StrPath, content: bytes) -> bytes:
    """What a gzip file holds, or any other file's content as it is."""
    if not content.startswith(b"\x1f\x8b"):
        return content
    whole = io.BytesIO()
    try:
        with gzip.open(io.BytesIO(content)) as file:
            while whole.tell() <= MAX_FILE_BYTES and whole.write(file.read(2**20)):
                pass
    except (OSError, EOFError, zlib.error):
        raise InputError(
            f"{path}: a gzip file that is cut off or damaged. Copy or download it again."
        ) from None
    if whole.tell() > MAX_FILE_BYTES:
        raise InputError(f"{path}: unpacked, it is larger than the limit of {MAX_FILE_BYTES // 10**6} MB.")
    return whole.getvalue()


def decode(path: StrPath, content: bytes) -> str:
    # Unicode only. A few names cannot tell legacy code pages apart, so readers of names refuse what those garble.
    text = content.decode(json.detect_encoding(content), errors="replace")
    if "\0" in text:
        raise InputError(f"{path}: not a text file. Unpack it, or save it as plain text.")
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "")
    return text.replace("\N{MINUS SIGN}", "-").rstrip("\x1a")


def read_versioned_json(path: StrPath, kind: str, newest: int, cure: str = _USUAL_CURE) -> dict[str, Any]:
    """A JSON document that declares itself a `dendlearn-<kind>` of a version that this release knows."""
    return parse_versioned_json(path, read_text(path), kind, newest, cure)


def parse_versioned_json(
    path: StrPath, text: str, kind: str, newest: int, cure: str = _USUAL_CURE
) -> dict[str, Any]:
    """`cure` is for a file that begins as such a document does, and is damaged."""
    try:
        document = json.loads(text)
    except json.JSONDecodeError as error:
        opening, start = "".join(text[:200].split()), f'{{"format":"dendlearn-{kind}"'
        if opening.startswith(start) or start.startswith(opening):
            raise DamageError(f"{path} is cut short or damaged, at line {error.lineno}. {cure}") from None
        raise InputError(
            f"{path}, line {error.lineno}: not valid JSON ({error.msg}). Give a dendlearn {kind} file."
        ) from None
    except (RecursionError, ValueError):  # nested too deeply, or a number of thousands of digits
        document = None
    return require_version(path, document, kind, newest)


def require_version(path: StrPath, document: Any, kind: str, newest: int) -> dict[str, Any]:
    if not isinstance(document, dict) or document.get("format") != f"dendlearn-{kind}":
        raise InputError(f'{path}: not a dendlearn {kind} file, which has "format": "dendlearn-{kind}".')
    if not isinstance(version := document.get("version"), int | float) or version % 1 or version < 1:
        raise DamageError(f"{path} is damaged: it has no format version. {_USUAL_CURE}")
    if version > newest:
        raise NewerFormatError(
            f"{path}: {kind} format version {version!r} is unknown to this release, "
            f"which reads up to version {newest}. Upgrade dendlearn."
        )
    return document
