"""Map a bag and write the results."""

import gc
import json
import logging
import tempfile
from collections.abc import Callable
from itertools import count
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from semantic_mapping.calibration.findings import Findings
from semantic_mapping.core.paths import user_path
from semantic_mapping.errors import InputError, UserError
from semantic_mapping.ingest.topics import (
    ACCEPTED_TYPES,
    SENSOR_ROLES,
    Role,
    roles_by_topic,
    unusable_sensors,
)
from semantic_mapping.maps.text import write_changes
from semantic_mapping.offline.bags.bag import Bag
from semantic_mapping.offline.bags.labelling import add_network
from semantic_mapping.offline.inputs import choose_inputs, with_pose_source
from semantic_mapping.offline.pipeline import Pipeline
from semantic_mapping.offline.results import FrameLog, Results
from semantic_mapping.settings import Settings
from semantic_mapping.settings.reference import as_yaml
from semantic_mapping.storage.damage import naming
from semantic_mapping.storage.map_file import is_same_file, keep_previous, load_map, save_map
from semantic_mapping.storage.point_files import write_ply
from semantic_mapping.storage.tables import write_csv, write_landmarks, write_trajectory

Progress = Callable[[str, int, int], None]
"""Called with the name of a step, how much of it is done, and how much there is."""

_log = logging.getLogger(__name__)


def run_bag(
    bag_path: str | Path,
    out: str | Path,
    settings: Settings,
    map_path: str | Path | None = None,
    snapshots: int = 0,
    progress: Progress | None = None,
) -> Results:
    """Write all that `semantic-mapping run` does into `out`, but for the report."""
    start_s, out = perf_counter(), user_path(out)
    map_path = None if map_path is None else user_path(map_path)
    saved = None if map_path is None else load_map(map_path)
    # On matrices this small, BLAS threads only wait for each other.
    with Bag(Path(bag_path)) as bag, threadpool_limits(1, "blas"), naming(map_path):
        settings = add_network(bag, settings, progress)
        topics = choose_inputs(bag, settings)
        settings, pose_note = with_pose_source(bag, topics, settings)
        if pose_note:
            _log.warning("%s", pose_note)
        findings = Findings(settings, corrects=True)
        while True:
            pipeline = Pipeline(findings.settings, topics, saved, findings=findings)
            prepare_folder(out)
            log = FrameLog(pipeline, out / "snapshots", snapshots)
            try:
                feed(bag, topics, pipeline, progress)
                if not findings.correct():
                    states = pipeline.states()
                    break
            except BaseException:
                _rescue(pipeline, out)
                raise
            _log.info("Mapping starts again, with that correction.")
    results = log.results(str(bag_path), {role.value: t for role, t in topics.items()}, states)
    results.stats = _stats(pipeline, results.stamps_ns)
    results.stats["dropped"].update(bag.dropped)
    notes, map_file = _shortfalls(bag, topics, pipeline, results), out / "map.smap"
    if map_path and not pipeline.localisation:
        if is_same_file(map_file, map_path):
            map_file = out / "map.unlocalised.smap"
        notes.append(
            f"Never localised in {map_path} ({pipeline.places.localizer.status}). "
            f"The results, and {map_file.name}, are a new map in this recording's own frame."
        )
    elif map_path and pipeline.places.localizer.is_lost:
        notes.append(
            f"The robot was lost in the map at the end ({pipeline.places.localizer.status}), "
            "and what it saw since then is not mapped."
        )
    for note in notes:
        _log.warning("%s", note)
    results.problems += findings.warnings + bag.damage + notes + [pose_note] * bool(pose_note)
    keep_previous(map_file, map_path)
    save_map(map_file, states)
    for last_written in ("stats.json", "report.html"):  # so that neither describes another run
        (out / last_written).unlink(missing_ok=True)
    _write_tables(out, pipeline, results)
    results.stats["wall_s"] = round(perf_counter() - start_s, 2)
    (out / "stats.json").write_text(json.dumps(results.stats, indent=2) + "\n")
    return results


def feed(bag: Bag, topics: dict[Role, str], pipeline: Pipeline, progress: Progress | None) -> None:
    """Run the bag through the pipeline, to its end or until a correction is pending.

    Raises InputError if nothing could be mapped.
    """
    progress = progress or (lambda step, done, total: None)
    progress("Compiling (slow only the first time)", 0, 1)
    pipeline.warm_up()
    progress("Compiling (slow only the first time)", 1, 1)
    roles = roles_by_topic(topics)
    total = sum(bag.counts.get(topic, 0) for topic in roles)
    gc.freeze()  # or each full collection stalls a frame to walk Numba's objects
    try:
        for done, (topic, _, message) in enumerate(bag.messages(list(roles))):
            for role in roles[topic]:
                pipeline.push(role, message, topic)
            progress("Mapping", done, total)
            if pipeline.front_end.findings.pending:
                return
    finally:
        gc.unfreeze()
    pipeline.finish()
    progress("Mapping", total, total)
    has_sensor = bool(topics.keys() & {*SENSOR_ROLES})
    has_frames = pipeline.frames or pipeline.front_end.dropped["blank_frame"]
    if not has_frames and (has_sensor or not len(pipeline.slam.trajectory()[0])):
        causes = [*pipeline.front_end.problems.values()]
        if not topics:
            causes = ["No topic is of use." if bag.topics else "It has no messages."]
        advice = "`semantic-mapping inspect BAG` says what the bag holds and what is missing."
        raise InputError(" ".join(["Nothing in the bag could be mapped.", *causes, advice]))


