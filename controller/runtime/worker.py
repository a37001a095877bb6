"""The planner process. Reads pickled requests on standard input until the daemon is gone."""

import contextlib
import gc
import logging
import os
import pickle
import select
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from controller.site.errors import InputError
from controller.site.model import Site

UNUSED_SOLVERS = ("clarabel", "ecos", "osqp", "scs", "scipy.optimize")
"""CVXPY loads every solver that it can import, and a plan uses none of these."""


@contextlib.contextmanager
def _hiding(modules: Iterable[str]) -> Iterator[None]:
    """Make imports of these modules fail for a while, as a None in `sys.modules` does."""
    hidden: dict[str, Any] = {name: None for name in modules if name not in sys.modules}
    sys.modules.update(hidden)
    try:
        yield
    finally:
        for name in hidden:
            del sys.modules[name]


def _planner(site: Site, cache_dir: Path) -> Callable[[Any], object]:
    with _hiding(UNUSED_SOLVERS):
        from controller.runtime.planmaker import PlanMaker
    from controller.series.source import SeriesSource

    return PlanMaker(site, SeriesSource(site, cache_dir), "stochastic").make


def serve(set_up: Callable[[Site, Path], Callable[[Any], object]] = _planner) -> None:
    requests, replies = sys.stdin.buffer, os.fdopen(os.dup(1), "wb")
    # A solver that prints must not garble the replies.
    os.dup2(2, 1)
    for ignored in (signal.SIGINT, signal.SIGHUP):
        signal.signal(ignored, signal.SIG_IGN)
    # The daemon has logged what is doubtful in the site's files, and logs each plan's warnings.
    logging.disable(logging.WARNING)
    if os.environ.get("EMSD_PLANNER_PRIORITY") != "normal":
        os.nice(10)
    threading.Thread(target=_end_with_daemon, daemon=True).start()

    with contextlib.suppress(EOFError, BrokenPipeError):
        answer = set_up(*pickle.load(requests))
        # The modules stay for good, so full collections need not walk them.
        gc.freeze()
        while True:
            request = pickle.load(requests)
            try:
                reply = pickle.dumps(answer(request))
            except Exception as error:
                said = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
                reply = pickle.dumps(" ".join(said.split()))
            replies.write(len(reply).to_bytes(8) + reply)
            replies.flush()


def _end_with_daemon() -> None:
    """End this process when the pipe closes, so that no search outlives a killed daemon."""
    hang_up = select.poll()
    hang_up.register(0, select.POLLHUP)
    hang_up.poll()
    os._exit(0)


if __name__ == "__main__":
    serve()
