"""What a run leaves for the files and the report."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from semantic_mapping.core.datatypes import Corrections, Frame, Landmarks, State, Voxels
from semantic_mapping.core.geometry import Array, invert, transform_points
from semantic_mapping.landmarks.objects.labels import with_objects
from semantic_mapping.landmarks.saved import saved_landmarks
from semantic_mapping.maps.annotations import Change
from semantic_mapping.maps.semantic_map import SemanticMap
from semantic_mapping.offline.pipeline import Pipeline
from semantic_mapping.settings import Settings
from semantic_mapping.static_map.saved import saved_voxels
from semantic_mapping.storage.tables import stamp_text


@dataclass
class Moment:
    """One frame, and the local map just after it."""

    index: int
    frame: Frame
    voxels: Voxels


@dataclass
class Results:
    bag: str
    topics: dict[str, str]
    stamps_ns: Array
    map_T_base: Array
    odometry_xy: Array  # the same path before correction, from the same start
    landmarks: Landmarks
    voxels: Voxels
    objects: list[tuple[Any, ...]]  # rows of objects.csv
    friction_points_map: Array
    friction_lower: Array  # the 5% quantile of the first property; NaN if nothing is known
    friction_size_m: float
    moment: Moment | None
    problems: list[str]
    settings: Settings
    estimated: dict[str, Any]  # what was derived or learnt, by setting
    static_map: State  # the map file's section
    map: SemanticMap
    changes: list[Change] | None  # None if the run began without a map
    stats: dict[str, Any] = field(default_factory=dict)
    traction: Array = field(default_factory=lambda: np.zeros((0, 5)))  # `FrictionStage.marks`
    traction_status: str = ""


class FrameLog:
    """Watches a pipeline's frames: logs the objects, writes snapshots, keeps one to show."""

    OBJECT_COLUMNS = (
        *("frame", "stamp", "instance", "class"),
        *("x", "y", "z", "vx", "vy", "vz", "moving"),
    )

    def __init__(self, pipeline: Pipeline, snapshot_folder: Path, snapshot_every: int) -> None:
        self._pipeline, self._folder, self._every = pipeline, snapshot_folder, snapshot_every
        self._objects: list[tuple[Any, ...]] = []
        self._refinements = [(0, np.eye(4))]
        self._moment: Moment | None = None
        self._best_rank = False, 0, 0, 0.0
        pipeline.on_frame = self._add
        for stale in snapshot_folder.glob("[0-9]" * 6 + ".npz") if snapshot_every else ():
            stale.unlink()

    def _add(self, frame: Frame) -> None:
        index, voxels = self._pipeline.frames - 1, self._pipeline.local_voxels
        names = dict(enumerate(frame.class_names))
        steady_T_odom = invert(self._pipeline.odom_T_steady)
        self._refinements.append((frame.stamp_ns, steady_T_odom))
        for item in frame.objects:
            who = index, stamp_text(frame.stamp_ns), item.instance_id, names.get(item.class_id, "")
            moving = "" if item.moving is None else int(item.moving)
            centre = transform_points(steady_T_odom, item.centre_odom)
            self._objects.append(
                (*who, *centre, *steady_T_odom[:3, :3] @ item.velocity_odom, moving)
            )
        movers = sum(bool(item.moving) for item in frame.objects)
        rank = frame.camera is not None, movers, min(len(frame.objects), 8), _openness_m(frame)
        if rank >= self._best_rank:
            self._best_rank, self._moment = rank, Moment(index, frame, voxels)
        if self._every and (index + 1) % self._every == 0:
            self._folder.mkdir(exist_ok=True)
            np.savez(
                self._folder / f"{index:06d}.npz",
                xyz=transform_points(steady_T_odom, voxels.centres),
                class_id=voxels.class_ids,
                instance_id=voxels.instance_ids,
            )

    def results(self, bag: str, topics: dict[str, str], states: dict[str, State]) -> Results:
        pipeline = self._pipeline
        stamps_ns, map_T_base = pipeline.slam.trajectory()
        odometry, corrections = map_T_base, pipeline.slam.corrections()
        if corrections is not None:
            map_T_odom = corrections.at(stamps_ns)
            # A pose is refined by the frames before it.
            frames_ns, poses = zip(*self._refinements, strict=True)
            steady_T_odom = Corrections(np.array(frames_ns), np.array(poses))
            odometry = steady_T_odom.at(stamps_ns - 1) @ np.linalg.inv(map_T_odom) @ map_T_base
            odometry = corrections.map_T_odom[0] @ odometry
        static = states.get("static_map") or pipeline.occupancy.states()["static_map"]
        cells = pipeline.friction.map.cells()
        cells = cells[:: len(cells) // 100_000 + 1]  # more than a picture can show
        made = SemanticMap(states, pipeline.settings)
        return Results(
            bag=bag,
            topics=topics,
            stamps_ns=stamps_ns,
            map_T_base=map_T_base,
            odometry_xy=odometry[:, :2, 3],
            landmarks=saved_landmarks(made.landmarks_state),
            voxels=with_objects(saved_voxels(static), made.landmarks_state),
            objects=self._objects,
            friction_points_map=cells,
            friction_lower=pipeline.friction.map.query(cells).lower_to_show(),
            friction_size_m=pipeline.settings.friction.voxel_size_m,
            traction=pipeline.friction.marks(),
            traction_status=pipeline.front_end.traction.status(),
            moment=self._moment,
            problems=list(pipeline.front_end.problems.values()),
            settings=pipeline.settings,
            static_map=static,
            estimated=pipeline.estimated(),
            map=made,
            changes=pipeline.landmarks.inventory.changes if pipeline.saved else None,
        )


def _openness_m(frame: Frame) -> float:
    """Greater for a view of the room than of a wall."""
    return 0.0 if frame.depth_m is None else float(np.minimum(frame.depth_m[::16, ::16], 5).mean())
