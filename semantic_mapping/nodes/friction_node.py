"""Surface classes and contacts in; the query service, the friction layer and a speed mask out."""

import time
from collections import deque
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from typing import Any

import numpy as np
from nav_msgs.msg import OccupancyGrid
from sensor_msgs.msg import PointCloud2

from semantic_mapping.classes.palette import grip_colours
from semantic_mapping.core.background import URGENT, background_worker
from semantic_mapping.core.datatypes import Contact, Corrections, State, Surfaces
from semantic_mapping.core.geometry import Array, transform_points
from semantic_mapping.core.transforms import TransformBuffer, TransformError, frame_name, stamp_of
from semantic_mapping.errors import InputError, MapFileError, UserError
from semantic_mapping.friction.friction_map import FrictionMap
from semantic_mapping.ingest.topics import Role
from semantic_mapping.msg import FrictionEstimate
from semantic_mapping.navigation.speed_mask import SpeedMask
from semantic_mapping.nodes.outputs.messages import make_cloud, make_grid
from semantic_mapping.nodes.runs.snapshots import snapshot
from semantic_mapping.nodes.stage import StageNode, States
from semantic_mapping.nodes.transport import links
from semantic_mapping.nodes.transport.subscriptions import Subscriptions
from semantic_mapping.settings import Settings
from semantic_mapping.srv import QueryFriction

_MOST_POINTS = 100_000  # in one call: rclpy takes seconds to build an answer of this size
_MOST_HELD = 2000  # before localisation
_LAYER_POINTS = 4096  # estimated at once for the layer
_TURN_S = 0.01  # the longest that input is worked on while a query may be waiting


class FrictionNode(StageNode):
    SECTIONS = ("friction",)

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self._worker = background_worker()
        self._catching_up = self.every(_TURN_S, self._catch_up)
        self.begin({}, {})
        self._transforms = TransformBuffer(self.settings)
        Subscriptions(self, (Role.TF, Role.TF_STATIC), self._on_tf).start()
        self.output(PointCloud2, "friction", self._layer).share_of_time = 0.02
        self._mask_output = self.output(OccupancyGrid, "speed_mask", self._speed_mask)
        self.every(0.2, self._mask_output.flush)  # as often as Nav2 reads it
        self._announce_speed_filter()
        self.receive(links.SURFACES, self._on_input)
        self.receive(links.CONTACTS, self._on_input)
        self.follow_corrections(self._on_corrections)
        self.create_service(QueryFriction, f"{links.PREFIX}query_friction", self._on_query)

    def begin(self, saved: Mapping[str, State], resumed: Mapping[str, State]) -> None:
        self._map, self._mask = FrictionMap(self.settings), SpeedMask(self.settings)
        self._held: deque[Surfaces | Contact] = deque()
        self._last_input_odom: Array | None = None
        self._loading: Future[FrictionMap] | None = None
        if states := resumed or saved:  # meanwhile the empty map answers, and input waits
            self._loading = self._worker.submit(_loaded, self.settings, states["friction"])
            self._catching_up.reset()

    def states(self) -> States:
        return {"friction": self._map.checkpoint()} if self._is_mapping else {}

    def stage_dropped(self) -> Mapping[str, int]:
        return self._map.dropped

    def _on_tf(self, role: Role, message: Any) -> None:
        self._transforms.add_message(message, static=role is Role.TF_STATIC)
        self._mask_output.stale = True  # the mask follows the robot, whatever it sees

    @property
    def _is_mapping(self) -> bool:
        return self.is_placed and not self._loading

    def _on_input(self, item: Surfaces | Contact) -> None:
        if not self.is_new(item.stamp_ns):
            return
        if not self.is_placed and len(self._held) == _MOST_HELD:
            self.problems.drop("before_localisation")
            self._held.popleft()
        self._held.append(item)
        if len(self._held) == 1 and self._is_mapping:
            self._take_input()

    def _on_corrections(self, corrections: Corrections) -> None:
        self._map.correct(corrections)
        self._catching_up.reset()

    def _catch_up(self) -> None:
        """Take over a map that has been loaded, and then the input that waited, in short turns."""
        if self._loading and self._loading.done():
            loading, self._loading = self._loading, None
            try:
                self._map = loading.result()
            except MapFileError as error:
                self.refuse_map(error)
            if self.corrections:
                self._map.correct(self.corrections)
            self.changed()
        end_s = time.monotonic() + _TURN_S
        while self._held and self._is_mapping and time.monotonic() < end_s:
            self._take_input()
        if not self._loading and not (self._held and self.is_placed):
            self._catching_up.cancel()

    def _take_input(self) -> None:
        item = self._held.popleft()
        with URGENT, self.timed():
            if isinstance(item, Surfaces):
                self._map.see(item)
                self._last_input_odom = item.points_odom.mean(0)
            else:
                self._map.touch(item)
                self._last_input_odom = item.position_odom
        self.changed(item.stamp_ns)

    def _on_query(self, request: Any, response: Any) -> Any:
        def answer() -> None:
            try:
                self._answer(request, response)
                response.success = True
                response.message = "The saved map is still loading." if self._loading else ""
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
            found = self._map.query(transform_points(map_T_frame, points))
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
        header, friction_map = self.header(self.settings.frames.map), snapshot(self._map)
        return lambda: self._worker.submit(_layer_cloud, header, friction_map).result()

    def _speed_mask(self) -> OccupancyGrid | None:
        if not self._is_mapping:
            return None
        try:
            robot_map = self._map_T(self.run.base_frame)[:3, 3]
        except TransformError:  # the pose comes from an odometry topic alone
            if self._last_input_odom is None:
                return None
            robot_map = transform_points(self.map_T_odom, self._last_input_odom)
        with URGENT:  # queries wait behind this
            mask = self._mask.update(self._map, robot_map, time.monotonic())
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


def _loaded(settings: Settings, state: State) -> FrictionMap:
    friction_map = FrictionMap(settings)
    friction_map.load(state)
    return friction_map


def _layer_cloud(header: Any, friction_map: FrictionMap) -> PointCloud2:
    parts = [np.zeros((0, 5))]
    for cells in friction_map.cells_by_square():
        for some in np.split(cells, range(_LAYER_POINTS, len(cells), _LAYER_POINTS)):
            found = friction_map.query(some)
            parts.append(np.column_stack([some, found.mean[:, 0], found.lower[:, 0]]))
    rows = np.concatenate(parts, dtype=np.float32)
    columns = {"mean": rows[:, 3], "lower": rows[:, 4]}
    return make_cloud(header, rows[:, :3], grip_colours(rows[:, 4]), columns)
