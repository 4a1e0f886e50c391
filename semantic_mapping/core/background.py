"""Letting a query go ahead of a thread that saves or loads.

A query gives up the GIL at each read and at each larger NumPy call, hundreds of times in all.
Beside a busy thread it would wait up to 5 ms each time to get it back.
"""

import threading
from concurrent.futures import ThreadPoolExecutor

URGENT = threading.Lock()
"""While this is held, background workers stop at their next tile."""

_thread = threading.local()


def background_worker() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(1, initializer=setattr, initargs=(_thread, "gives_way", True))


def give_way() -> None:
    """Yield to an urgent query. Call between short steps; a no-op outside background workers."""
    if URGENT.locked() and hasattr(_thread, "gives_way"):
        with URGENT:
            pass
