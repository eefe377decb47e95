"""Workers on a Dask cluster. Dask is imported only here, and only when it is asked for."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from dendlearn.support.errors import DendlearnError, InputError
from dendlearn.support.workers import Workers

Scheduler = Any  # a scheduler's address, a dask.distributed.Client, or None for local cores

_CONNECT_SECONDS = 10


@contextmanager
def cluster_workers(scheduler: Scheduler) -> Iterator[Workers]:
    try:
        import distributed
    except ImportError:
        raise InputError(
            "A scheduler needs Dask. In the dendlearn folder, run: pip install '.[cluster]'"
        ) from None
    with ExitStack() as stack:
        client = scheduler
        if not isinstance(scheduler, distributed.Client):
            if not isinstance(scheduler, str) or not scheduler.strip():
                raise InputError(
                    f"scheduler must be an address or a dask.distributed.Client, not {scheduler!r}."
                )
            try:
                client = stack.enter_context(
                    distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
                )
            except (OSError, ValueError) as error:
                raise InputError(
                    f"No Dask scheduler answers at {scheduler} ({error}). Check the address."
                ) from None
        if not client.nthreads():
            print("The cluster has no workers yet; waiting for one.", file=sys.stderr)
        executor = client.get_executor(pure=False)
        try:
            yield Workers(executor, lambda: max(1, sum(client.nthreads().values())))
        except (
            distributed.KilledWorker,
            distributed.CancelledError,
            distributed.comm.CommClosedError,
        ) as error:
            raise DendlearnError(
                f"The cluster dropped the work ({type(error).__name__}). Check its logs and that its workers "
                "have this dendlearn, then repeat the command to carry on."
            ) from None
        finally:
            executor.shutdown(wait=False)
