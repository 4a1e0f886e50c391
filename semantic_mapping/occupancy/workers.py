"""Threads for the kernels, which release the GIL. No result depends on how many there are."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, TypeVar

T = TypeVar("T")

_MOST_BY_DEFAULT = 4  # the serial steps leave little for more


class Workers:
    def __init__(self, threads: int) -> None:
        """With 0, half of the cores, which leaves the rest to the other stages."""
        self.threads = threads or min(max(_cores() // 2, 1), _MOST_BY_DEFAULT)
        self._others = ThreadPoolExecutor(self.threads - 1) if self.threads > 1 else None

    def start(self, function: Callable[..., T], *arguments: Any) -> Callable[[], T]:
        """Returns a call that gives the result, and does the work if no thread has taken it up."""
        task = partial(function, *arguments)
        if self._others is None:
            return task
        future = self._others.submit(task)
        return lambda: task() if future.cancel() else future.result()

    def map(self, function: Callable[[Any], T], items: Iterable[Any]) -> list[T]:
        """The other threads take items from the front, and the caller from the back."""
        results = [self.start(function, item) for item in items]
        return [result() for result in reversed(results)][::-1]


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
