"""Starting the process in which a user's model lives, and talking to it."""

import json
import os
import re
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import Any, TextIO

from dendlearn.simulators.importing.copies import fork
from dendlearn.support.errors import InputError

_SHOWN_LINES, _SHOWN_BYTES = 12, 4000
_Streams = tuple[int, int, int]  # the process's standard input, output and error
_Started = tuple[int, Callable[[], object]]  # its id, and a function that waits for its end
_Start = Callable[[_Streams, int, str], _Started]  # also gets our end of its input, and an empty folder


class Conversation:
    def __init__(
        self, requests: TextIO, answers: TextIO, log: Path, name: str, timeout: float | None
    ) -> None:
        self._requests, self._answers = requests, answers
        self._log, self._name, self._timeout = log, name, timeout

    def send(self, message: dict[str, Any]) -> None:
        with suppress(BrokenPipeError):
            print(json.dumps(message), file=self._requests, flush=True)

    def receive(self) -> dict[str, Any]:
        reader = ThreadPoolExecutor(1)
        try:
            line = reader.submit(self._answers.readline).result(self._timeout)
        except TimeoutError:
            raise InputError(
                f"{self._name} is still running after {self._timeout:g} s. Import a script that only builds "
                f"the cell, or raise --timeout.{self._printed()}"
            ) from None
        finally:
            reader.shutdown(wait=False)
        # NEURON skips the rest of such a file, and carries on.
        if found := re.search(
            rb"character \\\d+ at position \d+ is not printable\s+(.*)", self._log.read_bytes()
        ):
            raise InputError(
                f"NEURON stopped reading one of the model's files at {found[1].decode(errors='replace')!r}, which "
                "has a byte-order mark or another character that hoc does not take. Save that file as ASCII."
            )
        if not line:
            raise InputError(f"NEURON stopped while it ran {self._name}.{self._printed()}")
        answer: dict[str, Any] = json.loads(line)
        if "error" in answer:
            raise InputError(answer["error"] + self._printed() * answer["is_printed"])
        return answer

    def _printed(self) -> str:
        with self._log.open("rb") as file:
            file.seek(max(0, self._log.stat().st_size - _SHOWN_BYTES))
            text = file.read().decode(errors="replace").replace(f"{self._log.parent}{os.sep}", "")
        lines = [line for line in text.splitlines() if line.strip()]
        return "".join(f"\n  {line}" for line in ["It printed:", *lines[-_SHOWN_LINES:]]) if lines else ""


def new_process(name: str, timeout: float) -> AbstractContextManager[Conversation]:
    """With an empty NEURON, for a script."""

    def start(streams: _Streams, _: int, folder: str) -> _Started:
        settings = {"NEURON_MODULE_OPTIONS": "-nogui", "MPLBACKEND": "Agg", "PYTHONUNBUFFERED": "1"}
        settings["PYTHONPATH"] = os.pathsep.join(str(Path(one).absolute()) for one in sys.path)
        process = subprocess.Popen(
            [sys.executable, "-m", "dendlearn.simulators.importing.model_process"],
            cwd=folder,
            env=os.environ | settings | {"TMPDIR": folder},
            stdin=streams[0],
            stdout=streams[1],
            stderr=streams[2],
            start_new_session=True,
        )
        return process.pid, process.wait

    return _conversation(start, name, timeout)


def copied_process(name: str, serve: Callable[[], object]) -> AbstractContextManager[Conversation]:
    """With a copy of this process's NEURON."""

    def start(streams: _Streams, ours: int, _: str) -> _Started:
        def work() -> None:
            os.setpgid(0, 0)
            for number, stream in enumerate(streams):
                os.dup2(stream, number)
            for stream in (*streams, ours):
                os.close(stream)
            sys.stdout = sys.stderr = os.fdopen(2, "w", buffering=1)
            serve()

        process = fork(work)
        os.setpgid(process, process)  # here too, so that it can be stopped before it has run at all
        return process, lambda: os.waitpid(process, 0)

    return _conversation(start, name, None)


@contextmanager
def _conversation(start: _Start, name: str, timeout: float | None) -> Iterator[Conversation]:
    with tempfile.TemporaryDirectory() as folder, (log := Path(folder) / ".log").open("wb") as printed:
        (their_requests, requests), (answers, their_answers) = os.pipe(), os.pipe()
        with os.fdopen(answers) as reading, suppress(BrokenPipeError), os.fdopen(requests, "w") as writing:
            process, wait = start((their_requests, their_answers, printed.fileno()), requests, folder)
            try:
                os.close(their_requests)
                os.close(their_answers)
                yield Conversation(writing, reading, log, name, timeout)
            finally:
                with suppress(ProcessLookupError, PermissionError):
                    os.killpg(process, signal.SIGKILL)  # with whatever the script has started
                wait()
