"""Time at equal error. A ladder is one way to simulate, with ever shorter steps or tighter tolerances."""

import gc
import multiprocessing
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import dendlearn as dl

Trains = Sequence[np.ndarray]  # spike times in ms, by trial
# Called once untimed, a form gives a call that simulates its trials.
Ladder = Mapping[float, Callable[[], Callable[[], Trains]]]
TOLERANCES = (3e-3, 1e-3, 3e-4, 1e-4, 3e-5, 1e-5)  # mV
EXACT = {"method": "adaptive", "tolerance": 1e-7, "precision": "float64"}


class Rung(NamedTuple):
    setting: float  # the step or the tolerance
    error: float  # ms
    cost: float  # CPU ms per trial


def crossings(soma: np.ndarray, dt: float, threshold: float) -> np.ndarray:
    """Between samples, so that no simulator is charged for their spacing."""
    before = np.flatnonzero((soma[:-1] < threshold) & (soma[1:] >= threshold))
    return dt * (before + (threshold - soma[before]) / (soma[before + 1] - soma[before]))


def worst_error(found: np.ndarray, exact: np.ndarray, duration: float) -> float:
    """A spike that one train lacks is taken to come just after the end."""
    count = max(len(found), len(exact))
    found, exact = (np.pad(one, (0, count - len(one)), constant_values=duration) for one in (found, exact))
    return float(np.abs(found - exact).max(initial=0))


def ours(cell: dl.Cell, *trial: Any, **options: Any) -> Trains:
    traces = dl.simulate(cell, *trial, workers=1, **options)
    return [crossings(trace.soma, cell.biophysics.dt, trace.threshold) for trace in traces]


def our_ladder(run: Callable[..., Trains]) -> Ladder:
    def compiled(tolerance: float) -> Callable[[], Trains]:
        run(method="adaptive", tolerance=tolerance)
        return partial(run, method="adaptive", tolerance=tolerance)

    return {tolerance: partial(compiled, tolerance) for tolerance in TOLERANCES}


def climb(ladder: Ladder, error_of: Callable[[Trains], float], goal: float) -> list[Rung]:
    """Until the goal is met. A quick rung is repeated for a second, and its median counts.

    Errors can cancel by luck, which no user could rely on. So a rung has at least the error of any tighter one.
    """
    rungs: list[Rung] = []
    for setting, form in ladder.items():
        gc.collect()  # NEURON integrates every section that still exists
        run, seconds = form(), []
        while sum(seconds) < 1 and len(seconds) < 9:
            started = time.process_time()
            trains = run()
            seconds.append(time.process_time() - started)
        del run
        rungs.append(Rung(setting, error_of(trains), 1000 * float(np.median(seconds)) / len(trains)))
        if rungs[-1].error <= goal:
            break
    return [one._replace(error=max(later.error for later in rungs[k:])) for k, one in enumerate(rungs)]


def first_within(rungs: Iterable[Rung], error: float) -> Rung:
    return next(one for one in rungs if one.error <= error)


def cost_at(rungs: Sequence[Rung], error: float) -> float:
    """A peer's, as if it could choose any setting between two rungs. Infinite if none is good enough."""
    if rungs[-1].error > error:
        return np.inf
    errors, costs = np.log([(one.error, one.cost) for one in reversed(rungs)]).T
    return min(float(np.exp(np.interp(np.log(error), errors, costs))), first_within(rungs, error).cost)


def show(name: str, rungs: Iterable[Rung]) -> None:
    cells = (f"{one.setting:g}: {one.cost:.3g} ms ({one.error:.2g})" for one in rungs)
    print(f"  {name:<42} {'; '.join(cells)}", flush=True)


def in_own_process(function: Callable[..., None], *arguments: Any) -> None:
    """NEURON cannot unload a cell's mechanisms."""
    process = multiprocessing.get_context("spawn").Process(target=function, args=arguments)
    process.start()
    process.join()
    if process.exitcode:
        raise SystemExit(f"The comparison failed for {arguments[0]}.")
