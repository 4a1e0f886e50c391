"""Frames in; voxels, tracked objects and Nav2's obstacles out."""

import time
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
from geometry_msgs.msg import Point, Vector3
from nav_msgs.msg import OccupancyGrid
from sensor_msgs.msg import PointCloud2
from visualization_msgs.msg import MarkerArray

from semantic_mapping.classes import palette
from semantic_mapping.core.datatypes import Corrections, Frame, State, Voxels
from semantic_mapping.core.geometry import Array, transform_points
from semantic_mapping.core.voxels import select
from semantic_mapping.maps.annotations import Clearing
from semantic_mapping.msg import TrackedObject, TrackedObjectArray
from semantic_mapping.navigation.local_grid import LocalObstacles, local_grid
from semantic_mapping.navigation.obstacles import ObstacleMap
from semantic_mapping.nodes.outputs.cubes import lasting_cubes, local_cubes
from semantic_mapping.nodes.outputs.markers import object_markers
from semantic_mapping.nodes.outputs.messages import make_grid, xyz
from semantic_mapping.nodes.routed import RoutedNode
from semantic_mapping.nodes.runs.snapshots import snapshot
from semantic_mapping.nodes.transport import depth_codec, links
from semantic_mapping.nodes.voxel_clouds import point_cloud, voxel_cloud
from semantic_mapping.pipeline.grid_overlay import GridOverlay
from semantic_mapping.pipeline.stages.occupancy import OccupancyStage
from semantic_mapping.static_map.saved import saved_voxels

# One each, since painting a whole map may take seconds.
_GROUND_FINDER, _PAINTER = ThreadPoolExecutor(1), ThreadPoolExecutor(1)


