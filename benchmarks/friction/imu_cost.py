"""The live ingest node's CPU for 50 Hz odometry, alone and beside a 400 Hz IMU."""

import os
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.paths import ROOT

sys.path.append(str(ROOT / "test"))

DURATION_S, IMU_HZ = 8, 400


def cpu_s(pid):
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def main():
    from live.harness import Client, Launch, only
    from nav_msgs.msg import Odometry
    from sensor_msgs.msg import Imu

    odometry, imu = Odometry(child_frame_id="base_link"), Imu()
    odometry.twist.twist.linear.x, imu.linear_acceleration.z, imu.orientation.x = 1.0, 9.81, 0.001
    with (
        tempfile.TemporaryDirectory() as folder,
        Client() as client,
        Launch(Path(folder), **only("ingest")) as launch,
    ):
        launch.wait_until_ready()
        wheels = client.node.create_publisher(Odometry, "/odom", 100)
        inertial = client.node.create_publisher(Imu, "/imu", 100)
        client.spin_for(2)
        pid, first_s = launch.processes["ingest_node"].pid, time.time()
        for has_imu in False, True:
            before_s, start_s = cpu_s(pid), time.time()
            for tick in range(DURATION_S * IMU_HZ):
                now_s = start_s + tick / IMU_HZ
                time.sleep(max(now_s - time.time(), 0))
                stamp = imu.header.stamp = odometry.header.stamp
                stamp.sec, stamp.nanosec = divmod(round(now_s * 1e9), 10**9)
                odometry.pose.pose.position.x = now_s - first_s
                if has_imu:
                    inertial.publish(imu)
                if tick % (IMU_HZ // 50) == 0:
                    wheels.publish(odometry)
            share = (cpu_s(pid) - before_s) / DURATION_S
            print(f"{'with' if has_imu else 'without'} the IMU: {share:.1%} of a core")


if __name__ == "__main__":
    main()
