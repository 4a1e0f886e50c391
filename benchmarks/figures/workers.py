"""Worker processes. Each imports and loads the kernels once, and is replaced if it dies."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from queue import SimpleQueue

from benchmarks.figures.trial import Outcome


def outcomes(function, tasks, jobs):
    """Each task with its `function(*task)`, as they finish."""
    idle = SimpleQueue()
    for _ in range(jobs):
        idle.put(_worker())

    def work(task):
        worker = idle.get()
        try:
            return task, worker.submit(function, *task).result()
        except BrokenProcessPool:
            worker = _worker()
            return task, Outcome(error="its process died, or hung and was stopped")
        finally:
            idle.put(worker)

    threads = ThreadPoolExecutor(jobs)
    try:
        for future in as_completed([threads.submit(work, task) for task in tasks]):
            yield future.result()
    finally:
        threads.shutdown(cancel_futures=True)
        while not idle.empty():
            idle.get().shutdown()


def _worker():
    """A pool of one, since a death would break a larger pool's other tasks too."""
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
