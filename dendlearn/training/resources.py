"""Where work runs."""

from dataclasses import dataclass

from dendlearn.support.cluster import Scheduler
from dendlearn.support.workers import worker_count


@dataclass(frozen=True, slots=True)
class Resources:
    """Where work runs and whether it shows. Results do not depend on it."""

    workers: int | None
    scheduler: Scheduler
    progress: bool

    def __post_init__(self) -> None:
        worker_count(self.workers)
