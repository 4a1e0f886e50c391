"""CPU time of scan matching beside small_gicp and KISS-ICP, on one thread and with no odometry.

python -m benchmarks.odometry.speed [--frames N] [--out DIR]
"""

import argparse
import time
from itertools import islice

import cv2
import numpy as np
import small_gicp
from kiss_icp.config import KISSConfig
from kiss_icp.kiss_icp import KissICP
from threadpoolctl import threadpool_limits

from benchmarks.figures.scenes import generated
from benchmarks.paths import RECORDINGS
from semantic_mapping.core.datatypes import Frame
from semantic_mapping.core.geometry import fit_rigid, invert, transform_points
from semantic_mapping.core.problems import Problems
from semantic_mapping.ingest.ingest import Ingest
from semantic_mapping.ingest.topics import roles_by_topic
from semantic_mapping.odometry.matcher import ScanInput, ScanMatcher
from semantic_mapping.offline.bags.bag import Bag
from semantic_mapping.offline.inputs import choose_inputs
from semantic_mapping.settings import load_settings

SETTINGS = load_settings(overrides={"ingest.pose_source": "scan"})
# The peers' voxels. KISS-ICP's own rule is a hundredth of the range.
VOXELS_M = {
    "semantickitti_08": 0.5,
    "office_lidar": 0.15,
    "tum_rpy": 0.05,
    "iphone_room_1": 0.05,
}


def read_frames(folder):
    """Decoded but untracked. With no odometry, their odom_T_sensor is base_T_sensor."""
    with Bag(folder / "bag") as bag:
        topics = choose_inputs(bag, SETTINGS)
        ingest, roles = Ingest(SETTINGS, topics, quiet=True), roles_by_topic(topics)
        for topic, _, message in bag.messages(list(roles)):
            for role in roles[topic]:
                ingest.push(role, message, topic=topic)
                yield from (each for each in ingest.step() if isinstance(each, Frame))
        yield from (each for each in ingest.finish() if isinstance(each, Frame))


def points_base(frame):
    points, camera = frame.points_sensor, frame.camera
    if camera:
        v, u = np.nonzero((frame.depth_m > 0) & np.isfinite(frame.depth_m))
        rays = np.c_[(u - camera.cx) / camera.fx, (v - camera.cy) / camera.fy, np.ones(len(u))]
        points = rays * frame.depth_m[v, u, None]
    return transform_points(frame.odom_T_sensor, points)


def ours(frames, clouds, voxel_m):
    matcher = ScanMatcher(SETTINGS, Problems())
    matches = [m for f in frames for m in matcher.update(ScanInput(f, f.odom_T_sensor))]
    return [match.odom_T_base for match in matches + matcher.finish()]


def voxelised_gicp(frames, clouds, voxel_m):
    """Against the growing map, from a constant-velocity guess."""
    target, poses = small_gicp.GaussianVoxelMap(2 * voxel_m), [np.eye(4)] * 2
    for number, cloud in enumerate(clouds):
        source, _ = small_gicp.preprocess_points(cloud, voxel_m, num_threads=1)
        pose = poses[-1] @ invert(poses[-2]) @ poses[-1]
        if number:
            pose = small_gicp.align(target, source, pose, num_threads=1).T_target_source.copy()
            u, _, vt = np.linalg.svd(pose[:3, :3])
            pose[:3, :3] = u @ vt
        target.insert(source, pose)
        poses.append(pose)
    return poses[2:]


def kiss(frames, clouds, voxel_m):
    config = KISSConfig()
    config.mapping.voxel_size, config.data.deskew = voxel_m, False
    config.registration.max_num_threads = 1
    odometry, poses = KissICP(config), []
    for cloud in clouds:
        odometry.register_frame(cloud, np.zeros(0))
        poses.append(odometry.last_pose)
    return poses


def measure(method, frames, truth, voxel_m):
    clouds, start_s = [points_base(frame) for frame in frames], time.process_time()
    poses = method(frames, clouds, voxel_m)
    cpu_ms = 1e3 * (time.process_time() - start_s) / len(frames)
    posed = [k for k, pose in enumerate(poses) if pose is not None]
    found = np.array([poses[k][:3, 3] for k in posed])
    true = truth[[np.abs(truth[:, 0] - frames[k].stamp_ns / 1e9).argmin() for k in posed], 1:4]
    errors = transform_points(fit_rigid(found, true), found) - true
    return f"{cpu_ms:.1f} ms, {np.sqrt((errors**2).sum(1).mean()):.3f} m"


def recording(name):
    if name == "office_lidar":
        return generated("office", "--seed", 0, "--lidar") / "day1"
    return RECORDINGS / name


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=150)
    args = parser.parse_args()
    cv2.setNumThreads(1)
    ScanMatcher(SETTINGS, Problems()).warm_up()
    print("| | frames | ours | small_gicp | KISS-ICP |\n" + "|---" * 5 + "|")
    with threadpool_limits(1):
        for name, voxel_m in VOXELS_M.items():
            folder = recording(name)
            frames = list(islice(read_frames(folder), args.frames))
            truth = np.loadtxt(folder / "truth.tum")
            methods = [ours, voxelised_gicp] + [kiss] * (frames[0].camera is None)
            cells = [measure(method, frames, truth, voxel_m) for method in methods]
            print("|", " | ".join([name, str(len(frames)), *cells]), "|", flush=True)


if __name__ == "__main__":
    main()
