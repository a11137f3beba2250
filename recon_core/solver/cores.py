"""Independent solves run side by side in threads, since the kernels release the GIL."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

ONE_BLAS_THREAD = {
    f"{name}_THREADS": "1" for name in ("OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "VECLIB_MAXIMUM")
}
"""The matrices here are small, and BLAS threads only take cores from the solver's own."""
_MOST_THREADS = 8
_limit = ContextVar("thread_limit", default=_MOST_THREADS)


def core_count() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def limit_threads(count: int) -> Iterator[None]:
    """Let work started from this thread use at most `count`. Results do not depend on it."""
    token = _limit.set(count)
    try:
        yield
    finally:
        _limit.reset(token)


def side_by_side(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    threads = min(_limit.get(), core_count())
    if threads <= 1:
        return [function(item) for item in items]
    with ThreadPoolExecutor(threads, thread_name_prefix="hindcast-solve") as pool:
        return list(pool.map(function, items))
