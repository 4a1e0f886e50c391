"""The friction node's memory and slowest answer while it loads and saves a large map.

python -m benchmarks.storage.service out/shift/map.smap    # needs ROS 2 sourced

The map is that of `benchmarks.storage.shift`. This process stands in for the landmark node.
"""

import argparse
import sys
import time
from pathlib import Path

import numpy as np
from geometry_msgs.msg import Point

from benchmarks.paths import ROOT
from benchmarks.storage.shift import figure
from semantic_mapping.core.tiles import NO_CORRECTIONS
from semantic_mapping.msg import Packet
from semantic_mapping.nodes.transport import links, wire
from semantic_mapping.srv import MapFile, QueryFriction


def cpu_s(pid):
    """Of all the process's threads."""
    tasks = Path("/proc", str(pid), "task").iterdir()
    return sum(int((task / "schedstat").read_text().split()[0]) for task in tasks) / 1e9


def ask_until(client, pid, phase, is_over):
    """Ask about 100 scattered points, again and again."""
    rng, waits_s, begun_s = np.random.default_rng(0), [], time.perf_counter()
    while True:
        points = [Point(x=x, y=y) for x, y in rng.uniform(0, 400, (100, 2)).tolist()]
        start_s = np.array([time.perf_counter(), cpu_s(pid)])
        answer = client.call(QueryFriction, "/semantic_mapping/query_friction", points=points)
        waits_s.append(np.array([time.perf_counter(), cpu_s(pid)]) - start_s)
        if is_over(answer):
            break
        time.sleep(0.02)
    (median, _), (worst, worst_cpu) = 1e3 * np.quantile(waits_s, (0.5, 1), axis=0)
    now_mb, peak_mb = (figure("status", name, pid) / 1e3 for name in ("VmRSS", "VmHWM"))
    print(
        f"{phase}: {time.perf_counter() - begun_s:.1f} s, {len(waits_s)} queries, median "
        f"{median:.0f} ms, worst {worst:.0f} ms ({worst_cpu:.0f} ms of the node's CPU time); "
        f"{now_mb:.0f} MB, peak {peak_mb:.0f} MB"
    )


def main():
    sys.path.insert(0, str(ROOT / "test" / "live"))
    from harness import Client, Launch, only

    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("map", type=Path)
    parser.add_argument("--out", type=Path, default=Path("out/shift/live"))
    args = parser.parse_args()
    out = args.out.resolve()
    with Client() as client, Launch(out, **only("ingest", "friction")) as launch:

        def begin(name, path):
            service = client.node.create_client(MapFile, f"/semantic_mapping/{name}")
            client.spin_until(service.service_is_ready)
            return service.call_async(MapFile.Request(path=str(path)))

        launch.wait_until_ready()
        pid, calls = launch.processes["friction_node"].pid, iter(range(30))
        print(f"Ready after {cpu_s(pid):.1f} CPU s")
        runs = client.listen(Packet, f"/{links.RUN_ECHO.topic}", True, lambda packet: packet.run_id)
        corrections = client.node.create_publisher(
            Packet, links.CORRECTIONS.topic, links.CORRECTIONS.qos
        )
        client.call(QueryFriction, "/semantic_mapping/query_friction")
        ask_until(client, pid, "Empty", lambda _: next(calls, None) is None)
        begin("load_map", args.map.resolve())
        ask_until(client, pid, "Loading", lambda answer: any(x.observed for x in answer.estimates))
        placed = wire.CorrectionUpdate(1, NO_CORRECTIONS, is_whole=True)
        corrections.publish(links.as_packet(runs[-1], 1, wire.encode([placed])))
        ask_until(client, pid, "Until the first autosave", lambda _: launch.autosave.exists())
        saving = begin("save_map", out / "saved.smap")
        ask_until(client, pid, "save_map", lambda _: saving.done())
        print(saving.result().message)
        launch.autosave.unlink()


if __name__ == "__main__":
    main()
