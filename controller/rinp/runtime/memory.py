"""Keeps the garbage collector cheap, and gives freed memory back to the system."""

import ctypes
import gc
import time

import eventlet

_INTERVAL = 1.0
_MOST_OF_THE_TIME = 0.01
_YOUNG_OBJECTS = 2000


def tune_collector() -> None:
    """Rules and flows form no cycles. Young collections stay small and full ones rare, so neither stalls the loop."""
    gc.freeze()
    gc.set_threshold(4 * _YOUNG_OBJECTS, 1, 20_000)


def collect_young() -> None:
    """Both young generations at once, so that a new flow's objects are visited once and not in each."""
    if gc.get_count()[0] > _YOUNG_OBJECTS:
        gc.collect(1)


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
