"""Working on a copy of this process's NEURON, which leaves the model as it is."""

import os
import pickle
import sys
import traceback
import warnings
from collections.abc import Callable
from typing import Any, TypeVar

from dendlearn.simulators.neuron.mechanisms import import_neuron
from dendlearn.support.errors import InputError

T = TypeVar("T")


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
    reading, writing = os.pipe()

    def answer() -> None:
        with os.fdopen(writing, "wb") as pipe:
            pipe.write(pickle.dumps(work()))

    sys.stdout.flush()
    process = fork(answer)
    os.close(writing)
    with os.fdopen(reading, "rb") as pipe:
        result = pipe.read()
    os.waitpid(process, 0)
    if not result:
        raise ScriptFailure("The model stopped with an error when NEURON ran it.")
    return pickle.loads(result)
