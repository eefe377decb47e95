"""Progress bars on standard error."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

Advance = Callable[[float], None]

_LOG_SECONDS = 15.0


@contextmanager
def progress_bar(description: str, total: float, shown: bool) -> Iterator[Advance]:
    """Yield a thread-safe function to call with each amount of work done."""
    if not shown:
        yield lambda amount: None
        return

    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    if not (console.is_terminal or console.is_jupyter):
        yield _LoggedProgress(description, total).advance
        return
    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(elapsed_when_finished=True),
    )
    with progress.Progress(*columns, console=console, refresh_per_second=4) as bar:
        task = bar.add_task(description, total=total)
        yield lambda amount: bar.advance(task, amount)


class _LoggedProgress:
    """An occasional line, for a log file, where a bar cannot redraw itself."""

    def __init__(self, description: str, total: float) -> None:
        self.description, self.total, self.done = description, total, 0.0
        self.started = self.reported = time.monotonic()
        self.lock = threading.Lock()
        print(f"{description}: started", file=sys.stderr)

    def advance(self, amount: float) -> None:
        with self.lock:
            self.done += amount
            now = time.monotonic()
            if self.done and now - self.reported >= _LOG_SECONDS:
                self.reported = now
                left = timedelta(seconds=round((now - self.started) * (self.total / self.done - 1)))
                print(f"{self.description}: {self.done / self.total:.0%}, {left} left", file=sys.stderr)
