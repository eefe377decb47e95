"""Starting the process in which a user's model lives, and talking to it."""

import json
import os
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from dendlearn.support.errors import InputError

_SHOWN_LINES, _SHOWN_BYTES = 12, 4000


class Conversation:
    def __init__(self, process: "subprocess.Popen[str]", log: Path, name: str, timeout: float) -> None:
        self._process, self._log, self._name, self._timeout = process, log, name, timeout

    def send(self, message: dict[str, Any]) -> None:
        with suppress(BrokenPipeError):
            print(json.dumps(message), file=self._process.stdin, flush=True)

    def receive(self, key: str) -> Any:
        assert self._process.stdout
        reader = ThreadPoolExecutor(1)
        try:
            line = reader.submit(self._process.stdout.readline).result(self._timeout)
        except TimeoutError:
            raise InputError(
                f"{self._name} is still running after {self._timeout:g} s. Import a script that only builds "
                f"the cell, or raise --timeout.{self._printed()}"
            ) from None
        finally:
            reader.shutdown(wait=False)
        if not line:
            raise InputError(f"NEURON stopped while it ran {self._name}.{self._printed()}")
        answer = json.loads(line)
        if "error" in answer:
            raise InputError(answer["error"] + self._printed() * answer["is_printed"])
        return answer[key]

    def _printed(self) -> str:
        with self._log.open("rb") as file:
            file.seek(max(0, self._log.stat().st_size - _SHOWN_BYTES))
            lines = [line for line in file.read().decode(errors="replace").splitlines() if line.strip()]
        return "".join(f"\n  {line}" for line in ["It printed:", *lines[-_SHOWN_LINES:]]) if lines else ""


@contextmanager
def model_process(name: str, timeout: float) -> Iterator[Conversation]:
    environment = os.environ | {
        "NEURON_MODULE_OPTIONS": "-nogui",
        "MPLBACKEND": "Agg",
        "PYTHONUNBUFFERED": "1",
    }
    environment["PYTHONPATH"] = os.pathsep.join(str(Path(one).absolute()) for one in sys.path)
    with tempfile.TemporaryDirectory() as empty, (log := Path(empty) / "log").open("wb") as printed:
        process = subprocess.Popen(
            [sys.executable, "-m", "dendlearn.importing.model_process"],
            cwd=empty,
            env=environment,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=printed,
            text=True,
            start_new_session=True,
        )
        try:
            yield Conversation(process, log, name, timeout)
        finally:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, signal.SIGKILL)  # with whatever the script has started
            with suppress(BrokenPipeError), process:
                pass
