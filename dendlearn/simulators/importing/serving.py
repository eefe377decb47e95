"""Answering for a model, in the process where it lives.

The first answer is the model. Each request after that is a current step, and its answer NEURON's response.
Each message is a line of JSON, and whatever the model prints goes to standard error.
"""

import json
import os
import select
import signal
import sys
from collections.abc import Callable, Mapping
from typing import Any, NoReturn

from dendlearn.simulators.importing.copies import ScriptFailure
from dendlearn.simulators.importing.original import DEFAULT_CELSIUS, Original
from dendlearn.simulators.importing.reading import read_model
from dendlearn.simulators.importing.refusals import (
    point_process_cure,
    refuse_couplings,
    require_no_need_of_temperature,
)
from dendlearn.support.errors import DendlearnError


class Server:
    def __init__(self) -> None:
        """It takes over standard input and output."""
        if not os.fork():
            _end_with_the_requests()
        self._requests, self._answers = os.fdopen(os.dup(0)), os.fdopen(os.dup(1), "w")
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        os.dup2(2, 1)

    def receive(self) -> dict[str, Any]:
        return dict(json.loads(self._requests.readline()))

    def _send(self, message: Mapping[str, Any]) -> None:
        sys.stdout.flush()
        print(json.dumps(message), file=self._answers, flush=True)

    def fail(self, error: DendlearnError) -> NoReturn:
        self._send({"error": str(error), "is_printed": isinstance(error, ScriptFailure)})
        os._exit(0)

    def serve(self, soma: Callable[[], Any], request: Mapping[str, Any], *, has_celsius: bool) -> NoReturn:
        """It never returns, since the process is stopped when the import has all that it needs."""
        try:
            original = Original(soma(), request["leave_out"])
            refuse_couplings(original, request["uncompiled"])
            model = read_model(
                original, request["name"], request["v_init"], request["celsius"], request["dt"]
            )
            if not has_celsius and request["celsius"] is None and original.h.celsius == DEFAULT_CELSIUS:
                require_no_need_of_temperature(model)
            self._send({"model": model.document})
            while True:
                response = original.respond(**self.receive())
                cure = response["carrying"] and point_process_cure(original, response["carrying"])
                self._send({"soma": response["soma"], "cure": cure})
        except DendlearnError as error:
            self.fail(error)


def _end_with_the_requests() -> NoReturn:
    """Stop the model and all that it started, even if the import was killed. A thread could not: hoc holds the GIL."""
    os.close(1)
    hang_up = select.poll()
    hang_up.register(0, select.POLLHUP)
    hang_up.poll()
    os.killpg(0, signal.SIGKILL)
    os._exit(0)
