"""The landmark node's services and topics for finding, comparing and editing objects."""

import time
from typing import TYPE_CHECKING, Any

import numpy as np
from geometry_msgs.msg import Point, PoseStamped
from nav_msgs.msg import OccupancyGrid
from rclpy.callback_groups import ReentrantCallbackGroup

from semantic_mapping.core.background import background_worker
from semantic_mapping.core.geometry import planar_pose
from semantic_mapping.core.grid import Grid
from semantic_mapping.errors import UserError
from semantic_mapping.maps.edit_file import parse_edits
from semantic_mapping.maps.find import Found, Surroundings, ranked
from semantic_mapping.maps.words import contents, select
from semantic_mapping.maps.zones import with_keep_out
from semantic_mapping.msg import Change, ChangeArray, FoundObject
from semantic_mapping.nodes.outputs.messages import make_poses, xyz
from semantic_mapping.nodes.outputs.objects import make_landmark
from semantic_mapping.nodes.transport import links
from semantic_mapping.settings.sizes import WINDOW
from semantic_mapping.srv import EditMap, FindObjects, GetChanges

if TYPE_CHECKING:
    from semantic_mapping.nodes.landmark_node import LandmarkNode

_GRID_TOPIC = f"{links.PREFIX}obstacle_grid"
_GRID_WAIT_S = 10.0
_GRID_KEPT_S = 20.0  # after the last search; the occupancy node builds it only for subscribers


class ObjectServices:
    def __init__(self, node: "LandmarkNode") -> None:
        self._node, self._worker = node, background_worker()
        self._grid: Any = None
        self._subscription: Any = None
        self._asked_s = 0.0
        node.output(ChangeArray, "changes", self._change_array).share_of_time = 0.05
        node.every(5.0, self._drop_idle_grid)
        # The group is reentrant, so that mapping goes on while a search waits for the grid.
        group, prefix = ReentrantCallbackGroup(), links.PREFIX
        node.create_service(FindObjects, f"{prefix}find_objects", self._find, callback_group=group)
        node.create_service(GetChanges, f"{prefix}get_changes", self._get_changes)
        node.create_service(EditMap, f"{prefix}edit_map", self._edit)

    async def _find(self, request: Any, response: Any) -> Any:
        node = self._node
        with self._node.answering(response):
            grid = await self._fetch_grid()
            (landmarks, objects), regions = node.stage.objects(), node.regions
            chosen = select(request.words, objects, landmarks.class_names, regions, request.region)
            near = (request.near[0].x, request.near[0].y) if request.near else None
            grid = with_keep_out(grid, regions) if grid else None  # an edit may be newer than it
            radius_m = node.settings.maps.robot_radius_m
            around = Surroundings(objects, regions, grid, node.robot_map.tolist(), radius_m)
            ranking = self._worker.submit(ranked, chosen, around, near, request.limit)
            await node.until(ranking.done)
            found, remark = ranking.result()
            covariances = dict(zip(landmarks.ids.tolist(), landmarks.covariances_map, strict=True))
            response.objects = [self._found(each, covariances[each.id]) for each in found]
            if found and not node.stage.input.is_localised:
                remark = "The robot is not localised, so there are no approach poses."
            response.message = remark if found else f"None found. {contents(objects)}"
        return response

    def _get_changes(self, _: Any, response: Any) -> Any:
        with self._node.answering(response):
            if not self._node.run.sections:
                raise UserError("No map is loaded to compare with. Give map:= or call load_map.")
            if self._node.is_only_localising:
                raise UserError("Changes are not found while relocalization.extend_map is false.")
            self._require_localisation()
            response.changes, response.message = self._change_array().changes, ""
        return response

    def _edit(self, request: Any, response: Any) -> Any:
        node = self._node
        with self._node.answering(response):
            edits = parse_edits(request.edits, "The edits")
            self._require_localisation()
            if not node.stage.stamp_ns:
                raise UserError("Nothing is mapped yet, so the map has no frame. Try again.")
            clearings = [edit for edit in edits if edit.clearing]
            if clearings and not node.count_subscribers(links.CLEARINGS.topic):
                raise UserError(f"{clearings[0].where}: no occupancy_node runs to clear the box.")
            lines, items = node.stage.edit(edits)
            node.send(items)
            node.changed()
            lines += ["Sent the box to occupancy_node, which clears it."] * len(clearings)
            if node.is_only_localising:
                lines.append("This is not saved, since relocalization.extend_map is false.")
            response.message = "\n".join(lines)
            node.get_logger().info(" ".join(lines))
        return response

    def _require_localisation(self) -> None:
        if self._node.stage.input.awaits_localisation:
            raise UserError("The robot is not localised in the loaded map yet. Drive on a little.")

    async def _fetch_grid(self) -> Grid | None:
        node, self._asked_s = self._node, time.monotonic()
        has_voxels = WINDOW in node.run.sizes and node.count_publishers(_GRID_TOPIC)
        if not (has_voxels and node.stage.input.is_localised):
            return None
        if self._subscription is None:
            self._subscription = node.create_subscription(
                OccupancyGrid, _GRID_TOPIC, self._on_grid, links.reliable(1, latched=True)
            )
        await node.until(lambda: self._grid is not None, _GRID_WAIT_S)
        if self._grid is None:
            return None
        info = self._grid.info
        cells = np.frombuffer(self._grid.data, np.int8).reshape(info.height, info.width)
        origin_xy = np.array([info.origin.position.x, info.origin.position.y])
        return Grid(origin_xy, info.resolution, cells)

    def _on_grid(self, message: Any) -> None:
        self._grid = message

    def _drop_idle_grid(self) -> None:
        if self._subscription and time.monotonic() - self._asked_s > _GRID_KEPT_S:
            self._node.destroy_subscription(self._subscription)
            self._subscription = self._grid = None

    def _found(self, found: Found, covariance: np.ndarray) -> FoundObject:
        message = FoundObject(
            landmark=make_landmark(found, covariance),
            distance=found.distance_m,
            regions=list(found.regions),
            reachable=found.approach is not None,
        )
        if found.last_seen_ns:
            message.last_seen = self._node.header("", found.last_seen_ns).stamp
        if found.approach:  # with a zero stamp, which Nav2 takes as the latest
            message.approach = PoseStamped(pose=make_poses(planar_pose(*found.approach)[None])[0])
            message.approach.header.frame_id = self._node.settings.frames.map
        return message

    def _change_array(self) -> ChangeArray:
        node = self._node
        changes = [
            Change(
                stamp=node.header("", each.stamp_ns).stamp,
                change=each.change,
                id=each.id,
                class_name=each.class_name,
                position=xyz(Point, each.position),
                from_position=xyz(Point, each.from_position or each.position),
                belief=each.belief,
            )
            for each in node.stage.changes()
        ]
        return ChangeArray(header=node.header(node.settings.frames.map), changes=changes)
