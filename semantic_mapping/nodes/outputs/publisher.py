"""The public topics."""

import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from rclpy.node import Node

from semantic_mapping.nodes.transport.links import PREFIX, reliable

_WORKER = ThreadPoolExecutor(1)


class Output:
    """A latched topic, whose message is built only when it changed and someone listens.

    `build` returns the message, None if there is nothing new, or a function that builds the
    message on another thread.
    """

    def __init__(self, node: Node, kind: type, name: str, build: Callable[[], Any]) -> None:
        self._node, self._build = node, build
        self._advertise = lambda: node.create_publisher(kind, PREFIX + name, reliable(1, True))
        self._publisher = self._advertise()
        self._last: Any = None
        self._is_latched = False
        self._building: Future[Any] | None = None
        self._due_s = 0.0
        self.stale = False
        self.share_of_time = 1.0  # caps the build time, so a costly message is sent less often

    def flush(self) -> None:
        if self._building and self._building.done():
            built, self._building = self._building, None
            self._publish(built.result())
        start_s = time.monotonic()
        if not self.stale or self._building:
            return
        if not self._publisher.get_subscription_count():
            self._withdraw()
        elif start_s >= self._due_s:
            self.stale = False
            message = self._build()
            if callable(message):
                self._building = _WORKER.submit(self._finish, message, start_s)
            else:
                self._publish(message)
                self._rest(start_s)

    def reset(self) -> None:
        """Discard what was sent so far, since it belongs to another map."""
        self._withdraw()
        self.stale = self._last is not None
        self._last, self._building, self._due_s = None, None, 0.0

    def _publish(self, message: Any) -> None:
        if message is None and not self._is_latched:
            message = self._last
        if message is not None:
            self._publisher.publish(message)
            self._last, self._is_latched = message, True

    def _finish(self, build: Callable[[], Any], start_s: float) -> Any:
        message = build()
        self._rest(start_s)
        return message

    def _rest(self, start_s: float) -> None:
        self._due_s = start_s + (time.monotonic() - start_s) / self.share_of_time

    def _withdraw(self) -> None:
        """Drop the latched message, or a one-shot reader such as a map saver gets a stale one."""
        if self._is_latched:
            self._node.destroy_publisher(self._publisher)
            self._publisher, self._is_latched = self._advertise(), False
