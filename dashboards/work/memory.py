"""Gives the memory of closed tabs back to the system."""

import ctypes
import gc
import sys
import threading

_DELAY_SECONDS = 6
"""Long enough for Panel to let go of a session, and for a class that leaves to share one sweep."""

_M_ARENA_MAX = -8

_scheduled = threading.Lock()


def _call_glibc(name: str, *arguments: int) -> None:
    function = getattr(ctypes.CDLL(None), name, None) if sys.platform == "linux" else None
    if function is not None:
        function(*arguments)


def share_one_heap() -> None:
    """glibc gives threads heaps of their own, and never hands back the free ends of those."""
    _call_glibc("mallopt", _M_ARENA_MAX, 1)


def release_soon() -> None:
    if _scheduled.acquire(blocking=False):
        timer = threading.Timer(_DELAY_SECONDS, _release)
        timer.daemon = True
        timer.start()


def _release() -> None:
    _scheduled.release()
    # A page is full of cycles, and glibc keeps what worker threads have freed.
    gc.collect()
    _call_glibc("malloc_trim", 0)