def _shortfalls(
    bag: Bag, topics: dict[Role, str], pipeline: Pipeline, results: Results
) -> list[str]:
    """Why the results lack what one would expect, where no single message was at fault."""

    def unused(*roles: Role) -> str:
        kinds = {kind for role in roles for kind in ACCEPTED_TYPES[role]}
        fitting = (topic for topic, kind in bag.topics.items() if kind in kinds)
        names = sorted(set(fitting) - roles_by_topic(topics).keys())
        return f" Not used: {', '.join(names[:8])}." if names else ""

    notes, have = [], set(topics)
    if not have & {*SENSOR_ROLES}:
        cause = "No depth, cloud or detections are used: the result is the bag's odometry."
        notes.append(cause + unused(*SENSOR_ROLES))
    elif Role.DEPTH in have and not have & {Role.CLASSES, Role.INSTANCES, Role.DETECTIONS}:
        cause = "Depth is mapped without labels, so there are no classes, objects or landmarks."
        fix = (
            " Set topics.classes, topics.instances or topics.detections, or label the colour "
            "images with --network facebook/detr-resnet-50."
        )
        notes.append(cause + fix + unused(Role.CLASSES, Role.DETECTIONS))
    if ignored := unusable_sensors(bag.topics):
        notes.append(ignored)
    if pipeline.dense and not len(results.voxels.centres):
        notes.append(
            "The map has no voxels. Check that the sensor measures something between "
            "sensor.min_range_m and sensor.max_range_m, and sensor.depth_units_per_m."
        )
    return notes


def _rescue(pipeline: Pipeline, out: Path) -> None:
    """Save what a run that ends early has mapped, under a name that no file has yet."""
    if not pipeline.frames:
        return
    names = (f"map.partial{f'.{n}' if n > 1 else ''}.smap" for n in count(1))
    path = next(out / name for name in names if not (out / name).exists())
    try:
        save_map(path, states := pipeline.states(rescue=True))
    except UserError as error:
        _log.error("The run ended early, and its map could not be saved. %s", error)
    else:
        _log.error("The run ended early. The map of its %d frames is in %s.", pipeline.frames, path)
        if lacking := {"landmarks", "persistence", "static_map", "friction"} - states.keys():
            _log.error("That map lacks %s: packing failed.", ", ".join(sorted(lacking)))


def prepare_folder(out: Path) -> None:
    """Fail now rather than after the whole bag."""
    try:
        out.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=out).close()
    except OSError as error:
        cause = "It is not a folder" if isinstance(error, FileExistsError) else error.strerror
        raise UserError(f"Cannot write to {out}: {cause}. Give another --out.") from None


def _stats(pipeline: Pipeline, stamps_ns: np.ndarray) -> dict[str, Any]:
    stats: dict[str, Any] = {
        "frames": pipeline.frames,
        "duration_s": round(float(stamps_ns[-1] - stamps_ns[0]) / 1e9, 2) if len(stamps_ns) else 0,
        "dropped": dict(pipeline.dropped()),
        "retired_landmarks": len(pipeline.retired_ids),
        "shape_constraints": pipeline.landmarks.constraints,
        "stages": pipeline.stage_times(),
        "calibration": [finding.as_row() for finding in pipeline.front_end.findings],
    }
    if log := pipeline.front_end.slips:
        stats["slips"] = [
            {
                "stamp": each.since_ns / 1e9,
                "duration_s": round((each.stamp_ns - each.since_ns) / 1e9, 2),
                "distance_m": round(each.distance_m, 3),
                "angle_rad": round(each.angle_rad, 3),
            }
            for each in log.slips
        ]
    if pipeline.saved:
        found = pipeline.localisation
        stats["times_lost"] = len(pipeline.losses)
        stats["localised_after_s"] = found and round(int(found.stamp_ns - stamps_ns[0]) / 1e9, 3)
    return stats


def _write_tables(out: Path, pipeline: Pipeline, results: Results) -> None:
    write_trajectory(out / "trajectory.tum", results.stamps_ns, results.map_T_base)
    stamps_ns, map_T_base = pipeline.slam.online_trajectory()
    # Before localisation, no pose in the saved map was known.
    known = stamps_ns >= (pipeline.localisation.stamp_ns if pipeline.localisation else 0)
    write_trajectory(out / "trajectory_online.tum", stamps_ns[known], map_T_base[known])
    beliefs = [each.persistence for each in results.map.objects]
    write_landmarks(out / "landmarks.csv", results.landmarks, beliefs)
    if results.changes is None:
        (out / "changes.csv").unlink(missing_ok=True)  # an earlier run's
    else:
        write_changes(out / "changes.csv", results.changes)
    write_csv(out / "objects.csv", FrameLog.OBJECT_COLUMNS, results.objects)
    write_ply(out / "voxels.ply", results.voxels)
    (out / "settings.yaml").write_text(
        as_yaml(pipeline.settings, results.estimated), encoding="utf-8"
    )
