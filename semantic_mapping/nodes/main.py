"""Starting and stopping a node, or several in one process with a thread for each."""

import gc
import importlib
import os
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from itertools import takewhile
from typing import Any

from semantic_mapping.errors import UserError

_STOP_SIGNALS = signal.SIGINT, signal.SIGTERM
_NODES = {
    "ingest": "ingest_node",
    "occupancy": "occupancy_node",
    "landmarks": "landmark_node",
    "persistence": "persistence_node",
    "friction": "friction_node",
    "relocalization": "relocalization_node",
}


def main(name: str) -> None:
    """Run the node of that name until Ctrl-C. Exits 0, or 2 on a user's error or a failed save.

    `combined_node` runs all six nodes. An argument such as friction=false leaves one out.
    """
    # Until the node has data there is nothing to save, and compiling must not delay a Ctrl-C.
    for number in _STOP_SIGNALS:
        signal.signal(number, lambda *_: os._exit(0))
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its threads only spin on small matrices
    try:
        is_saved = _run(_switched_on(sys.argv[1:]) if name == "combined_node" else [name])
    except UserError as error:
        print(f"[{name}] error: {error}", file=sys.stderr)
        sys.exit(2)
    except ModuleNotFoundError as error:
        advice = "Run `make ros` and source build/ros/setup.bash, or see docs/robot.md."
        print(f"[{name}] error: {error}. {advice}", file=sys.stderr)
        sys.exit(2)
    # The nodes are closed. Unloading Numba can take longer than `ros2 launch` will wait.
    sys.stdout.flush()
    os._exit(0 if is_saved else 2)


def _switched_on(arguments: list[str]) -> list[str]:
    names = dict(_NODES)
    for argument in takewhile(lambda text: text != "--ros-args", arguments):
        switch, _, value = argument.lower().partition("=")
        if switch not in _NODES or value not in ("true", "1", "false", "0"):
            raise UserError(
                f"'{argument}' is not NAME=true or NAME=false, with one of {[*_NODES]}."
            )
        if value in ("false", "0"):
            names.pop(switch, None)
    if not names:
        raise UserError("Every node is switched off. Leave one on.")
    return list(names.values())


def _run(names: list[str]) -> bool:
    """Returns whether every node saved its part."""
    import rclpy
    from rclpy.signals import SignalHandlerOptions

    from semantic_mapping.nodes.parameter_files import unused_files, with_checked_files

    arguments = with_checked_files(sys.argv)
    try:
        # rclpy's own handler would shut ROS down in mid-callback, before the map is saved.
        rclpy.init(args=arguments, signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        advice = "`semantic-mapping settings --config FILE` rewrites a parameter file for ROS."
        raise UserError(f"ROS could not start: {error}. {advice}") from None
    nodes = []
    for name in names:
        module = importlib.import_module(f"semantic_mapping.nodes.{name}")
        nodes.append(getattr(module, name.title().replace("_", ""))(name))
    for node in nodes:
        for path in unused_files(arguments, node._parameter_overrides):
            node.warn(
                f"Nothing in {path} is addressed to {node.get_fully_qualified_name()}, so it runs "
                "on defaults. Put the settings under '/**:', which is any node in any namespace."
            )
    sys.setswitchinterval(0.001)  # the longest that a frame or a query waits for the GIL
    gc.freeze()  # otherwise each full collection stalls a frame to walk Numba's objects
    stop: list[bool] = []  # an Event's lock could deadlock in a signal handler
    for number in _STOP_SIGNALS:  # `ros2 launch` repeats the terminal's Ctrl-C
        signal.signal(number, lambda *_: stop.append(True))
    with ThreadPoolExecutor(len(nodes)) as threads:
        others = [threads.submit(_spin, node, stop) for node in nodes[1:]]
        saved = [_spin(nodes[0], stop)]
    saved += [other.result() for other in others]
    rclpy.shutdown()
    return all(saved)


def _spin(node: Any, stop: list[bool]) -> bool:
    """Returns whether the node saved its part. If one node ends, for any reason, all do."""
    from rclpy.executors import SingleThreadedExecutor

    executor = SingleThreadedExecutor()
    executor.add_node(node)
    try:
        node.get_logger().info("Ready.")
        while not stop:
            node.spin_once(executor)
    finally:
        stop.append(True)
        is_saved = _close(node)
        executor.shutdown()
        node.destroy_node()
    return is_saved


def _close(node: Any) -> bool:
    try:
        node.close()
    except UserError as error:
        node.get_logger().error(str(error))  # `warn` would hold back a repeated message
        return False
    return True
