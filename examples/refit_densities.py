"""Refit a cell's somatic densities, each off by up to a factor of 2, to its own responses to current steps.

The defaults suit the Allen layer 2/3 cell:

    dendlearn import 473862496 --out allen.json
    python examples/refit_densities.py allen.json

Gradients and CMA-ES (pip install cma) get the same loss, bounds and starts, and one core. A stopped run carries on.
"""

import argparse
import contextlib
import json
import time
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import dendlearn as dl

ONSET, DURATION = 100, 500  # ms. Steps last to the end, so that a last spike slides out and does not vanish
FITTED = (-0.1, 0.1, 0.15, 0.165, 0.18, 0.2, 0.22, 0.24)  # nA: eight, which run side by side
HELD_OUT = (0.16, 0.17, 0.19, 0.21, 0.23, 0.25)
RANGE = np.log(2)
GOOD_ENOUGH = 1e-5
PATIENCE = 30  # iterations with little progress, after which the search starts again elsewhere


class Finished(Exception):
    """The loss is small enough, or the time is up."""


class Problem:
    """`x` is the logarithm of each density over its true value."""

    def __init__(self, cell: dl.Cell, names: list[str], amplitudes: list[float]) -> None:
        self.cell, self.names, self.amplitudes = cell, names, amplitudes
        self.true = np.array([cell.parameters[name][0] for name in names])
        self.targets = np.array([trace.soma for trace in self.run(np.zeros(len(names)), amplitudes)])

    def parameters(self, x: np.ndarray) -> dict:
        return {name: {"soma": value} for name, value in zip(self.names, self.true * np.exp(x), strict=True)}

    def setting(self, x: np.ndarray, amplitudes: list[float]) -> dict:
        return {
            "parameters": self.parameters(x),
            "stimuli": [[dl.Step(ONSET, DURATION, amplitude)] for amplitude in amplitudes],
            "workers": 1,
        }

    def run(self, x: np.ndarray, amplitudes: list[float]) -> list[dl.Trace]:
        return dl.simulate(self.cell, duration=DURATION, **self.setting(x, amplitudes))

    def losses(self, x: np.ndarray) -> np.ndarray:
        return dl.spike_loss(self.cell, [trace.soma for trace in self.run(x, self.amplitudes)], self.targets)[
            0
        ]

    def best_of(self, candidates: np.ndarray) -> np.ndarray:
        """On the last step, with a candidate in each lane."""
        step, parameters = (
            dl.Step(ONSET, DURATION, self.amplitudes[-1]),
            list(map(self.parameters, candidates)),
        )
        traces = dl.simulate(self.cell, duration=DURATION, stimuli=[step], parameters=parameters, workers=1)
        return candidates[
            dl.spike_loss(self.cell, [trace.soma for trace in traces], self.targets[-1])[0].argmin()
        ]

    def losses_and_gradients(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A loss and a row of derivatives by `x` for each step."""
        losses = np.zeros(len(self.targets))

        def derivative(soma: np.ndarray, trial: int) -> np.ndarray:
            losses[trial], by_sample = dl.spike_loss(self.cell, soma, self.targets[trial])
            return by_sample

        # An optimiser needs only the gradient's rough direction, and float32 gives that sooner.
        setting = self.setting(x, self.amplitudes) | {"precision": "float32"}
        found = dl.parameter_gradient(self.cell, self.names, None, DURATION, derivative, **setting)
        at_soma = [found[name][:, self.cell.compartments.region == "soma"].sum(axis=1) for name in self.names]
        return losses, np.transpose(at_soma) * self.true * np.exp(x)


class Search:
    """Keeps the best point so far."""

    def __init__(self, seconds: float) -> None:
        self.started, self.seconds = time.process_time(), seconds
        self.loss, self.x, self.history = np.inf, np.zeros(0), []

    def note(self, loss: float, x: np.ndarray) -> float:
        if loss < self.loss:
            self.loss, self.x = loss, x.copy()
        self.history.append((time.process_time() - self.started, self.loss))
        if self.loss < GOOD_ENOUGH or self.history[-1][0] > self.seconds:
            raise Finished
        return loss


def by_gradients(problem: Problem, start: np.ndarray, search: Search, rng: np.random.Generator) -> None:
    """Like Gauss-Newton: each loss is a squared distance, so its gradient also gives the curvature along it.

    Some mixtures of densities matter far more than others, which stalls Adam and L-BFGS.
    """
    x = start
    while True:
        curvature, least = np.zeros((len(x), len(x))), [np.inf]
        while len(least) <= PATIENCE or least[-1] < 0.8 * least[-PATIENCE]:
            losses, gradients = problem.losses_and_gradients(x)
            least.append(min(least[-1], search.note(losses.mean(), x)))
            # A step that is near rheobase or block has a huge loss, and must not drown the others.
            weights = 1 / (losses + np.median(losses) + 1e-12)
            weights /= weights.sum()
            latest = (gradients.T * weights / (2 * losses + 1e-12)) @ gradients
            curvature += (latest - curvature) / min(len(least) - 1, 10)
            move = 0.5 * np.linalg.solve(curvature + least[-1] * np.eye(len(x)), weights @ gradients)
            x = np.clip(x - move / max(1, np.abs(move).max() / 0.15), start - RANGE, start + RANGE)
        # No gradient leads out of depolarisation block, so the new start is one that fires.
        x = problem.best_of(start + rng.uniform(-RANGE, RANGE, (32, len(x))))


def by_cma_es(problem: Problem, start: np.ndarray, search: Search, rng: np.random.Generator) -> None:
    import cma

    def loss(x: np.ndarray) -> float:
        return search.note(problem.losses(x).mean(), x)

    def firing_point() -> np.ndarray:
        return problem.best_of(np.vstack((start, start + rng.uniform(-RANGE, RANGE, (31, len(start))))))

    bounds = [list(start - RANGE), list(start + RANGE)]
    options = {"bounds": bounds, "seed": int(rng.integers(1, 2**31)), "verbose": -9}
    cma.fmin2(loss, firing_point, RANGE / 2, options, restarts=9)


METHODS = {"gradients": by_gradients, "cma-es": by_cma_es}


def refit(problem: Problem, method: str, seed: int, seconds: float) -> dict:
    rng, search = np.random.default_rng(seed), Search(seconds)
    start = rng.uniform(-RANGE, RANGE, len(problem.names))
    with contextlib.suppress(Finished):
        METHODS[method](problem, start, search, rng)
    return {"start": start.tolist(), "x": search.x.tolist(), "history": search.history}


def plot(problem: Problem, results: dict[str, list[dict]], amplitude: float, path: Path) -> None:
    figure, (left, right) = plt.subplots(1, 2, figsize=(11, 3.6), width_ratios=(3, 2), layout="constrained")
    first = next(iter(results.values()))[0]
    points = {"start": first["start"], "true": np.zeros(len(problem.names)), "refitted": first["x"]}
    styles = ({"color": "0.7", "lw": 1}, {"color": "k", "lw": 1.8}, {"color": "C0", "lw": 0.9})
    for (label, x), style in zip(points.items(), styles, strict=True):
        (trace,) = problem.run(np.array(x), [amplitude])
        left.plot(trace.time, trace.soma, label=label, **style)
    left.set(
        xlabel="time (ms)",
        ylabel="soma (mV)",
        title=f"The first start, on a held-out step of {amplitude:g} nA",
    )
    for colour, (method, runs) in enumerate(results.items()):
        for number, one in enumerate(runs):
            right.loglog(
                *np.transpose(one["history"]), f"C{colour}", lw=0.9, label=None if number else method
            )
    right.set(xlabel="seconds on one core", ylabel="least loss so far", title="Every start")
    left.legend(loc="upper left")
    right.legend(loc="lower left")
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cell", type=Path)
    parser.add_argument("--names", nargs="+", help="The default is every gbar at the soma.")
    parser.add_argument("--fitted", type=float, nargs="+", default=FITTED, metavar="NA")
    parser.add_argument("--held-out", type=float, nargs="+", default=HELD_OUT, metavar="NA")
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--starts", type=int, default=10)
    parser.add_argument("--seconds", type=float, default=300)
    parser.add_argument(
        "--out", type=Path, default=Path("runs/refit"), help="Give another for other options."
    )
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)

    cell = dl.load_cell(options.cell, synapses=dl.Synapses(excitatory=[], section=[], x=[], weight=[]))
    names = options.names or [name for name, values in cell.parameters.items() if "bar" in name and values[0]]
    problem, results = Problem(cell, names, options.fitted), {method: [] for method in options.methods}

    def counts(x: list[float]) -> list[int]:
        return [len(trace.spike_times) for trace in problem.run(np.array(x), options.held_out)]

    print(f"{len(names)} densities. The true spike counts on held-out steps are {counts([0] * len(names))}.")
    for method, runs in results.items():
        for seed in range(options.starts):
            if not (path := options.out / f"{method}-{seed}.json").exists():
                path.write_text(json.dumps(refit(problem, method, seed, options.seconds)))
            runs.append(one := json.loads(path.read_text()))
            (seconds, loss), error = one["history"][-1], np.exp(np.abs(one["x"]).max()) - 1
            print(
                f"{method} {seed}: {counts(one['start'])} to {counts(one['x'])} in {seconds:.0f} s; "
                f"loss {loss:.0e}, densities within {error:.0%}",
                flush=True,
            )
        right = sum(counts(one["x"]) == counts([0] * len(names)) for one in runs)
        print(f"{method}: all counts are right in {right} of {len(runs)} starts")
    plot(problem, results, options.held_out[len(options.held_out) // 2], options.out / "refit.png")


if __name__ == "__main__":
    main()
