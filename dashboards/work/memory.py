"""Gives the memory of closed tabs back to the system."""

import ctypes
import gc
import sys
import threading

_DELAY_SECONDS = 6
"""Long enough for Panel to let go of a session, and for a class that leaves to share one sweep."""

_scheduled = threading.Lock()


def release_soon() -> None:
    if _scheduled.acquire(blocking=False):
        timer = threading.Timer(_DELAY_SECONDS, _release)
        timer.daemon = True
        timer.start()


def _release() -> None:
    _scheduled.release()
    # A page is full of cycles, and glibc keeps what worker threads have freed.
    gc.collect()
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
