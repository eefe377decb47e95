"""Workers on a Dask cluster. Dask is imported only here, and only when it is asked for."""

import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

from dendlearn.support.errors import DendlearnError, InputError
from dendlearn.support.packages import optional_import
from dendlearn.support.workers import Workers

Scheduler = Any  # a scheduler's address, a dask.distributed.Client, or None for local cores

_CONNECT_SECONDS = 10


@contextmanager
def cluster_workers(scheduler: Scheduler) -> Iterator[Workers]:
    with optional_import("A scheduler", "Dask", "'dask[distributed]'"):
        from distributed import CancelledError, Client, KilledWorker
        from distributed.comm import CommClosedError
    if isinstance(scheduler, Client):
        connection: AbstractContextManager[Client] = nullcontext(scheduler)  # which stays open for its owner
    elif isinstance(scheduler, str) and scheduler.strip():
        try:
            connection = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"No Dask scheduler answers at {scheduler} ({error}). Check the address."
            ) from None
    else:
        raise InputError(f"scheduler must be an address or a dask.distributed.Client, not {scheduler!r}.")
    with connection as client:
        if not client.nthreads():
            print("The cluster has no workers yet; waiting for one.", file=sys.stderr)
        executor = client.get_executor(pure=False)
        try:
            yield Workers(executor, lambda: max(1, sum(client.nthreads().values())))
        except (KilledWorker, CancelledError, CommClosedError) as error:
            raise DendlearnError(
                f"The cluster dropped the work ({type(error).__name__}). Check its logs and that its workers "
                "have this dendlearn, then repeat the command to carry on."
            ) from None
        finally:
            executor.shutdown(wait=False)