class OccupancyNode(RoutedNode[OccupancyStage]):
    def __init__(self, name: str) -> None:
        super().__init__(name, OccupancyStage)
        self._lasting = self.output(MarkerArray, "static_voxel_markers", self._lasting_cubes)
        self._lasting.share_of_time = 0.05
        self.begin({}, {})
        self.stage.warm_up()
        self._warm_up_outputs()
        depth_codec.warm_up()
        self._each_frame = [
            self.output(PointCloud2, "voxels", lambda: self._cloud(self._particles.voxels())),
            self.output(PointCloud2, "instance_voxels", self._instance_cloud),
            self.output(PointCloud2, "speculative_voxels", self._speculative_cloud),
            self.output(TrackedObjectArray, "objects", self._objects),
            self.output(MarkerArray, "object_markers", lambda: object_markers(self._objects())),
        ]
        self._each_frame.append(self.output(MarkerArray, "voxel_markers", self._local_cubes))
        self._each_frame[-1].share_of_time = 0.15
        self._nearby = [
            self.output(OccupancyGrid, "local_obstacle_grid", self._local_grid),
            self.output(PointCloud2, "obstacles", self._obstacle_cloud),
        ]
        self._whole_grid = self.output(OccupancyGrid, "obstacle_grid", self._grid)
        self.output(PointCloud2, "static_voxels", self._static_cloud).share_of_time = 0.02
        self._nearby_due_s = self._whole_due_s = 0.0
        self.connect()

    def begin(self, saved: Mapping[str, State], resumed: Mapping[str, State]) -> None:
        super().begin(saved, resumed)
        self._particles, self._static = self.stage.particles, self.stage.static_map
        self._obstacle_map = ObstacleMap(self.settings, _PAINTER, snapshot)
        self._local_obstacles = LocalObstacles(self.settings, _GROUND_FINDER)
        self._overlay = GridOverlay(self.settings, self.stage)
        self._last_obstacles: Array | None = None
        self._cloud_stamp_ns = 0
        self._waiting: list[Frame] = []
        self._class_names: dict[int, str] = {}
        self._lasting.stale |= bool(self.stage.unjoined)  # a loaded map shows before any frame

    def on_item(self, item: Frame | Corrections | Clearing) -> None:
        if isinstance(item, Frame):
            self._waiting.append(item)
            self.arrived += 1
        else:
            self.send(self.stage.take(item))
            if isinstance(item, Clearing):  # the ground must be found anew, frame or no frame
                self._local_obstacles = LocalObstacles(self.settings, _GROUND_FINDER)
                self.changed()

    def changed(self, stamp_ns: int = 0) -> None:
        self._last_obstacles = None
        if self.stamp_ns or stamp_ns:  # without a camera there is nothing to publish or save
            super().changed(stamp_ns)

    def work(self) -> None:
        frames, self._waiting = self._waiting, []
        affordable = self.affordable_frames()
        if len(frames) > affordable:
            self.skipped(links.FRAMES, len(frames) - affordable)
        for frame in self.stage.sight.in_turn(frames, affordable):
            self._map(frame)

    def problem(self) -> str | None:
        return super().problem() or self.stage.sight.problem()

    def _warm_up_outputs(self) -> None:
        local_grid(np.zeros((0, 3)), np.zeros(3), self.settings)
        self._cloud(self._particles.voxels())

    def _map(self, frame: Frame) -> None:
        with self.timed():
            self.send(self.stage.take(frame))
            self._class_names = dict(enumerate(frame.class_names))
            self.changed(frame.stamp_ns)
            self._publish_for_nav2()
            for output in self._each_frame:
                output.flush()

    def _publish_for_nav2(self) -> None:
        nodes, now_s = self.settings.nodes, time.monotonic()
        if now_s >= self._nearby_due_s:
            self._nearby_due_s = now_s + nodes.value_or("obstacle_period_s", 0.0)
            for output in self._nearby:
                output.flush()
        if now_s >= self._whole_due_s:
            self._whole_due_s = now_s + nodes.obstacle_period_s
            self._whole_grid.flush()

    def _cloud(self, voxels: Voxels, colours: Array | None = None) -> PointCloud2:
        return voxel_cloud(self.header(self.run.odom_frame), voxels, self.raw_T_odom, colours)

    def _instance_cloud(self) -> PointCloud2:
        voxels = self._particles.voxels()
        voxels = select(voxels, np.flatnonzero(voxels.instance_ids))
        return self._cloud(voxels, palette.instance_colours(voxels.instance_ids))

    def _speculative_cloud(self) -> PointCloud2:
        return self._cloud(self._particles.speculative_voxels())

    def _static_cloud(self) -> Callable[[], PointCloud2] | None:
        if not self.is_placed:
            return None
        header = self.header(self.settings.frames.map)
        static, particles = snapshot(self._static), snapshot(self._particles)
        return lambda: voxel_cloud(header, static.voxels(particles), np.eye(4))

    def _local_cubes(self) -> Callable[[], bytes]:
        header, voxels = self.header(self.run.odom_frame), self._particles.voxels()
        poses = self.raw_T_odom, self.map_T_odom, self._static.sensor_odom.copy()
        return partial(local_cubes, header, voxels, *poses, self.run.base_frame)

    def _lasting_cubes(self) -> Callable[[], bytes]:
        header, saved = self.header(self.settings.frames.map), self.stage.unjoined
        if saved:
            return lambda: lasting_cubes(header, saved_voxels(saved), None)
        static, particles = snapshot(self._static), snapshot(self._particles)
        sensor_map = transform_points(static.map_T_odom, static.sensor_odom)
        return lambda: lasting_cubes(header, static.voxels(particles), sensor_map)

    def _objects(self) -> TrackedObjectArray:
        raw_T_odom = self.raw_T_odom
        items = [
            TrackedObject(
                instance_id=int(item.instance_id),
                class_name=self._class_names.get(item.class_id, ""),
                centre=xyz(Point, transform_points(raw_T_odom, item.centre_odom)),
                size=xyz(Vector3, item.size_m),
                velocity=xyz(Vector3, raw_T_odom[:3, :3] @ item.velocity_odom),
                moving=bool(item.moving),
            )
            for item in self._particles.objects()
        ]
        return TrackedObjectArray(header=self.header(self.run.odom_frame), objects=items)

    def _obstacles(self) -> Array:
        if self._last_obstacles is None:
            self._last_obstacles = self._local_obstacles.update(self._static, self._particles)
        return self._last_obstacles

    def _obstacle_cloud(self) -> PointCloud2 | None:
        """Only for a frame that saw something new: to Nav2 this topic says that the robot sees."""
        if self._cloud_stamp_ns == self.stage.sight.seen_ns:
            return None
        self._cloud_stamp_ns = self.stage.sight.seen_ns
        return point_cloud(self.header(self.run.odom_frame), self._obstacles(), self.raw_T_odom)

    def _local_grid(self) -> OccupancyGrid | None:
        sensor = self._static.sensor_odom
        grid = local_grid(self._obstacles(), sensor, self.settings, self.raw_T_odom)
        grid = self._overlay.painted(grid, self.regions, self.raw_T_odom)
        return make_grid(self.header(self.run.odom_frame), grid)

    def _grid(self) -> OccupancyGrid | None:
        if not self.is_placed:
            return None
        grid = self._obstacle_map.update(self._static, self._particles, self._obstacles())
        self._whole_grid.stale = self._obstacle_map.is_behind
        grid = self._overlay.painted(grid, self.regions)
        return make_grid(self.header(self.settings.frames.map), grid)
