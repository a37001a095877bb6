"""Does a study's jobs on this machine or on a Dask cluster, and yields results as they come."""

import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Generator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from multiprocessing.connection import wait

from controller.garbage import collect_seldom
from controller.simulation.study.jobs import Document, Job, do_job
from controller.site.errors import InputError, quoted

CONNECT_S = 10.0
Results = Generator[tuple[Job, Document]]

log = logging.getLogger(__name__)


def run_jobs(
    jobs: Sequence[Job], contents: Mapping[str, bytes], workers: int | None, scheduler: str | None
) -> Results:
    return (
        run_here(jobs, contents, workers) if scheduler is None else run_on_cluster(jobs, contents, scheduler)
    )


def run_here(jobs: Sequence[Job], contents: Mapping[str, bytes], workers: int | None) -> Results:
    count = min(workers or len(os.sched_getaffinity(0)), len(jobs))
    pool = ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _set_up_worker)
    try:
        futures = {
            pool.submit(do_job, job, *map(contents.__getitem__, job.tables.values())): job for job in jobs
        }
        for future in as_completed(futures):
            yield futures[future], _failure(error) if (error := future.exception()) else future.result()
    except BaseException:
        for worker in multiprocessing.active_children():
            worker.kill()
        raise
    finally:
        pool.shutdown(cancel_futures=True)


def run_on_cluster(jobs: Sequence[Job], contents: Mapping[str, bytes], address: str) -> Results:
    try:
        import distributed
    except ImportError:
        remedy = "in your clone of emsd, run: pip install '.[cluster]'"
        raise InputError("--scheduler needs Dask, which is not installed", remedy) from None
    try:
        client = distributed.Client(address, timeout=CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        cause = f"no Dask scheduler answers at {quoted(address)}: {error}"
        raise InputError(cause, "give the address that `dask scheduler` prints, as tcp://HOST:8786") from None
    with client:
        if not client.nthreads():
            log.warning("The scheduler has no worker yet; waiting for one")
        # Tables are tasks, not scattered data, so the scheduler can restore them when a worker dies.
        needed = {digest for job in jobs for digest in job.tables.values()}
        tables = {digest: client.submit(bytes, contents[digest], key=f"table-{digest}") for digest in needed}
        futures = {
            client.submit(do_job, job, *map(tables.get, job.tables.values()), pure=False): job for job in jobs
        }
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                result = future.result()
            except Exception as error:
                result = _failure(error)
            yield futures[future], result


def _failure(error: BaseException) -> Document:
    return {"error": f"{type(error).__name__}: {error}", "crashed": True}


def _set_up_worker() -> None:
    collect_seldom()
    _end_with_parent()


def _end_with_parent() -> None:
    """End this worker with its parent, so that a killed study leaves no process behind."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            wait([parent.sentinel])
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
