"""What a user sees during long work, and what is compiled ahead to shorten it."""

import io
import multiprocessing
import re
import sys
import time
from functools import partial
from types import SimpleNamespace

import pytest

from dendlearn.support import progress
from dendlearn.support.ahead import compiled_ahead
from dendlearn.support.progress import activity, progress_bar, showing_activity


class Terminal(io.StringIO):
    def isatty(self):
        return True

    def wait_for(self, pattern):
        deadline = time.monotonic() + 60
        while not re.search(pattern, re.sub(r"\x1b\[[\d;]*m", "", self.getvalue())):
            assert time.monotonic() < deadline
            time.sleep(0.01)


def attach(stream, monkeypatch, unnoticed=0):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(progress, "_UNNOTICED_SECONDS", unnoticed)
    monkeypatch.setattr(sys, "stderr", stream)
    return stream


def test_lasting_work_shows_its_time_and_share_below_a_bar_and_only_the_bar_stays(monkeypatch):
    terminal = attach(Terminal(), monkeypatch)
    with progress_bar("Training", 4, shown=True) as advance:
        with activity("Checking") as show:
            terminal.wait_for(r"Training.*\nChecking.* 0:00:\d\d")
            show(0.25)
            terminal.wait_for("Checking.*25%")
        advance(4)
    last = terminal.getvalue().rpartition("\x1b[2K")[2]  # after the last line that was erased
    assert "Training" in last and "100%" in last and "Checking" not in last
    assert sys.stderr is terminal


@pytest.mark.parametrize(
    ("stream", "shown", "unnoticed"), [(io.StringIO, True, 0), (Terminal, False, 0), (Terminal, True, 1000)]
)
def test_no_clock_is_shown_in_a_file_or_when_quiet_or_for_brief_work(stream, shown, unnoticed, monkeypatch):
    stream = attach(stream(), monkeypatch, unnoticed)
    with showing_activity(shown), activity("Checking") as show:
        time.sleep(0.2)
        show(0.5)
    assert stream.getvalue() == ""


def test_a_log_s_time_left_is_not_misled_by_a_slow_start(monkeypatch, capsys):
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=iter([0, 20, 40]).__next__))
    with progress_bar("Training", 1001, shown=True) as advance:
        advance(1)
        advance(250)
    assert capsys.readouterr().err.splitlines() == ["Training: started", "Training: 25%, 0:01:00 left"]


def test_a_rehearsal_runs_once_and_only_on_a_spare_core_and_may_fail(tmp_path, monkeypatch):
    monkeypatch.setenv("DENDLEARN_CACHE", str(tmp_path / "cache"))
    made = []
    for number, cores in enumerate((1, 2, 2)):
        rehearsals = [partial(divmod, 1, 0), (path := tmp_path / str(number)).touch]
        with compiled_ahead("test", rehearsals, cores) as waits:
            for wait in waits:
                wait()
            made.append(path.exists())
    assert made == [False, True, False]


def test_a_daemon_does_without_rehearsals(tmp_path, monkeypatch):
    monkeypatch.setenv("DENDLEARN_CACHE", str(tmp_path / "cache"))
    monkeypatch.setitem(multiprocessing.current_process()._config, "daemon", True)
    with compiled_ahead("test", [(tmp_path / "made").touch], 2) as (wait,):
        wait()
    assert not (tmp_path / "made").exists()
