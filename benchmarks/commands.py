"""Running dendlearn's commands in new processes, as a user does."""

import atexit
import os
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

from benchmarks.common import peak_megabytes
from dendlearn.cli.main import main


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float  # with those of the processes that it waited for
    megabytes: float  # at the peak of its own process

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s, {self.cpu_seconds:.1f} s of CPU, {self.megabytes:.0f} MB"


def cost_of(*arguments: object, cache: Path | None = None) -> Cost:
    environment = os.environ | ({"DENDLEARN_CACHE": str(cache)} if cache else {})
    command, before = [sys.executable, "-m", "benchmarks.commands", *map(str, arguments)], os.times()
    done, after = subprocess.run(command, capture_output=True, text=True, env=environment), os.times()
    if done.returncode:
        raise SystemExit(done.stderr)
    cpu = after.children_user + after.children_system - before.children_user - before.children_system
    return Cost(after.elapsed - before.elapsed, cpu, float(done.stdout.split()[-1]))


if __name__ == "__main__":
    atexit.register(lambda: print(peak_megabytes()))
    main()
