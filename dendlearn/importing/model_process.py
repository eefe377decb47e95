"""The process in which a user's model lives: python -m dendlearn.importing.model_process

It reads a request and answers with the model. Then it reads a current step and answers with NEURON's trace.
Each message is a line of JSON, and whatever the model prints goes to standard error.
"""

import atexit
import json
import os
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any, TextIO

from dendlearn.importing.allen_cell import build_allen_cell
from dendlearn.importing.reading import point_processes, read_model, time_step
from dendlearn.importing.scripts import ScriptFailure, initialise, run_script
from dendlearn.importing.sections import NoSoma, find_soma
from dendlearn.simulators.neuron.mechanisms import import_neuron
from dendlearn.support.errors import DendlearnError


def main() -> None:
    requests, answers = os.fdopen(os.dup(0)), os.fdopen(os.dup(1), "w")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    request = json.loads(requests.readline())
    h = import_neuron()  # while the working folder is empty: NEURON would load any mechanisms that it holds
    variables: dict[str, Any] = {}
    try:
        if request["library"] and not h.nrn_load_dll(request["library"]):
            raise ScriptFailure("NEURON cannot load the compiled mechanisms.")
        if request["allen"]:
            build_allen_cell(h, **request["allen"])
        else:
            # For a script that ends the process itself, with quit().
            atexit.register(_serve, h, request, variables, requests, answers)
            os.chdir(request["folder"] or Path(request["script"]).parent)
            variables = run_script(h, Path(request["script"]), request["run"])
    except DendlearnError as error:
        _fail(error, answers)
    finally:
        atexit.unregister(_serve)  # a half-built cell must not be served
    _serve(h, request, variables, requests, answers)


def _fail(error: DendlearnError, answers: TextIO) -> None:
    sys.stdout.flush()
    print(
        json.dumps({"error": str(error), "is_printed": isinstance(error, ScriptFailure)}),
        file=answers,
        flush=True,
    )
    os._exit(0)


def _serve(
    h: Any, request: dict[str, Any], variables: dict[str, Any], requests: TextIO, answers: TextIO
) -> None:
    try:
        soma = _soma(h, request["soma"], variables)
        for name in ("celsius", "v_init"):
            if request[name] is not None and hasattr(h, name):
                setattr(h, name, request[name])
        dt = request["dt"] or time_step(h)
        initialise(h, soma.wholetree())
        if request["celsius"] is not None:  # again, since init may set it
            h.celsius = request["celsius"]
        h.dt = dt
        model = read_model(soma, request["name"], request["leave_out"], request["v_init"])
    except DendlearnError as error:
        _fail(error, answers)
    print(json.dumps({"model": {**model.document, "dt": dt}}), file=answers, flush=True)
    if line := requests.readline():
        print(
            json.dumps({"soma": _respond(h, soma, request | {"dt": dt}, **json.loads(line))}),
            file=answers,
            flush=True,
        )
    os._exit(0)


def _soma(h: Any, name: str | None, variables: dict[str, Any]) -> Any:
    """A Python script's section may have no name but that of its variable."""
    try:
        return find_soma(list(h.allsec()), name)
    except NoSoma:
        with suppress(Exception):
            return eval(name or "soma", variables)(0.5).sec
        raise


def _respond(
    h: Any, soma: Any, request: dict[str, Any], start: float, stop: float, current: float, duration: float
) -> list[float]:
    """The user's own cell, without what was left out, under a current step."""
    sections, aside = soma.wholetree(), h.Section(name="aside")
    for process in point_processes(sections):
        process.loc(aside(0.5))
    for section in sections:
        for name in filter(section.has_membrane, request["leave_out"]):
            section.uninsert(name)
    clamp, trace = h.IClamp(soma(0.5)), h.Vector().record(soma(0.5)._ref_v, sec=soma)
    clamp.delay, clamp.dur, clamp.amp = start, stop - start, current
    dt = request["dt"]
    h.CVode().active(False)
    h.secondorder, h.dt = 0, dt
    h.finitialize(*[request["v_init"]] * (request["v_init"] is not None))
    for _ in range(round(duration / dt)):
        h.fadvance()
    return list(trace)


if __name__ == "__main__":
    main()
