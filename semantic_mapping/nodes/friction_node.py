"""Surface classes and contacts in; the query service, the friction layer and a speed mask out."""

import time
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from typing import Any

import numpy as np
from nav_msgs.msg import OccupancyGrid
from sensor_msgs.msg import PointCloud2
from visualization_msgs.msg import MarkerArray

from semantic_mapping.classes.palette import grip_colours
from semantic_mapping.core.background import URGENT, background_worker
from semantic_mapping.core.datatypes import Contact, Corrections, State, Surfaces, Traction
from semantic_mapping.core.geometry import Array, transform_points
from semantic_mapping.core.transforms import TransformBuffer, TransformError, frame_name, stamp_of
from semantic_mapping.errors import InputError, MapFileError, UserError
from semantic_mapping.friction.friction_map import FrictionMap
from semantic_mapping.ingest.topics import Role
from semantic_mapping.maps.annotations import Zones
from semantic_mapping.maps.zones import with_speed_zones
from semantic_mapping.msg import FrictionEstimate
from semantic_mapping.navigation.speed_mask import SpeedMask
from semantic_mapping.nodes.outputs.markers import traction_markers
from semantic_mapping.nodes.outputs.messages import make_cloud, make_grid
from semantic_mapping.nodes.routed import RoutedNode
from semantic_mapping.nodes.runs.snapshots import snapshot
from semantic_mapping.nodes.transport import links
from semantic_mapping.nodes.transport.subscriptions import Subscriptions
from semantic_mapping.pipeline.stages.friction import TURN_S, FrictionStage
from semantic_mapping.srv import QueryFriction

_MOST_POINTS = 100_000  # in one call: rclpy takes seconds to build an answer of this size
_LAYER_POINTS = 4096  # estimated at once for the layer


