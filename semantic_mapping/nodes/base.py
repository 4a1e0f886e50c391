"""What all nodes share: settings, logging, diagnostics, and surviving a bad message."""

import logging
import math
import threading
import time
import traceback
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from statistics import median
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.clock import Clock, ClockType
from rclpy.executors import Executor
from rclpy.node import Node, PublisherEventCallbacks, SubscriptionEventCallbacks
from rclpy.task import Future

from semantic_mapping.core.problems import Problems
from semantic_mapping.errors import UserError
from semantic_mapping.nodes.parameters import declare_settings
from semantic_mapping.nodes.transport.links import MOST_WAITING_FRAMES

_WARNING_SHOWN_S = 10.0
_MOST_DRAIN_S = 0.1
_CATCH_UP_MS = 200.0
_POLLED_BATCH = 1000


class Polled(ReentrantCallbackGroup):
    """For fast topics whose messages can wait: they never wake the executor, which costs more
    than they do, and are taken along with other messages or by `BaseNode.take`."""

    def can_execute(self, entity: Any) -> bool:
        return False


class BaseNode(Node):
    def __init__(self, name: str) -> None:
        super().__init__(name, automatically_declare_parameters_from_overrides=True)
        self.settings = declare_settings(self)
        self.problems = Problems(lambda text: self.get_logger().warning(text))
        self._times_ms: deque[float] = deque(maxlen=300)
        self._processed = 0
        self.arrived = 0
        self._last_warning = "", -_WARNING_SHOWN_S
        self._steady_clock = Clock(clock_type=ClockType.STEADY_TIME)
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        library = logging.getLogger("semantic_mapping")
        library.setLevel(logging.INFO)
        _ROSOUT.serve(self)
        library.addHandler(_ROSOUT)
        self.every(1.0, self._publish_diagnostics)

    def spin_once(self, executor: Executor) -> None:
        """Take all waiting messages before working, so that a slow node can skip to the newest."""
        _ROSOUT.serve(self)
        executor.spin_once(timeout_sec=0.5)
        deadline_s = time.monotonic() + _MOST_DRAIN_S
        while self.arrived and self._take_waiting() and time.monotonic() < deadline_s:
            pass
        if self.arrived:
            self.arrived = 0
            self.guarded(self.work)()

    def _take_waiting(self) -> bool:
        """Take one message from each subscription, without rebuilding the executor's wait set."""
        took_any = False
        for subscription in list(self.subscriptions):
            took_any |= self.take(subscription)
        return took_any

    def take(self, subscription: Any) -> bool:
        """Deliver one waiting message, or a batch if it is `Polled`. False if there was none."""
        for count in range(_POLLED_BATCH if isinstance(subscription.callback_group, Polled) else 1):
            with subscription.handle:
                taken = subscription.handle.take_message(subscription.msg_type, subscription.raw)
            if not taken:
                return count > 0
            subscription.callback(taken[0])
        return True

    # rclpy's default QoS event handlers double what each wait costs. Our publishers suit any
    # subscriber, and `Subscriptions` explains a mismatch of the inputs better.
    def create_publisher(self, *args: Any, **options: Any) -> Any:
        options["event_callbacks"] = PublisherEventCallbacks(use_default_callbacks=False)
        return super().create_publisher(*args, **options)

    def create_subscription(self, *args: Any, **options: Any) -> Any:
        options["event_callbacks"] = SubscriptionEventCallbacks(use_default_callbacks=False)
        return super().create_subscription(*args, **options)

    def work(self) -> None:
        """Process the input that the callbacks have queued and counted in `arrived`."""

    def affordable_frames(self) -> int:
        """How many waiting frames to process: all of a short burst, one if the node is slow."""
        recent_ms = list(self._times_ms)[-15:] or [1.0]
        return max(1, min(MOST_WAITING_FRAMES, int(_CATCH_UP_MS / median(recent_ms))))

    def close(self) -> None:
        """Called once, on the way out. Raises UserError if the node could not save its part."""

    def problem(self) -> str | None:
        """Why this node is not doing its job right now, in one line."""
        return None

    def figures(self) -> dict[str, Any]:
        """This node's own entries for /diagnostics."""
        return {}

    def stage_dropped(self) -> Mapping[str, int]:
        return {}

    def more_statuses(self) -> list[DiagnosticStatus]:
        return []

    def every(self, period_s: float, callback: Callable[[], None]) -> Any:
        """A timer on the wall clock, which goes on when a bag's /clock stops."""
        return self.create_timer(period_s, self.guarded(callback), clock=self._steady_clock)

    async def until(self, condition: Callable[[], bool], timeout_s: float = math.inf) -> None:
        """Wait for the condition while the node goes on. The caller's group must be reentrant."""
        outcome: Any = Future(executor=self.executor)
        deadline_s = time.monotonic() + timeout_s

        def check() -> None:
            if not outcome.done() and (condition() or time.monotonic() > deadline_s):
                outcome.set_result(None)

        timer = self.every(0.02, check)
        await outcome
        self.destroy_timer(timer)

    def guarded(self, callback: Callable[..., None]) -> Callable[..., None]:
        """The callback, with any error counted and logged rather than ending the node."""

        # One positional argument at most, or newer rclpy would pass the message info too.
        def call(message: Any = None, /) -> None:
            with self.surviving():
                callback() if message is None else callback(message)

        return call

    @contextmanager
    def surviving(self) -> Iterator[None]:
        try:
            yield
        except UserError as error:
            self.problems.drop("refused")
            self.warn(str(error))
        except Exception as error:
            self.problems.drop("internal_error")
            self.warn(f"Carrying on after a bug: {traceback.format_exc()}", repr(type(error)))

    @contextmanager
    def answering(self, response: Any) -> Iterator[None]:
        """Around a service's work: sets the response's `success`, or a `message` with the cause."""
        response.message = f"The call hit a bug; see the log of {self.get_name()}."
        with self.surviving():
            try:
                yield
                response.success = True
            except UserError as error:
                response.message = str(error)

    @contextmanager
    def timed(self) -> Iterator[None]:
        start_s = time.perf_counter()
        yield
        self.record_time(time.perf_counter() - start_s)

    def record_time(self, duration_s: float, count: int = 1) -> None:
        self._times_ms.append(1e3 * duration_s / count)
        self._processed += count

    def warn(self, text: str, key: str = "") -> None:
        """Log a warning, unless it was just logged. Texts that differ only in digits are one."""
        self._last_warning = text, time.monotonic()
        self.problems.warn(key or "".join(c for c in text if not c.isdigit()), text)

    def status(
        self, name: str, problem: str | None, figures: Mapping[str, Any]
    ) -> DiagnosticStatus:
        texts = {k: f"{v:.3f}" if isinstance(v, float) else str(v) for k, v in figures.items()}
        return DiagnosticStatus(
            level=DiagnosticStatus.WARN if problem else DiagnosticStatus.OK,
            name=f"{self.get_fully_qualified_name()}: {name}",
            message=problem or "OK",
            hardware_id="semantic_mapping",
            values=[KeyValue(key=key, value=text) for key, text in texts.items()],
        )

    def _publish_diagnostics(self) -> None:
        problem = self.problem()
        if problem:
            self.warn(problem)
        if not self._diagnostics.get_subscription_count():
            return
        warning, warned_s = self._last_warning
        if not problem and time.monotonic() - warned_s < _WARNING_SHOWN_S:
            problem = warning
        dropped = {**self.problems.dropped, **self.stage_dropped()}
        figures = {
            "processed": self._processed,
            "median_ms": float(median(self._times_ms or [0])),
            "max_ms": max(self._times_ms, default=0.0),
            **self.figures(),
            **{f"dropped.{k}": n for k, n in dropped.items()},
        }
        message = DiagnosticArray(status=[self.status("stage", problem, figures)])
        message.status += self.more_statuses()
        message.header.stamp = self.get_clock().now().to_msg()
        self._diagnostics.publish(message)


class _ToRosout(logging.Handler):
    """Sends each library record to its thread's node; a worker thread's goes to the first node."""

    def __init__(self) -> None:
        super().__init__()
        self._nodes: dict[int | None, BaseNode] = {}

    def serve(self, node: BaseNode) -> None:
        self._nodes[threading.get_ident()] = node

    def emit(self, record: logging.LogRecord) -> None:
        node = self._nodes.get(record.thread) or self._nodes[threading.main_thread().ident]
        if record.levelno >= logging.WARNING:
            node.warn(record.getMessage())
        else:
            node.get_logger().info(record.getMessage())


_ROSOUT = _ToRosout()
