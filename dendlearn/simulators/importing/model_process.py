"""The process in which a user's script runs: python -m dendlearn.simulators.importing.model_process"""

import atexit
import math
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from dendlearn.simulators.importing.allen_cell import build_allen_cell
from dendlearn.simulators.importing.copies import ScriptFailure
from dendlearn.simulators.importing.original import DEFAULT_CELSIUS
from dendlearn.simulators.importing.scripts import run_script
from dendlearn.simulators.importing.sections import NoSoma, find_soma
from dendlearn.simulators.importing.serving import Server
from dendlearn.simulators.neuron.mechanisms import import_neuron
from dendlearn.support.errors import DendlearnError

_UNSET = math.nextafter(
    DEFAULT_CELSIUS, math.inf
)  # to tell a script that sets the default from one that does not


def main() -> None:
    server = Server()
    request = server.receive()
    h = import_neuron()  # while the working folder is empty: NEURON would load any mechanisms that it holds
    variables: dict[str, Any] = {}

    def serve() -> None:
        if not (has_celsius := h.celsius != _UNSET):
            h.celsius = DEFAULT_CELSIUS
        server.serve(lambda: _soma(h, request["soma"], variables), request, has_celsius=has_celsius)

    h.celsius = _UNSET
    try:
        if request["library"] and not h.nrn_load_dll(request["library"]):
            raise ScriptFailure("NEURON cannot load the compiled mechanisms.")
        if request["allen"]:
            build_allen_cell(h, **request["allen"])
        else:
            atexit.register(serve)  # for a script that ends the process itself, with quit()
            os.chdir(request["folder"] or Path(request["script"]).parent)
            variables = run_script(h, Path(request["script"]), request["run"])
    except DendlearnError as error:
        server.fail(error)
    finally:
        atexit.unregister(serve)  # a half-built cell must not be served
    serve()


def _soma(h: Any, name: str | None, variables: dict[str, Any]) -> Any:
    """A Python script's section may have no name but that of its variable."""
    try:
        return find_soma(list(h.allsec()), name)
    except NoSoma:
        with suppress(Exception):
            return eval(name or "soma", variables)(0.5).sec
        raise


if __name__ == "__main__":
    main()
