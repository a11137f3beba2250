"""Sharing the cores. The kernels release the GIL, so independent solves run side by side in
threads, and a core that none of them needs can help with a large one."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

ONE_BLAS_THREAD = {
    f"{name}_THREADS": "1" for name in ("OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "VECLIB_MAXIMUM")
}
"""The matrices here are small, and BLAS threads only take cores from the solver's own."""
_MOST_THREADS = 8
_limit = ContextVar("thread_limit", default=_MOST_THREADS)


def core_count() -> int:
    """The cores that this process may use, by its affinity and by its container's CPU quota."""
    import loky  # Slow to import, and the page's first screen may have no need.

    return loky.cpu_count()


@contextmanager
def limit_threads(count: int) -> Iterator[None]:
    """Let work started from this thread use at most `count`. Results do not depend on it."""
    token = _limit.set(count)
    try:
        yield
    finally:
        _limit.reset(token)


def side_by_side(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Map a function over items in threads, which divide this thread's limit among them."""
    threads = min(_limit.get(), core_count())
    if threads <= 1:
        return [function(item) for item in items]
    items = list(items)
    share = max(threads // max(len(items), 1), 1)
    with ThreadPoolExecutor(
        threads, thread_name_prefix="hindcast-solve", initializer=_limit.set, initargs=(share,)
    ) as pool:
        return list(pool.map(function, items))


def both(first: Callable[[], Item], second: Callable[[], Result]) -> tuple[Item, Result]:
    """The results of two calls that are made side by side."""
    calls: list[Callable[[], Any]] = [first, second]
    of_first, of_second = side_by_side(lambda call: call(), calls)
    return of_first, of_second


class _Cores:
    """The number of this process's threads that are in a step, and the pool of helper threads."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.busy = 0
        self.pool = ThreadPoolExecutor(_MOST_THREADS, thread_name_prefix="hindcast-helper")


_cores = _Cores()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_cores.__init__)  # type: ignore[misc]


@contextmanager
def spare_cores(wanted: int) -> Iterator[int]:
    """Occupy a core, and up to `wanted` more that are idle. Yields how many more."""
    with _cores.lock:
        spare = 0
        if wanted:
            idle = core_count() - _cores.busy - 1
            spare = max(min(wanted, _limit.get() - 1, idle), 0)
        _cores.busy += 1 + spare
    try:
        yield spare
    finally:
        with _cores.lock:
            _cores.busy -= 1 + spare


def in_background(function: Callable[..., Any], *arguments: Any) -> None:
    _cores.pool.submit(function, *arguments)
