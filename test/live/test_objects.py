"""Finding, comparing and editing on the running nodes."""

import json

import numpy as np
from geometry_msgs.msg import Point
from live.harness import Launch, cloud_points
from nav_msgs.msg import OccupancyGrid
from sensor_msgs.msg import PointCloud2
from vision_msgs.msg import Detection3DArray
from visualization_msgs.msg import MarkerArray

from semantic_mapping.core.grid import Grid
from semantic_mapping.maps.semantic_map import SemanticMap
from semantic_mapping.msg import ChangeArray
from semantic_mapping.settings import load_settings
from semantic_mapping.settings.reference import as_yaml
from semantic_mapping.srv import EditMap, FindObjects, GetChanges, MapFile

PREFIX = "/semantic_mapping/"


def as_grid(message):
    info, origin = message.info, message.info.origin.position
    cells = np.array(message.data, np.int8).reshape(info.height, info.width)
    return Grid(np.array([origin.x, origin.y]), info.resolution, cells)


def test_a_loaded_map_is_searched_compared_and_edited(drive, next_day_bag, client, tmp_path):
    site, config = SemanticMap.load(drive.map), tmp_path / "settings.yaml"
    site.edit("- {keep_out: lawn, corners: [[-1, 8], [1, 10]]}")
    site.save(tmp_path / "given.smap")
    (tmp_path / "classes.yaml").write_text("crate: {clearance_m: 1}")
    overrides = {"classes.file": str(tmp_path / "classes.yaml")}
    config.write_text(as_yaml(load_settings(drive.config, overrides)))

    def listen(kind, topic, keep=lambda message: message):
        return client.listen(kind, PREFIX + topic, latched=True, keep=keep)

    def edit(text):
        return client.call(EditMap, PREFIX + "edit_map", edits=text)

    def find(words, **more):
        return client.call(FindObjects, PREFIX + "find_objects", words=words, **more)

    with Launch(tmp_path, params_file=config, map=tmp_path / "given.smap") as launch:
        launch.wait_until_ready()
        client.spin_until(lambda: find("crates").success)
        assert "not localised" in find("crates").message
        assert "not localised" in edit("- remove: lawn").message
        client.spin_while_running(launch.play(next_day_bag))

        assert "It has: " in find("pallet").message
        first, second = find("boxes", limit=2).objects
        assert first.landmark.class_name == "crate" and first.distance <= second.distance
        assert first.reachable and first.approach.header.frame_id == "map"
        there = second.landmark.position
        assert find("crate", near=[Point(x=there.x, y=there.y)]).objects[0].distance < 0.01

        topics = "obstacle_grid", "local_obstacle_grid", "speed_mask"
        whole, local, mask = (listen(OccupancyGrid, topic, as_grid) for topic in topics)
        boxes, changes = listen(Detection3DArray, "landmark_boxes"), listen(ChangeArray, "changes")
        regions, clouds = (
            listen(MarkerArray, "region_markers"),
            listen(PointCloud2, "static_voxels"),
        )
        client.spin_until(lambda: all((whole, local, mask, boxes, changes, regions, clouds)))
        assert whole[-1].at(np.array([[0, 9]])) == 100
        assert all(((grid.cells > 79) & (grid.cells < 99)).any() for grid in (whole[-1], local[-1]))
        answer = client.call(GetChanges, PREFIX + "get_changes")
        assert answer.success and answer.changes == changes[-1].changes

        refused = edit(f"- delete: {second.landmark.id}\n- delete: 999")
        assert not refused.success and "line 2" in refused.message
        goal, at = first.approach.pose.position, np.array([there.x, there.y, there.z])
        blocked = (local[-1].cells == 100).sum()
        assert edit(f"""
            - {{relabel: {first.landmark.id}, as: toolbox}}
            - delete: {second.landmark.id}
            - keep_out: spill
              corners: {[[goal.x - 1, goal.y - 1], [goal.x + 1, goal.y + 1]]}
            - {{speed_zone: all, corners: [[-50, -50], [50, 50]], max_speed_mps: 0.05}}
        """).success
        client.spin_until(lambda: whole[-1].at(np.array([[goal.x, goal.y]])) == 100)
        client.spin_until(lambda: (local[-1].cells == 100).sum() > blocked + 20)
        client.spin_until(lambda: mask[-1].cells.min() == 95)
        client.spin_until(lambda: len(regions[-1].markers) == 7)
        assert edit(f"- clear: {[(at - (1, 1, 0.2)).tolist(), (at + 1).tolist()]}").success
        client.spin_until(
            lambda: np.abs(cloud_points(clouds[-1]) - at - (0, 0, 0.4)).max(1).min() > 0.5
        )
        assert "toolbox" in {box.results[0].hypothesis.class_id for box in boxes[-1].detections}

        for service, name in ("save_map", "edited.smap"), ("export_map", "edited.json"):
            assert client.call(MapFile, PREFIX + service, path=str(tmp_path / name)).success
        assert not any("Traceback" in launch.log(name) for name in launch.commands)
    saved = SemanticMap.load(tmp_path / "edited.smap")
    assert [region.name for region in saved.regions] == ["lawn", "spill", "all"]
    assert [each.id for each in saved.find("toolbox")] == [first.landmark.id]
    assert second.landmark.id not in {each.id for each in saved.objects}
    assert len(saved.voxels().centres) > 0.9 * len(site.voxels().centres)
    assert len(json.loads((tmp_path / "edited.json").read_text())["objects"]) == len(saved.objects)
