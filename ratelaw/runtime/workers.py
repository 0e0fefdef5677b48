"""Where tasks run: in the caller's thread, on a pool of threads, or on a Dask cluster."""

import hashlib
import operator
import os
import pickle
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from typing import Any, TypeAlias, TypeVar

from ratelaw.errors import Diagnostic, InputError, RatelawError, UnsupportedError

T = TypeVar("T")
R = TypeVar("R")

#: A number of threads, None for one on each core, a Dask client, or the address of a Dask scheduler.
WorkerChoice: TypeAlias = Any

CONNECTION_SECONDS = 20


class Workers:
    """Threads. Native code releases the interpreter's lock, so they run side by side."""

    #: Tasks run in other processes, so they are pickled and cannot see flags that the caller sets.
    remote = False

    def __init__(self, count: int) -> None:
        self.count = count
        self._threads = ThreadPoolExecutor(count, thread_name_prefix="ratelaw")

    def submit(self, function: Callable[[T], R], item: T) -> "Future[R]":
        return self._threads.submit(function, item)

    def map(self, function: Callable[[T], R], items: Iterable[T]) -> list[R]:
        """The results in the order of the items. The first exception is raised as it is.

        A cluster receives and unpickles each function once, so bind what is large, such as a problem,
        to the function with `functools.partial`, use that one object for all calls, and do not change it.
        """
        if self.count == 1 and not self.remote:
            return [function(item) for item in items]
        futures = [self.submit(function, item) for item in items]
        try:
            return [future.result() for future in futures]
        except BaseException:
            for future in futures:
                future.cancel()
            raise

    def close(self) -> None:
        self._threads.shutdown(cancel_futures=True)


class Cluster(Workers):
    """Dask's workers. The scheduler runs the tasks of a lost worker again on another."""

    remote = True
    _KEPT = 8  # functions

    def __init__(self, client: Any) -> None:
        self._client = client
        self.count = max(1, sum(client.nthreads().values()))
        self._executor = client.get_executor(pure=False)
        self._sent: dict[int, tuple[object, Any]] = {}

    def submit(self, function: Callable[[T], R], item: T) -> "Future[R]":
        return self._executor.submit(_call, self._send(function), item)

    def _send(self, function: object) -> Any:
        if id(function) not in self._sent:
            from distributed.protocol.pickle import dumps

            try:
                content = dumps(function)
            except (pickle.PicklingError, TypeError, AttributeError) as error:
                raise InputError(f"the function cannot be sent to Dask's workers: {error}") from None
            # A task, not scattered data, so that it survives the loss of the workers that hold it.
            key = f"ratelaw-{hashlib.sha256(content).hexdigest()}"
            if len(self._sent) == self._KEPT:
                del self._sent[next(iter(self._sent))]
            self._sent[id(function)] = function, self._client.submit(bytes, content, key=key)
        return self._sent[id(function)][1]

    def close(self) -> None:
        self._executor.shutdown(wait=False)
        self._sent.clear()


_unpickled = lru_cache(maxsize=Cluster._KEPT)(pickle.loads)


def _call(function: bytes, item: Any) -> Any:
    return _unpickled(function)(item)


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise UnsupportedError("a scheduler needs Dask: pip install 'ratelaw[dask]'") from None
    try:
        return Client(address, timeout=CONNECTION_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at `{address}`: {error}") from None


@contextmanager
def _explaining_lost_workers() -> Iterator[None]:
    """The scheduler gives up a task during which several workers have died."""
    from distributed import KilledWorker

    try:
        yield
    except KilledWorker:
        hint = "their logs say why; most often they have run out of memory"
        raise RatelawError(Diagnostic("several of Dask's workers died on the same task", hint=hint)) from None


def thread_count(workers: WorkerChoice) -> int:
    if workers is None:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if not hasattr(workers, "__index__") or operator.index(workers) < 1:
        raise InputError(
            f"workers must be a positive whole number, a Dask client or an address, not {workers!r}"
        )
    return operator.index(workers)


@contextmanager
def open_workers(workers: WorkerChoice = None) -> Iterator[Workers]:
    """A client or `Workers` that is passed in stays open afterwards."""
    with ExitStack() as stack:
        if isinstance(workers, str):
            workers = stack.enter_context(_connect(workers))
        if not isinstance(workers, Workers):
            workers = Cluster(workers) if hasattr(workers, "get_executor") else Workers(thread_count(workers))
            stack.callback(workers.close)
        if workers.remote:
            stack.enter_context(_explaining_lost_workers())
        yield workers
