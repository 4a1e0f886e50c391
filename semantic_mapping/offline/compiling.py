"""Compiling on two cores. Numba uses one a process, so two processes share its cache on disk."""

import os
import subprocess
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress

from numba.core import event


def warm_up(steps: Sequence[Callable[[], object]]) -> None:
    """Run the steps. If one has to compile, a second process starts from the other end."""
    second = _SecondProcess()
    try:
        with event.install_listener("numba:compile", second):
            for step in steps:
                step()
    finally:
        if second.process:
            second.process.kill()  # Numba writes its cache atomically
            second.process.wait()


class _SecondProcess(event.Listener):
    process: subprocess.Popen[bytes] | None = None

    def on_start(self, _: event.Event) -> None:
        if not self.process and (os.cpu_count() or 1) > 1 and sys.executable:
            command, quiet = [sys.executable, "-m", __name__], subprocess.DEVNULL
            with suppress(OSError):  # then this process compiles it all
                self.process = subprocess.Popen(command, stdout=quiet, stderr=quiet)

    def on_end(self, _: event.Event) -> None:
        pass


if __name__ == "__main__":
    from semantic_mapping.ingest.topics import Role
    from semantic_mapping.offline.pipeline import Pipeline
    from semantic_mapping.settings import Settings

    for step in reversed(Pipeline(Settings(), list(Role)).warm_ups()):
        step()
