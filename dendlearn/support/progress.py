"""Progress on standard error: a bar for work of a known size, and a clock for any other that lasts."""

import multiprocessing
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from datetime import timedelta
from functools import partial
from typing import Any

Advance = Callable[[float], None]

_LOG_SECONDS = 15.0
_UNNOTICED_SECONDS = 2.0


class _Screen:
    """All lines share one display, since two would draw over each other."""

    def __init__(self) -> None:
        self.is_quiet = False
        self._display: Any = None
        self._lock = threading.Lock()

    @contextmanager
    def line(self, description: str, total: float | None) -> Iterator[Callable[..., None]]:
        """It yields Rich's `update`. A bar stays when it ends, and a clock, which has no total, leaves nothing."""
        with self._lock:
            display = self._display = self._display or _new_display()
            is_repeated = any(one.description == description for one in display.tasks)
            task = display.add_task(description, total=total, visible=not is_repeated)
            display.start()
        try:
            yield partial(display.update, task)
        finally:
            with self._lock:
                last = display.make_tasks_table(one for one in display.tasks if one.id == task)
                display.remove_task(task)
                if not display.tasks:
                    display.stop()
                    self._display = None
                if total is not None:
                    display.console.print(last)


_screen = _Screen()


def _new_display() -> Any:
    from rich import progress
    from rich.console import Console

    class Time(progress.TimeRemainingColumn):
        def render(self, task: progress.Task) -> Any:
            return progress.TimeElapsedColumn().render(task) if task.total is None else super().render(task)

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        Time(elapsed_when_finished=True),
    )
    # Results go to standard output, which may be a file.
    options: dict[str, Any] = {
        "refresh_per_second": 4,
        "transient": True,
        "redirect_stdout": _is_terminal(sys.stdout),
    }
    return progress.Progress(*columns, console=Console(stderr=True), **options)


def _is_terminal(stream: Any) -> bool:
    """While a display is shown, Rich stands in for the stream."""
    return bool(stream and getattr(stream, "rich_proxied_file", stream).isatty())


@contextmanager
def progress_bar(description: str, total: float, shown: bool) -> Iterator[Advance]:
    """Yield a thread-safe function to call with each amount of work done."""
    if not shown:
        yield lambda amount: None
        return

    from rich.console import Console

    console = Console(stderr=True)
    if not (console.is_terminal or console.is_jupyter):
        yield _LoggedProgress(description, total).advance
        return
    with _screen.line(description, total) as update:
        yield lambda amount: update(advance=amount)


@contextmanager
def activity(description: str) -> Iterator[Callable[[float], None]]:
    """On a terminal, say what is being done and for how long, once that lasts. Worker processes say nothing.

    It yields a function for the share that is done, if that is known.
    """
    is_worker = multiprocessing.current_process().name != "MainProcess"
    if _screen.is_quiet or is_worker or not _is_terminal(sys.stderr):
        yield lambda share: None
        return
    with ExitStack() as shown:
        updates: list[Callable[..., None]] = [lambda **_: None]
        line = _screen.line(description, None)
        timer = threading.Timer(_UNNOTICED_SECONDS, lambda: updates.append(shown.enter_context(line)))
        timer.start()
        try:
            yield lambda share: updates[-1](total=1, completed=share)
        finally:
            timer.cancel()
            timer.join()


@contextmanager
def showing_activity(shown: bool) -> Iterator[None]:
    before, _screen.is_quiet = _screen.is_quiet, not shown
    try:
        yield
    finally:
        _screen.is_quiet = before


class _LoggedProgress:
    """An occasional line, for a log file, where a bar cannot redraw itself."""

    def __init__(self, description: str, total: float) -> None:
        self.description, self.total, self.done = description, total, 0.0
        self.reported = time.monotonic()
        self.first: tuple[float, float] | None = None  # the time and the work done, after any compiling
        self.lock = threading.Lock()
        print(f"{description}: started", file=sys.stderr)

    def advance(self, amount: float) -> None:
        with self.lock:
            self.done += amount
            now = time.monotonic()
            self.first = started, before = self.first or (now, self.done)
            if self.done > before and now - self.reported >= _LOG_SECONDS:
                self.reported = now
                left = timedelta(
                    seconds=round((now - started) * (self.total - self.done) / (self.done - before))
                )
                print(f"{self.description}: {self.done / self.total:.0%}, {left} left", file=sys.stderr)
