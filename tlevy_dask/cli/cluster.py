"""Choose where a command computes: on threads, on local processes, or on a scheduler.

``store_commands`` passes in the values of ``--workers`` and ``--scheduler``. With neither, Dask's
threads are used.
"""

import logging
import multiprocessing
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

import click
import dask
from distributed import Client, LocalCluster


@contextmanager
def computing_on(workers: int | None, scheduler: str | None) -> Iterator[Callable[[], None]]:
    """Yield a function that returns once the chosen cluster is Dask's current one and can work.

    A wrong address fails at once, before a store is touched. Local workers start only when that
    function is called, so a bad run file or a finished store does not wait for them.
    """
    with ExitStack() as stack:

        def make_current(client: Client) -> Client:
            stack.enter_context(client)
            stack.enter_context(dask.config.set(scheduler=client))
            return client

        remote = None if scheduler is None else make_current(_connect(scheduler))

        def wait_for_workers() -> None:
            if workers is not None:
                with _sigint_blocked():
                    cluster = stack.enter_context(_local_cluster(workers))
                    make_current(Client(cluster, set_as_default=False))
            elif remote is not None and not remote.nthreads():
                click.echo(f"Waiting for a worker to join {scheduler}.", err=True)
                remote.wait_for_workers(1)

        yield wait_for_workers


@contextmanager
def _sigint_blocked() -> Iterator[None]:
    """Block Ctrl-C until the context ends, and for good in the processes started within it.

    A terminal sends SIGINT to every worker, and each would answer with a traceback. Child processes
    inherit the signal mask, so only this process receives the signal. Windows has no signal mask,
    and there this does nothing.
    """
    if sys.platform == "win32":
        yield
        return
    # The first lock starts Python's resource tracker, which would lift the block.
    multiprocessing.get_context("spawn").Lock()
    previous_mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, previous_mask)


def _local_cluster(workers: int) -> LocalCluster:
    """Start worker processes of one thread each, which listen on loopback only."""
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        # The scheduler serves status pages even with no dashboard, by default to every interface.
        dashboard_address="127.0.0.1:0",
        # A task's error reaches the user once, through the command, and not in each worker's log.
        silence_logs=logging.CRITICAL,
    )


def _connect(address: str) -> Client:
    """Return a client of the scheduler, or raise a ConnectionError that says what to check."""
    try:
        # Dask would notice this too, but would print a traceback as the process ends.
        if address.startswith("tls://") and not dask.config.get("distributed.comm.tls.client.cert"):
            raise ValueError("no client certificate is configured")
        # A default client that failed to connect would remain Dask's default.
        return Client(address, set_as_default=False)
    except (OSError, RuntimeError, TypeError, ValueError) as error:
        raise ConnectionError(
            f"cannot connect to the scheduler at {address}: {str(error).rstrip('.')}. Check the "
            "address, that the scheduler runs, and for TLS that DASK_CONFIG names its certificates."
        ) from error