class FrictionNode(RoutedNode[FrictionStage]):
    def __init__(self, name: str) -> None:
        super().__init__(name, FrictionStage)
        self._worker = background_worker()
        self._catching_up = self.every(TURN_S, self._catch_up)
        self.begin({}, {})
        self._transforms = TransformBuffer(self.settings)
        Subscriptions(self, (Role.TF, Role.TF_STATIC), self._on_tf).start()
        self.output(PointCloud2, "friction", self._layer).share_of_time = 0.02
        self.output(MarkerArray, "traction", self._traction).share_of_time = 0.01
        self._mask_output = self.output(OccupancyGrid, "speed_mask", self._speed_mask)
        self.every(0.2, self._mask_output.flush)  # as often as Nav2 reads it
        self._announce_speed_filter()
        self.connect()
        self.create_service(QueryFriction, f"{links.PREFIX}query_friction", self._on_query)

    def begin(self, saved: Mapping[str, State], resumed: Mapping[str, State]) -> None:
        super().begin(saved, resumed)
        self._mask = SpeedMask(self.settings)
        self._catching_up.reset()

    def on_item(self, item: Surfaces | Contact | Traction | Corrections) -> None:
        is_input = not isinstance(item, Corrections)
        if not isinstance(item, Corrections) and not self.is_new(item.stamp_ns):
            return
        with URGENT, self.timed() if is_input and self.stage.is_mapping else nullcontext():
            self.send(self.stage.take(item))
        if self.stage.is_mapping:
            self.changed(self.stage.stamp_ns)
        if self.stage.is_behind and self._catching_up.is_canceled():
            self._catching_up.reset()

    def on_zones(self, zones: Zones) -> None:
        self._mask = SpeedMask(self.settings)  # so that it sends a mask, changed or not
        super().on_zones(zones)

    def _on_tf(self, role: Role, message: Any) -> None:
        self._transforms.add_message(message, static=role is Role.TF_STATIC)
        self._mask_output.stale = True  # the mask follows the robot, whatever it sees

    def _catch_up(self) -> None:
        """In short turns, so that queries are answered meanwhile."""
        if not self.stage.is_behind:
            self._catching_up.cancel()
            return
        try:
            with URGENT:
                self.send(self.stage.flush())
        except MapFileError as error:
            self.refuse_map(error)
            if self.corrections:
                self.send(self.stage.take(self.corrections))
        if not self.stage.is_loading:
            self.changed(self.stage.stamp_ns)

    def _on_query(self, request: Any, response: Any) -> Any:
        def answer() -> None:
            try:
                self._answer(request, response)
                response.success = True
                response.message = "The saved map is still loading." * self.stage.is_loading
            except UserError as error:
                response.message = str(error)

        response.message = "The query hit a bug; see the log of friction_node."
        with URGENT:
            self.guarded(answer)()
        return response

    def _answer(self, request: Any, response: Any) -> None:
        if len(request.points) > _MOST_POINTS:
            raise InputError(f"Ask for at most {_MOST_POINTS} points in one call.")
        points = np.array([(p.x, p.y, p.z) for p in request.points]).reshape(-1, 3)
        map_T_frame = self._map_T(frame_name(request.header.frame_id), stamp_of(request.header))
        with np.errstate(invalid="ignore"):  # the map refuses points that are not finite
            found = self.stage.map.query(transform_points(map_T_frame, points))
        columns = found.mean, found.stddev, found.lower, found.class_probabilities
        response.class_names = list(found.class_names)
        response.estimates = [
            FrictionEstimate(
                mean=mean,
                stddev=stddev,
                lower=lower,
                class_probabilities=shares,
                class_name=found.class_names[shares.index(max(shares))],
                observed=observed,
            )
            for mean, stddev, lower, shares, observed in zip(
                *(column.tolist() for column in (*columns, found.observed)), strict=True
            )
        ]

    def _map_T(self, frame: str, stamp_ns: int = 0) -> Array:
        """Through `odom` and our own corrections, unless the frame is fixed to `map`."""
        if frame in ("", self.settings.frames.map):
            return np.eye(4)
        odom_frame = self.run.odom_frame or self.settings.frames.odom
        if self._transforms.moving_links(self.settings.frames.map, frame) == []:
            return self._transforms.lookup(self.settings.frames.map, frame)
        if not self.is_placed:
            raise InputError(f"Not localised in the map yet; ask in '{self.settings.frames.map}'.")
        # A caller who stamps with the present is a little ahead of TF.
        latest_ns = self._transforms.latest_stamp(odom_frame, frame) or 0
        when_ns = None if not stamp_ns or 0 < stamp_ns - latest_ns < 10**9 else stamp_ns
        odom_T_frame = self._transforms.lookup(odom_frame, frame, when_ns)
        return self.map_T_odom @ self.odom_T_raw @ odom_T_frame

    def _layer(self) -> Callable[[], PointCloud2]:
        header, friction_map = self.header(self.settings.frames.map), snapshot(self.stage.map)
        return lambda: self._worker.submit(_layer_cloud, header, friction_map).result()

    def _traction(self) -> MarkerArray:
        return traction_markers(self.header(self.settings.frames.map), self.stage.marks())

    def _speed_mask(self) -> OccupancyGrid | None:
        if not self.stage.is_mapping:
            return None
        try:
            robot_map = self._map_T(self.run.base_frame)[:3, 3]
        except TransformError:  # the pose comes from an odometry topic alone
            if self.stage.last_input_odom is None:
                return None
            robot_map = transform_points(self.map_T_odom, self.stage.last_input_odom)
        with URGENT:  # queries wait behind this
            mask = self._mask.update(self.stage.map, robot_map, time.monotonic())
        mask = mask and with_speed_zones(mask, self.regions, self.settings.speed_mask)
        return make_grid(self.header(self.settings.frames.map), mask)

    def _announce_speed_filter(self) -> None:
        """Sent once, since each one makes Nav2 subscribe to the mask anew."""
        try:
            from nav2_msgs.msg import CostmapFilterInfo
        except ImportError:
            self.get_logger().info("nav2_msgs is not installed, so there is no speed_filter_info.")
            return
        info = CostmapFilterInfo(
            header=self.header(self.settings.frames.map),
            type=SpeedMask.filter_type,
            filter_mask_topic=self.resolve_topic_name(f"{links.PREFIX}speed_mask"),
            base=SpeedMask.base,
            multiplier=SpeedMask.multiplier,
        )
        topic, qos = f"{links.PREFIX}speed_filter_info", links.reliable(1, latched=True)
        self.create_publisher(CostmapFilterInfo, topic, qos).publish(info)


def _layer_cloud(header: Any, friction_map: FrictionMap) -> PointCloud2:
    parts = [np.zeros((0, 6))]
    for cells in friction_map.cells_by_square():
        for some in np.split(cells, range(_LAYER_POINTS, len(cells), _LAYER_POINTS)):
            found = friction_map.query(some)
            values = found.mean[:, 0], found.lower[:, 0], found.lower_to_show()
            parts.append(np.column_stack([some, *values]))
    rows = np.concatenate(parts, dtype=np.float32)
    columns = {"mean": rows[:, 3], "lower": rows[:, 4]}
    return make_cloud(header, rows[:, :3], grip_colours(rows[:, 5]), columns)
