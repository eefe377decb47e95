"""A release from git and this checkout, each in a process of its own, taking turns on one core."""

import io
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from benchmarks.common import pin_to_one_core

ROOT, RELEASE = Path(__file__).parents[1], "2b0697a"


def serve(measure: Callable[[str], float]) -> None:
    """Answer each name on standard input with its measurement."""
    pin_to_one_core()
    for name in sys.stdin:
        print(measure(name.strip()), flush=True)


@contextmanager
def release_and_ours(module: str, revision: str) -> Iterator[tuple[Any, Any]]:
    """Both serve the module's `measure`."""
    parts = ("dendlearn", "kernels", "mechanisms", "morphologies")
    archive = subprocess.run(["git", "archive", revision, *parts], cwd=ROOT, capture_output=True, check=True)
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
        with _start(module, Path(folder)) as release, _start(module, ROOT) as ours:
            yield release, ours


def _start(module: str, folder: Path) -> subprocess.Popen[str]:
    script = f"from benchmarks.release import serve; from {module} import measure; serve(measure)"
    environment = os.environ | {"PYTHONPATH": os.pathsep.join((str(folder), str(ROOT)))}
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    return subprocess.Popen([sys.executable, "-c", script], cwd=folder, env=environment, **pipes)


def compare(first: tuple[Any, str], second: tuple[Any, str], rounds: int) -> str:
    """Two medians, and the median ratio of neighbours in time. Each goes first in half the rounds."""

    def ask(process: Any, name: str) -> float:
        print(name, file=process.stdin)
        return float(process.stdout.readline())

    turns = [(-1) ** number for number in range(rounds)]
    pairs = [[ask(*case) for case in (first, second)[::turn]][::turn] for turn in turns]
    one, other = map(statistics.median, zip(*pairs, strict=True))
    return f"{one:9.3f}{other:9.3f}{statistics.median(a / b for a, b in pairs):8.2f}"
