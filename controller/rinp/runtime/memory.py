"""Gives freed memory back to the system."""

import ctypes
import time

import eventlet

_INTERVAL = 1.0
_MOST_OF_THE_TIME = 0.01


def keep_trimming() -> None:
    """Each switch's tables leave gaps in glibc's heap as they grow, and it only returns the top by itself.

    With another C library, this returns at once.
    """
    trim, seconds = getattr(ctypes.CDLL(None), "malloc_trim", None), 0.0
    while trim:
        eventlet.sleep(max(_INTERVAL, seconds / _MOST_OF_THE_TIME))
        began = time.thread_time()
        trim(0)
        seconds = time.thread_time() - began
