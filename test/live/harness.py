"""Runs the nodes of mapping.launch.xml as separate processes, on DDS that stays on this machine.

The ROS wheels have no `ros2 launch`, so the launch file is read here.
"""

import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import DurabilityPolicy, QoSProfile

os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
if os.environ.get("ROS_DISTRO") == "humble":
    os.environ["ROS_LOCALHOST_ONLY"] = "1"
os.environ["ROS_DOMAIN_ID"] = str(20 + os.getpid() % 80)

PREFIX = next(
    Path(prefix)
    for prefix in os.environ["AMENT_PREFIX_PATH"].split(":")
    if Path(prefix, "share/semantic_mapping").is_dir()
)
ROOT = Path(__file__).parents[2]
COMPILE_S = 400  # on a slow machine, with nothing cached


def read_launch_file(**given):
    """The command line of each of our nodes that the launch file would start."""
    launch = ElementTree.parse(ROOT / "launch/mapping.launch.xml").getroot()
    values = {arg.get("name"): arg.get("default") for arg in launch.iter("arg")}
    assert given.keys() <= values.keys(), "not an argument of the launch file"
    values.update({name: str(value) for name, value in given.items()})

    def expand(text):
        text = re.sub(r"\$\(var (\w+)\)", lambda match: values[match[1]], text)
        return text.replace("$(find-pkg-share semantic_mapping)", str(ROOT))

    def holds(element):
        if expand(element.get("unless", "false")) == "true":
            return False
        condition = expand(element.get("if", "true"))
        if compared := re.fullmatch(r"""\$\(eval "'(.*)' != '(.*)'"\)""", condition):
            return compared[1] != compared[2]
        assert condition in ("true", "false"), condition
        return condition == "true"

    commands, parents = {}, {child: parent for parent in launch.iter() for child in parent}
    for node in launch.iter("node"):
        if node.get("pkg") != "semantic_mapping" or not (holds(node) and holds(parents[node])):
            continue
        command = [PREFIX / "lib/semantic_mapping" / node.get("exec")]
        command += [*expand(node.get("args", "")).split(), "--ros-args"]
        command += map(expand, re.findall(r"(?:\$\(.*?\)|\S)+", node.get("ros_args")))
        command += ["-r", f"__ns:=/{expand(node.get('namespace')).strip('/')}"]
        for param in filter(holds, [*parents[node].findall("set_parameter"), *node.iter("param")]):
            quote = "'" if param.get("type") == "str" else ""
            command += ["-p", f"{param.get('name')}:={quote}{expand(param.get('value'))}{quote}"]
        for remap in node.iter("remap"):
            command += ["-r", f"{remap.get('from')}:={expand(remap.get('to'))}"]
        commands[node.get("exec")] = command
    return commands


def only(*names):
    """Launch arguments that start just these nodes."""
    switches = "ingest", "occupancy", "landmarks", "persistence", "friction", "relocalization"
    return {switch: str(switch in names).lower() for switch in switches}


class Launch:
    """`wrapper` goes before each command, as `ip netns exec` does."""

    def __init__(self, folder, wrapper=(), environment=None, **arguments):
        folder.mkdir(parents=True, exist_ok=True)
        self.folder, self.commands, self.processes = folder, read_launch_file(**arguments), {}
        self._wrapper, self._namespace = wrapper, arguments.get("namespace", "/")
        self._environment = os.environ | {"ROS_HOME": str(folder)} | (environment or {})
        self.autosave = folder / "semantic_mapping" / self._namespace.strip("/") / "map.smap"

    def __enter__(self):
        for name in self.commands:
            self.start(name)
        return self

    def __exit__(self, failure, *_):
        for process in self.processes.values():
            process.send_signal(signal.SIGINT)  # a killed process leaves files in /dev/shm
        for name in self.processes if failure else ():
            print(f"--- {name}\n{self.log(name)}")
        for process in self.processes.values():
            try:
                process.wait(20)
            except subprocess.TimeoutExpired:
                process.kill()

    def start(self, name, command=None):
        with (self.folder / f"{name}.log").open("w") as log:
            self.processes[name] = subprocess.Popen(
                [*self._wrapper, *(command or self.commands[name])],
                stdout=log,
                stderr=subprocess.STDOUT,
                cwd=self.folder,
                env=self._environment,
            )
        return self.processes[name]

    def play(self, bag, *options):
        script = Path(__file__).with_name("player.py")
        return self.start(
            "player", [sys.executable, script, bag, "--namespace", self._namespace, *options]
        )

    def log(self, name):
        return (self.folder / f"{name}.log").read_text()

    def wait_for_log(self, name, text, timeout_s=30):
        deadline_s = time.monotonic() + timeout_s
        while text not in self.log(name):
            assert self.processes[name].poll() is None, f"{name} ended:\n{self.log(name)}"
            assert time.monotonic() < deadline_s, f"{name} never said {text!r}:\n{self.log(name)}"
            time.sleep(0.1)

    def wait_until_ready(self):
        for name in self.commands:
            self.wait_for_log(name, "Ready.", COMPILE_S)

    def interrupt(self):
        """Ctrl-C, which `ros2 launch` passes on a second time. Returns the exit statuses."""
        for _ in range(2):
            for name in self.commands:
                self.processes[name].send_signal(signal.SIGINT)
            time.sleep(0.05)
        return {name: self.processes[name].wait(30) for name in self.commands}


class Client:
    """A user's node."""

    def __enter__(self):
        self._context = rclpy.Context()
        rclpy.init(context=self._context, signal_handler_options=rclpy.SignalHandlerOptions.NO)
        self.node = rclpy.create_node("client", context=self._context)
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self.node)
        self._services = {}
        return self

    def __exit__(self, *_):
        self._executor.shutdown()
        self.node.destroy_node()
        self._context.shutdown()

    def listen(self, kind, topic, latched=False, keep=lambda message: message):
        """A list that grows with what `keep` makes of each message."""
        received, qos = [], QoSProfile(depth=50)
        if latched:
            qos.durability = DurabilityPolicy.TRANSIENT_LOCAL
        self.node.create_subscription(kind, topic, lambda m: received.append(keep(m)), qos)
        return received

    def spin_until(self, condition, timeout_s=30):
        deadline_s = time.monotonic() + timeout_s
        while not condition():
            assert time.monotonic() < deadline_s, "waited in vain"
            self._executor.spin_once(timeout_sec=0.05)

    def spin_for(self, duration_s):
        end_s = time.monotonic() + duration_s
        self.spin_until(lambda: time.monotonic() > end_s, duration_s + 30)

    def spin_while_running(self, process, timeout_s=180):
        self.spin_until(lambda: process.poll() is not None, timeout_s)
        assert process.returncode == 0

    def call(self, kind, name, **fields):
        if name not in self._services:
            self._services[name] = self.node.create_client(kind, name)
        self.spin_until(self._services[name].service_is_ready)
        future = self._services[name].call_async(kind.Request(**fields))
        self.spin_until(future.done, 60)
        return future.result()


def cloud_points(cloud):
    table = np.frombuffer(cloud.data, np.uint8).reshape(cloud.width, cloud.point_step)
    return table[:, :12].copy().view(np.float32)
