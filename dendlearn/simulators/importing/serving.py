"""Answering for a model, in the process where it lives. For a script, that process runs this module.

The first answer is the model. NEURON then starts the check's run, and the next request is the current of its step.
Each request after that is for a nudged run. While NEURON runs, it sends the share that is done.
"""

import atexit
import math
import os
import select
import signal
import sys
from collections.abc import Callable, Sequence
from functools import partial
from multiprocessing.connection import Connection
from typing import Any, NoReturn

from dendlearn.simulators.importing import refusals
from dendlearn.simulators.importing.original import DEFAULT_CELSIUS, Original
from dendlearn.simulators.importing.processes import ScriptFailure
from dendlearn.simulators.importing.reading import read_model
from dendlearn.simulators.importing.sections import find_soma
from dendlearn.simulators.importing.settings import DURATION, ImportSettings
from dendlearn.simulators.neuron.mechanisms import import_neuron
from dendlearn.support.errors import DendlearnError

# To tell a script that sets NEURON's default from one that sets nothing.
_UNSET = math.nextafter(DEFAULT_CELSIUS, math.inf)
_REPORTS = 100  # of progress in one run


class Server:
    def __init__(self, requests: Connection, answers: Connection) -> None:
        self.requests, self._answers = requests, answers
        for pipe in (requests, answers):
            os.set_inheritable(pipe.fileno(), False)  # by the programs that a script starts
        if not os.fork():
            self._watch()

    def _watch(self) -> NoReturn:
        """Stop the model and all that it started, even if the import is killed. A thread cannot: hoc holds the GIL."""
        self._answers.close()
        hang_up = select.poll()
        hang_up.register(self.requests, select.POLLHUP)
        hang_up.poll()
        os.killpg(0, signal.SIGKILL)
        os._exit(0)

    def _send(self, answer: object) -> None:
        sys.stdout.flush()
        self._answers.send(answer)

    def fail(self, error: DendlearnError) -> NoReturn:
        self._send(error)
        os._exit(0)

    def serve(self, soma: Callable[[], Any], settings: ImportSettings, has_celsius: bool = False) -> NoReturn:
        """It never returns, since the process is stopped when the import has all that it needs."""
        try:
            refusals.refuse_couplings(original := Original(soma(), settings))
            model = read_model(original)
            if not has_celsius and settings.celsius is None and original.h.celsius == DEFAULT_CELSIUS:
                refusals.require_no_need_of_temperature(model)
            self._send(model)
            usual = self._respond(original, self.requests.recv)
            while True:
                current, nudge, enough = self.requests.recv()
                self._respond(original, partial(float, current), nudge, usual, enough)
        except DendlearnError as error:
            self.fail(error)

    def _respond(
        self,
        original: Original,
        current: Callable[[], float],
        nudge: float = 0.0,
        usual: Sequence[float] = (),
        enough: float = math.inf,
    ) -> list[float]:
        """The run ends early once it is `enough` mV away from the usual one."""
        steps = DURATION / original.h.dt

        def is_enough(trace: Any) -> bool:
            if (step := len(trace) - 1) % math.ceil(steps / _REPORTS) == 0:
                self._send(step / steps)
            return bool(usual and abs(trace[step] - usual[step]) > enough)

        voltage, carrying = original.respond(current, nudge, is_enough=is_enough)
        self._send((voltage, carrying and refusals.point_process_cure(original, carrying)))
        return voltage


def main() -> None:
    server = Server(*(Connection(int(number)) for number in sys.argv[1:]))
    source, soma, library, settings = server.requests.recv()
    h = import_neuron()  # while the working folder is empty: NEURON would load any mechanisms that it holds
    variables: dict[str, Any] = {}

    def serve() -> None:
        if not (has_celsius := h.celsius != _UNSET):
            h.celsius = DEFAULT_CELSIUS
        server.serve(lambda: find_soma(list(h.allsec()), soma, variables), settings, has_celsius)

    h.celsius = _UNSET
    atexit.register(serve)  # for a script that ends the process itself, with quit()
    try:
        if library and not h.nrn_load_dll(str(library)):
            raise ScriptFailure("NEURON cannot load the compiled mechanisms.")
        variables = source.build(h)
    except DendlearnError as error:
        server.fail(error)
    finally:
        atexit.unregister(serve)  # a half-built cell must not be served
    serve()


if __name__ == "__main__":
    main()
