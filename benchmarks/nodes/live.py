"""The nodes on real DDS. Run `make ros`, `source build/ros/setup.bash`, then:

python -m benchmarks.nodes.live camera            640x480 at 30 Hz: frames, latency, CPU, memory
python -m benchmarks.nodes.live room BAG          the same for a camera's bag, at twice its size
python -m benchmarks.nodes.live bag BAG CONFIG    the same for any bag on the default topics
python -m benchmarks.nodes.live soak [MINUTES]    each node's memory over a long drive
python -m benchmarks.nodes.live hosts             bandwidth from ingest to another host (as root)
python -m benchmarks.nodes.live profile BAG       best effort with and without fastdds.xml (as root)

The first three take --one-process.
"""

import argparse
import re
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
from geometry_msgs.msg import Point
from nav_msgs.msg import OccupancyGrid
from sensor_msgs.msg import PointCloud2

from benchmarks.nodes.enlarge import enlarge
from semantic_mapping.core.transforms import stamp_of
from semantic_mapping.offline.bags.bag import Bag
from semantic_mapping.settings import load_settings
from semantic_mapping.settings.reference import as_yaml
from semantic_mapping.simulation.demo_drive import SETTINGS, Drive
from semantic_mapping.srv import QueryFriction

sys.path.append(str(Path(__file__).parents[2] / "test"))
from live.harness import ROOT, Client, Launch, only
from live.hosts import OVER_THE_WIRE, bytes_sent, two_hosts

DEPTH = "/camera/depth/image_raw"
VGA = Drive(duration_s=20, rate_hz=30, width=640, height=480)
FINE = {"occupancy.voxel_size_m": 0.05, "sensor.max_range_m": 6.0}
COUNT_DEPTH = f"""
import rclpy, rclpy.qos, sensor_msgs.msg as m
rclpy.init()
node = rclpy.create_node("counter")
qos = rclpy.qos.qos_profile_sensor_data
node.create_subscription(m.Image, "{DEPTH}", lambda _: print("image", flush=True), qos)
rclpy.spin(node)
"""


def record(folder, drive, settings=SETTINGS):
    drive.record(folder / "bag")
    (folder / "settings.yaml").write_text(as_yaml(load_settings(overrides=settings)))
    return folder / "bag", folder / "settings.yaml"


def usage(launch):
    """Each node's CPU seconds so far, and its resident megabytes."""
    processes = {name: psutil.Process(launch.processes[name].pid) for name in launch.commands}
    return {n: (sum(p.cpu_times()[:2]), p.memory_info().rss / 1e6) for n, p in processes.items()}


def cpu_percent(launch, action):
    before, start_s = usage(launch), time.monotonic()
    action()
    elapsed_s = time.monotonic() - start_s
    return {n: 100 * (cpu_s - before[n][0]) / elapsed_s for n, (cpu_s, _) in usage(launch).items()}


def spread(values_s):
    median, p99 = 1e3 * np.percentile(values_s, [50, 99])
    return f"median {median:.1f} ms, 99th percentile {p99:.1f} ms"


