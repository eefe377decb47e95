"""MNIST's handwritten digits (LeCun, Cortes and Burges)."""

import gzip
import math
import re
import zlib
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from dendlearn.support.arguments import validated
from dendlearn.support.arrays import Floats, Integers
from dendlearn.support.errors import InputError
from dendlearn.support.locations import cache_folder
from dendlearn.support.text import StrPath

MAX_BYTES = 1_000_000_000  # of one file's values
_UNSIGNED_BYTES = b"\0\0\x08"


@validated
def load_mnist(folder: StrPath | None = None) -> tuple[Floats, Integers]:
    """Read the MNIST handwritten digits of LeCun, Cortes and Burges.

    Args:
        folder: The folder that holds the four IDX files, gzipped or not. Without it, scikit-learn downloads the
            digits from OpenML, and they are kept in the cache.

    Returns:
        The images as `[image, pixel]` with values from 0 to 1, and the digit that each shows. The training set
            comes first, and then the test set.

    Example:
        A stand-in for the real files, in which each set is one white image of a 7:

        >>> from pathlib import Path
        >>> from struct import pack
        >>> for part in ("train", "t10k"):
        ...     _ = Path(f"{part}-images-idx3-ubyte").write_bytes(pack(">4I", 2051, 1, 28, 28) + bytes([255] * 784))
        ...     _ = Path(f"{part}-labels-idx1-ubyte").write_bytes(pack(">2IB", 2049, 1, 7))
        >>> images, digits = dl.load_mnist(".")
        >>> images.shape, float(images.max()), digits.tolist()
        ((2, 784), 1.0, [7, 7])
    """
    if folder is None:
        return _download()
    if not Path(folder).is_dir():
        raise InputError(
            f"{folder}: no such folder. Give the one that holds train-images-idx3-ubyte and the rest."
        )
    images, labels = [], []
    for part in ("train", "t10k"):
        pictures, digits = _find(Path(folder), part, "images", 3), _find(Path(folder), part, "labels", 1)
        images.append(_read_idx(pictures, 3))
        labels.append(_read_idx(digits, 1))
        if len(images[-1]) != len(labels[-1]) or images[-1].shape[1:] != images[0].shape[1:]:
            raise InputError(f"{pictures} does not match the other files in number or size of images.")
    joined = np.concatenate(images)
    return joined.reshape(len(joined), -1) / 255, np.concatenate(labels).astype(np.int64)


def _find(folder: Path, part: str, kind: str, axes: int) -> Path:
    # Unpacking tools turn the dash into a dot, or put each file into a folder of its own name.
    pattern = re.compile(rf"{part}-{kind}[-.]idx{axes}-ubyte(\.gz)?", re.IGNORECASE)
    for path in (*sorted(folder.glob("*")), *sorted(folder.glob("*/*"))):
        if pattern.fullmatch(path.name) and path.is_file():
            return path
    raise InputError(f"{folder} lacks {part}-{kind}-idx{axes}-ubyte, gzipped or not.")


def _read_idx(path: Path, axes: int) -> NDArray[np.uint8]:
    try:
        with path.open("rb") as stored:
            # Browsers unpack a download and keep its name, so the content decides.
            file = gzip.GzipFile(fileobj=stored) if stored.peek(2)[:2] == b"\x1f\x8b" else stored
            header = file.read(4 + 4 * axes)
            if header[:4] != _UNSIGNED_BYTES + bytes([axes]) or len(header) < 4 + 4 * axes:
                raise InputError(f"{path} is not an IDX file of bytes with {axes} axes. Download it again.")
            shape = np.frombuffer(header[4:], ">u4").tolist()
            if not 0 < (size := math.prod(shape)) <= MAX_BYTES:
                raise InputError(f"{path} announces {size:,} values. From 1 to {MAX_BYTES:,} are read.")
            values = file.read(size + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path} cannot be read ({error}). Download it again.") from None
    if len(values) != size:
        raise InputError(f"{path} does not hold the {size:,} values that it announces. Download it again.")
    return np.frombuffer(values, np.uint8).reshape(shape)


def _download() -> tuple[Floats, Integers]:
    from sklearn import datasets

    try:
        images, labels = datasets.fetch_openml(
            "mnist_784",
            version=1,
            return_X_y=True,
            as_frame=False,
            parser="liac-arff",
            data_home=cache_folder("openml"),
        )
    except (OSError, ValueError) as error:
        raise InputError(
            f"MNIST cannot be had from OpenML ({error}). Give a folder of its IDX files."
        ) from None
    return images / 255, labels.astype(np.int64)
