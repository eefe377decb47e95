"""What a reduced model's experiment is run with: independent replicates over all cores, each saved as it ends."""

import hashlib
from collections.abc import Callable, Mapping
from concurrent.futures import as_completed
from contextlib import AbstractContextManager
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from dendlearn.simulators.backends import open_workers
from dendlearn.support.checkpoints import Arrays, Checkpoint
from dendlearn.support.progress import progress_bar
from dendlearn.support.text import StrPath
from dendlearn.support.workers import Workers, process_workers, worker_count
from dendlearn.training.execution import Resources

Key = TypeVar("Key")
Value = TypeVar("Value")
Outcome = dict[str, Any]  # one replicate's numbers and arrays
Protocol = Callable[..., Outcome]  # of a random generator, and a condition's settings

_NAMESPACE = "dendlearn.experiments"  # of protocols in the names of stored files, wherever this package lies


@dataclass(frozen=True, slots=True)
class Repeats:
    effort: str
    seed: int
    folder: Path
    resources: Resources
    mnist: StrPath | None = None
    caption = ""

    @property
    def is_full_size(self) -> bool:
        return self.effort in ("medium", "paper")

    @property
    def identity(self) -> dict[str, Any]:
        return {"scale": self.effort, "seed": self.seed, "mnist": self.mnist and str(self.mnist)}

    def choose(self, tiny: Value, quick: Value, paper: Value) -> Value:
        return {"tiny": tiny, "quick": quick}.get(self.effort, paper)

    def run(self, protocol: Protocol, replicates: int, **settings: Any) -> Arrays:
        return self.compare(protocol, replicates, {"": {}}, **settings)[""]

    def compare(
        self, protocol: Protocol, replicates: int, conditions: Mapping[Key, Mapping[str, Any]], **common: Any
    ) -> dict[Key, Arrays]:
        """Each condition's outcomes, with a row per replicate. A replicate has the same seed in every condition."""
        count = min(2, replicates) if self.effort == "tiny" else replicates
        settings = {key: {**common, **own} for key, own in conditions.items()}
        files = {
            job: self._file(protocol, settings[job[0]], job[1]) for job in product(settings, range(count))
        }
        done = {job: found[1] for job, file in files.items() if (found := file.load())}
        if left := [job for job in files if job not in done]:
            title = f"Running {len(left)} replicates"
            with (
                self._workers(len(left)) as pool,
                progress_bar(title, len(left), self.resources.progress) as advance,
            ):
                futures = {
                    pool.executor.submit(_run, protocol, self.seed, n, settings[key]): (key, n)
                    for key, n in left
                }
                try:
                    for future in as_completed(futures):
                        job = futures[future]
                        done[job] = future.result()
                        files[job].save({"settings": repr(settings[job[0]])}, done[job])
                        advance(1)
                finally:
                    for future in futures:
                        future.cancel()
        return {
            key: {name: np.array([done[key, n][name] for n in range(count)]) for name in done[key, 0]}
            for key in settings
        }

    def _file(self, protocol: Protocol, settings: Mapping[str, Any], replicate: int) -> Checkpoint:
        module = f"{_NAMESPACE}.{protocol.__module__.removeprefix(f'{__package__}.')}"
        identity = repr((module, self.seed, sorted(settings.items())))
        name = f"{protocol.__name__.strip('_')}-{hashlib.sha256(identity.encode()).hexdigest()[:10]}"
        return Checkpoint(self.folder / "replicates" / f"{name}-{replicate}.npz")

    def _workers(self, jobs: int) -> AbstractContextManager[Workers]:
        """Processes, since short trials spend much of their time in Python."""
        if self.resources.scheduler is not None or self.effort == "tiny":
            return open_workers("numba", self.resources.workers, scheduler=self.resources.scheduler)
        count = min(jobs, worker_count(self.resources.workers))
        return process_workers(count, "A worker process died. If memory ran out, give fewer --workers.")


def _run(protocol: Protocol, seed: int, replicate: int, settings: Mapping[str, Any]) -> Arrays:
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(replicate,)))
    return {name: np.asarray(value) for name, value in protocol(rng, **settings).items()}