def throughput(folder, bag, config):
    with Bag(bag) as opened:
        frames = opened.counts[DEPTH]
    given = {"params_file": config.resolve(), "one_process": str(args.one_process).lower()}
    start_s = time.monotonic()
    with Launch(folder, **given) as launch, Client() as client:
        launch.wait_until_ready()
        ready_s, empty = time.monotonic() - start_s, usage(launch)
        lags_s = client.listen(
            OccupancyGrid,
            "/semantic_mapping/local_obstacle_grid",
            keep=lambda grid: (stamp_of(grid.header), time.time()),
        )
        player, answers_s = launch.play(bag.resolve()), []
        client.spin_until(lambda: lags_s, 60)

        def query_while_playing():
            points = [Point(x=0.3 * i) for i in range(20)]
            while player.poll() is None:
                start_s = time.perf_counter()
                client.call(QueryFriction, "/semantic_mapping/query_friction", points=points)
                answers_s.append(time.perf_counter() - start_s)
                client.spin_for(0.2)

        busy = cpu_percent(launch, query_while_playing)
        client.spin_for(3)
        idle, final = cpu_percent(launch, lambda: client.spin_for(10)), usage(launch)
    offset_s = float(re.search(r"offset_s (\S+)", launch.log("player"))[1])
    first_s = dict(reversed(lags_s))  # a correction republishes the last frame's grid
    print(f"All ready after {ready_s:.1f} s")
    print(f"Frames mapped: {len(first_s)} of {frames}")
    print(
        "Stamp to obstacle grid:", spread([at - ns / 1e9 - offset_s for ns, at in first_s.items()])
    )
    print("Friction query of 20 points:", spread(answers_s))
    print(
        "| node | CPU, % of a core | idle | MB at the start | at the end |\n|---|---|---|---|---|"
    )
    for name in launch.commands:
        sizes = f"{empty[name][1]:.0f} | {final[name][1]:.0f}"
        print(f"| {name} | {busy[name]:.0f} | {idle[name]:.1f} | {sizes} |")


def soak(folder, minutes=20):
    bag, config = record(folder, Drive(duration_s=60 * float(minutes) + 10, width=240, height=150))
    with Launch(folder, params_file=config) as launch, Client() as client:
        launch.wait_until_ready()
        voxels = client.listen(PointCloud2, "/semantic_mapping/voxels", keep=lambda m: m.width)
        launch.play(bag)
        client.spin_until(lambda: voxels, 60)
        print("minute, voxel messages, then MB:", *launch.commands)
        for minute in range(1, int(minutes) + 1):
            client.spin_for(60)
            sizes = (f"{megabytes:.0f}" for _, megabytes in usage(launch).values())
            print(minute, len(voxels), *sizes, flush=True)
        print("Exit statuses:", launch.interrupt())
    print("Tracebacks:", sum(launch.log(name).count("Traceback") for name in launch.commands))


def hosts(folder):
    bag, config = record(folder, VGA)
    both = {"environment": OVER_THE_WIRE, "params_file": config}
    with (
        two_hosts() as (near, far),
        Launch(folder / "far", far, ingest="false", **both) as workstation,
        Launch(folder / "near", near, **only("ingest"), **both) as robot,
    ):
        workstation.wait_until_ready()
        robot.wait_until_ready()
        robot.play(bag).wait()
        sent, back = (8e-6 * bytes_sent(host) / VGA.duration_s for host in (near, far))
    raw = 8e-6 * 8 * VGA.width * VGA.height * VGA.rate_hz
    print(f"Mbit/s: {sent:.1f} from the robot and {back:.2f} back; its raw images are {raw:.0f}")


def profile(folder, bag):
    with Bag(Path(bag)) as opened:
        frames, others = opened.counts[DEPTH], set(opened.topics) - {DEPTH}
    large = {"FASTRTPS_DEFAULT_PROFILES_FILE": str(ROOT / "config/fastdds.xml")}
    for name, environment in (("default", {}), ("config/fastdds.xml", large)):
        with two_hosts() as (host, _), Launch(folder, host, environment, **only()) as launch:
            launch.start("counter", [sys.executable, "-c", COUNT_DEPTH])
            launch.play(Path(bag).resolve(), "--best-effort", "--without", *others).wait()
            print(f"{name}: {launch.log('counter').count('image')} of {frames} images arrive")


if __name__ == "__main__":
    measurements = {
        "camera": lambda folder: throughput(folder, *record(folder, VGA, FINE)),
        "room": lambda folder, bag: throughput(
            folder, enlarge(bag, folder / "bag"), ROOT / "config/default.yaml"
        ),
        "bag": lambda folder, bag, config: throughput(folder, Path(bag), Path(config)),
        "soak": soak,
        "hosts": hosts,
        "profile": profile,
    }
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("measurement", choices=measurements)
    parser.add_argument("arguments", nargs="*")
    parser.add_argument("--one-process", action="store_true")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        measurements[args.measurement](Path(scratch), *args.arguments)
