"""Imported cells under 16 current steps of 2 s, from silent to fast firing: time at an equal error of spikes."""

import argparse
from functools import partial
from pathlib import Path

import numpy as np

import dendlearn as dl
from benchmarks.common import pin_to_one_core
from benchmarks.forms.cvode import Cvode
from benchmarks.forms.imported_in_arbor import step_response
from benchmarks.ladders import (
    EXACT,
    Rung,
    Trains,
    climb,
    cost_at,
    crossings,
    first_within,
    in_own_process,
    our_ladder,
    ours,
    show,
    worst_error,
)
from benchmarks.published import models_folder, packaged_models, stored_model
from dendlearn.cell.synapses import NO_SYNAPSES

CATALOGUES = {"L5_TTPC1_cADpyr232_1": "bbp", "allen-all-active": "allen", "bmtk-472912177": "allen"}
START, DURATION = 100.0, 2100.0  # ms
RHEOBASES = np.linspace(0.5, 3, 16)
ERRORS = (2.0, 0.3)  # ms
CVODE_TOLERANCES = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6)
ARBOR_STEPS = (0.01, 0.005)  # ms
PILOT = 8  # the trial on which the exact spikes are checked, CVode's scaling is chosen, and Arbor runs


def largest_error(exact: Trains, found: Trains) -> float:
    return max(worst_error(*pair, DURATION) for pair in zip(found, exact, strict=True))


def arbor_rung(cell: dl.Cell, current: float, catalogue: str) -> Rung:
    """Its error is of first order, so twice the change under a halved step. It is measured against its own limit."""
    trains = []

    def form(dt: float):
        run = step_response(cell, current, catalogue, (START, DURATION, DURATION), dt)
        return lambda: [crossings(run()[0], dt, cell.spiking.threshold)]

    rungs = climb({dt: partial(form, dt) for dt in ARBOR_STEPS}, lambda found: trains.extend(found) or 1, 0)
    count = min(map(len, trains))
    return rungs[-1]._replace(error=float(np.abs(trains[0][:count] - trains[1][:count]).max()))


def compare(path: Path) -> None:
    cell = dl.load_cell(path, synapses=NO_SYNAPSES)
    currents = RHEOBASES * cell.biophysics.imported.document["check"]["rheobase_nA"]
    steps = [[dl.Step(START, DURATION, current)] for current in currents]
    together = partial(ours, cell, None, DURATION, stimuli=steps)
    exact, cvode = together(**EXACT), Cvode(cell, DURATION, START)
    error_of, trials = partial(largest_error, exact), [(current, ()) for current in currents]
    pilot_error, pilot = partial(largest_error, exact[PILOT:][:1]), trials[PILOT:][:1]
    if (off := pilot_error(cvode.form(pilot, False, 1e-8)())) > ERRORS[-1] / 10:
        raise SystemExit(f"The exact spikes of {path.stem} are {off:.2g} ms from CVode's.")
    print(
        f"{path.stem}: up to {max(map(len, exact))} spikes; the exact ones are {off:.1g} ms from CVode's at 1e-8"
    )

    def alone(**options: object) -> Trains:
        return [ours(cell, None, DURATION, stimuli=[one], **options)[0] for one in steps]

    def cvode_ladder(some: list, is_scaled: bool) -> dict:
        return {one: partial(cvode.form, some, is_scaled, one) for one in CVODE_TOLERANCES}

    is_scaled = min(
        (False, True), key=lambda one: cost_at(climb(cvode_ladder(pilot, one), pilot_error, 0.3), 0.3)
    )
    found = {
        "dendlearn": climb(our_ladder(together), error_of, ERRORS[-1]),
        "dendlearn, one trial alone": climb(our_ladder(alone), error_of, ERRORS[-1]),
        f"CVode{', scaled' * is_scaled}": (
            peer := climb(cvode_ladder(trials, is_scaled), error_of, ERRORS[-1])
        ),
        "dendlearn, reference": climb({cell.biophysics.dt: lambda: together}, error_of, 0),
        "Arbor": [arbor := arbor_rung(cell, currents[PILOT], CATALOGUES[path.stem])],
    }
    for name, rungs in found.items():
        show(name, rungs)
    for error in ERRORS:
        batch, single = (first_within(one, error).cost for one in list(found.values())[:2])
        theirs, in_arbor = cost_at(peer, error), arbor.cost * arbor.error / error
        print(
            f"  at {error:g} ms: {theirs / batch:.0f}× CVode, {in_arbor / batch:.0f}× Arbor; "
            f"one trial alone {theirs / single:.1f}× CVode",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=Path, default=models_folder())
    parser.add_argument(
        "--only", nargs="+", default=[name for name in CATALOGUES if name in packaged_models()]
    )
    options = parser.parse_args()
    paths = [stored_model(name, options.models) for name in options.only]
    pin_to_one_core()
    print("Each rung is a tolerance or a step: the CPU time per trial (the error of the worst spike in ms).")
    for path in paths:
        in_own_process(compare, path)


if __name__ == "__main__":
    main()
