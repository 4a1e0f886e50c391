"""A second process compiles beside the first, but only when there is something to compile."""

import numba
import psutil

from semantic_mapping.offline.compiling import warm_up


def test_a_second_process_runs_only_while_kernels_compile(monkeypatch):
    monkeypatch.setattr("os.cpu_count", lambda: 2)
    double, counts = numba.njit(lambda x: 2 * x), []
    before = set(psutil.Process().children())

    def step():
        double(1)
        counts.append(len(set(psutil.Process().children()) - before))

    warm_up([step])
    warm_up([step])
    assert counts == [1, 0]
