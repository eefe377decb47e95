"""The processes in which a user's model lives: a new one for a script, or a copy that leaves this one as it is."""

import os
import re
import signal
import subprocess
import sys
import tempfile
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection, Pipe
from pathlib import Path
from typing import IO, Any, TypeVar

from dendlearn.simulators.neuron.mechanisms import import_neuron
from dendlearn.support.errors import DendlearnError, InputError

T = TypeVar("T")
_SHOWN_LINES, _SHOWN_BYTES = 12, 4000
# After this complaint, NEURON skips the rest of a file and carries on.
_UNREADABLE = rb"character \\\d+ at position \d+ is not printable\s+(.*)"
_Pipes = tuple[Connection, Connection]  # the model's ends: for requests, and for answers
_Started = tuple[int, Callable[[], object]]  # a process's id, and a function that waits for its end


class ScriptFailure(InputError):
    """NEURON or Python has printed the cause."""


def fork(work: Callable[[], Any]) -> int:
    """The id of a new process, which does this and ends."""
    parallel = import_neuron().ParallelContext()
    if (threads := int(parallel.nthread())) > 1:
        parallel.nthread(threads, 0)  # a copy would wait for ever for threads that it does not have
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # about others' threads
        process = os.fork()
    if not process:
        try:
            work()
        except BaseException:
            traceback.print_exc()
        finally:
            os._exit(0)
    if threads > 1:
        parallel.nthread(threads, 1)
    return process


def on_a_copy(work: Callable[[], T]) -> T:
    reading, writing = Pipe(duplex=False)
    sys.stdout.flush()
    with writing:
        process = fork(lambda: writing.send(work()))
    try:
        return reading.recv()
    except EOFError:
        raise ScriptFailure("The model stopped with an error when NEURON ran it.") from None
    finally:
        reading.close()
        os.waitpid(process, 0)


@dataclass
class ModelProcess:
    """Our end of the pipes to a model's `Server`."""

    name: str
    timeout: float | None  # s for each message
    requests: Connection
    answers: Connection
    log: Path  # of all that the model prints

    def send(self, request: object) -> None:
        with suppress(BrokenPipeError):
            self.requests.send(request)

    def receive(self, on_progress: Callable[[float], None] = lambda share: None) -> Any:
        while isinstance(answer := self._next_message(), float):
            on_progress(answer)
        if found := re.search(_UNREADABLE, self.log.read_bytes()):
            raise InputError(
                f"NEURON stopped reading one of the model's files at {found[1].decode(errors='replace')!r}, which "
                "has a byte-order mark or another character that hoc does not take. Save that file as ASCII."
            )
        if isinstance(answer, DendlearnError):
            raise InputError(f"{answer}{self._printed() * isinstance(answer, ScriptFailure)}")
        return answer

    def _next_message(self) -> Any:
        if not self.answers.poll(self.timeout):
            raise InputError(
                f"{self.name} is still running after {self.timeout:g} s. Import a script that only builds "
                f"the cell, or raise --timeout.{self._printed()}"
            )
        try:
            return self.answers.recv()
        except (EOFError, OSError):
            return ScriptFailure(f"NEURON stopped while it ran {self.name}.")

    def _printed(self) -> str:
        with self.log.open("rb") as file:
            file.seek(max(0, self.log.stat().st_size - _SHOWN_BYTES))
            text = file.read().decode(errors="replace").replace(f"{self.log.parent}{os.sep}", "")
        lines = [line for line in text.splitlines() if line.strip()]
        return "".join(f"\n  {line}" for line in ["It printed:", *lines[-_SHOWN_LINES:]]) if lines else ""


def start_empty(theirs: _Pipes, ours: ModelProcess, log: IO[bytes]) -> _Started:
    """A process with an empty NEURON, for a script."""
    folder, pipes = str(ours.log.parent), [one.fileno() for one in theirs]
    settings = {"NEURON_MODULE_OPTIONS": "-nogui", "MPLBACKEND": "Agg", "PYTHONUNBUFFERED": "1"}
    settings["PYTHONPATH"] = os.pathsep.join(str(Path(one).absolute()) for one in sys.path)
    process = subprocess.Popen(
        [sys.executable, "-m", "dendlearn.simulators.importing.serving", *map(str, pipes)],
        cwd=folder,
        env=os.environ | settings | {"TMPDIR": folder},
        stdin=subprocess.DEVNULL,
        stdout=log,
        stderr=log,
        pass_fds=pipes,
        start_new_session=True,
    )
    return process.pid, process.wait


def start_copy(serve: Callable[..., object], theirs: _Pipes, ours: ModelProcess, log: IO[bytes]) -> _Started:
    """A process with a copy of this one's NEURON, in which `serve` gets the model's ends of the pipes."""

    def work() -> None:
        os.setpgid(0, 0)
        ours.requests.close()
        for number, stream in enumerate((os.open(os.devnull, os.O_RDONLY), log.fileno(), log.fileno())):
            os.dup2(stream, number)
        sys.stdout = sys.stderr = os.fdopen(2, "w", buffering=1)
        serve(*theirs)

    process = fork(work)
    os.setpgid(process, process)  # here too, so that it can be stopped before it has run at all
    return process, lambda: os.waitpid(process, 0)


@contextmanager
def running(
    start: Callable[..., _Started], name: str, timeout: float | None = None
) -> Iterator[ModelProcess]:
    (their_requests, requests), (answers, their_answers) = Pipe(duplex=False), Pipe(duplex=False)
    with tempfile.TemporaryDirectory() as folder, requests, answers:
        ours = ModelProcess(name, timeout, requests, answers, Path(folder) / ".log")
        with their_requests, their_answers, ours.log.open("wb") as log:
            process, wait = start((their_requests, their_answers), ours, log)
        try:
            yield ours
        finally:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(process, signal.SIGKILL)  # with whatever the script has started
            wait()
