"""Restarts and saved maps, live."""

import signal
import time

import numpy as np
from geometry_msgs.msg import Point, PoseWithCovarianceStamped
from live.harness import COMPILE_S, Launch, only
from nav_msgs.msg import Path
from sensor_msgs.msg import PointCloud2
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from semantic_mapping.core.transforms import stamp_of
from semantic_mapping.landmarks.saved import saved_landmarks
from semantic_mapping.msg import LandmarkArray
from semantic_mapping.nodes.outputs.messages import make_header
from semantic_mapping.offline.demo import RETURN_VISIT
from semantic_mapping.settings import load_settings
from semantic_mapping.settings.reference import as_yaml
from semantic_mapping.simulation.demo_drive import Drive
from semantic_mapping.srv import MapFile, QueryFriction
from semantic_mapping.storage.map_file import PackedMap, load_map, read_packed, write_packed


def ask_about_the_ice(client):
    x, y, z = Drive().world_T_base(5.7)[:3, 3]
    points = [Point(x=x, y=y, z=z)]
    return client.call(QueryFriction, "/semantic_mapping/query_friction", points=points).estimates[
        0
    ]


def test_each_node_survives_sigkill_and_resumes(drive, client, tmp_path):
    config = tmp_path / "settings.yaml"
    config.write_text(as_yaml(load_settings(drive.config, {"storage.autosave_period_s": 1})))
    Drive(duration_s=150, rate_hz=5, width=200, height=120).record(tmp_path / "bag")
    with Launch(tmp_path, params_file=config) as launch:
        launch.wait_until_ready()
        voxels = client.listen(PointCloud2, "/semantic_mapping/voxels", keep=lambda m: m.width)
        landmarks = client.listen(LandmarkArray, "/semantic_mapping/landmarks")
        player = launch.play(tmp_path / "bag")
        client.spin_until(lambda: len(voxels) > 50, 120)
        early_ids = {landmark.id for landmark in landmarks[-1].landmarks}
        assert len(early_ids) > 3
        for name in launch.commands:
            launch.processes[name].kill()
            launch.processes[name].wait()
            launch.start(name)
            launch.wait_for_log(name, "Rejoined" if name == "ingest_node" else "Resumed", COMPILE_S)
            count = len(voxels)
            client.spin_until(lambda count=count: len(voxels) > count + 5, 60)
        player.terminate()
        ice = ask_about_the_ice(client)
        assert ice.observed and ice.class_name == "ice"
        launch.processes["friction_node"].send_signal(signal.SIGINT)
        launch.processes["friction_node"].wait()
        saved = client.call(MapFile, "/semantic_mapping/save_map", path=str(tmp_path / "x.smap"))
        assert saved.success and "From the autosave: friction" in saved.message
        assert set(launch.interrupt().values()) == {0}
        assert not any("Traceback" in launch.log(name) for name in launch.commands)
    kept_ids = set(saved_landmarks(load_map(launch.autosave)["landmarks"]).ids)
    assert len(early_ids - kept_ids) <= 2  # the barrel has gone, and two may have merged
    assert not launch.autosave.with_name("map.1.smap").exists()  # it was one run throughout


def test_localises_in_a_loaded_map_and_goes_on(drive, next_day_bag, client, tmp_path):
    with Launch(tmp_path, params_file=drive.config, map=drive.map) as launch:
        launch.wait_until_ready()
        paths = client.listen(Path, "/semantic_mapping/path")
        hypotheses = client.listen(MarkerArray, "/semantic_mapping/hypotheses")
        client.spin_until(lambda: any(len(message.markers) > 1 for message in hypotheses))
        topic = "/semantic_mapping/static_voxel_markers"
        cubes = client.listen(MarkerArray, topic, True, lambda m: {x.ns for x in m.markers})
        client.spin_until(lambda: cubes and {"road", "tree", "legend"} <= cubes[-1])
        client.node.destroy_subscription(list(client.node.subscriptions)[-1])
        assert ask_about_the_ice(client).class_name == "ice"  # before any input
        refused = client.call(MapFile, "/semantic_mapping/save_map", path=str(tmp_path / "x.smap"))
        assert not refused.success and "not localised" in refused.message
        hints = client.node.create_publisher(PoseWithCovarianceStamped, "/initialpose", 1)
        client.spin_until(hints.get_subscription_count)
        hint = PoseWithCovarianceStamped()
        hint.pose.pose.position.x = 500.0  # a wrong hint must do no harm
        hints.publish(hint)
        launch.wait_for_log("relocalization_node", "Took a pose hint")
        client.spin_while_running(launch.play(next_day_bag))
        client.spin_for(2)
        end = paths[-1].poses[-1].pose.position
        assert np.hypot(*(RETURN_VISIT.world_T_base(9.9)[:2, 3] - (end.x, end.y))) < 0.5
        assert set(launch.interrupt().values()) == {0}
        assert not any("Traceback" in launch.log(name) for name in launch.commands)
    before, after = (
        saved_landmarks(load_map(p)["landmarks"]) for p in (drive.map, launch.autosave)
    )
    assert len(set(before.ids) ^ set(after.ids)) <= 2


def test_a_restart_while_only_localising_keeps_the_pose(drive, next_day_bag, client, tmp_path):
    def last(parent):
        return [link for link in links if link.header.frame_id == parent][-1]

    def has_caught_up():
        stamps_ns = {link.header.frame_id: stamp_of(link.header) for link in links}
        return stamps_ns.get("map", 0) > stamps_ns["odom"] - 5 * 10**8

    config = tmp_path / "settings.yaml"
    config.write_text(as_yaml(load_settings(drive.config, {"relocalization.extend_map": False})))
    nodes = only("ingest", "landmarks", "relocalization")
    with Launch(tmp_path, params_file=config, map=drive.map, **nodes) as launch:
        launch.wait_until_ready()
        links = client.listen(TFMessage, "/tf", keep=lambda message: message.transforms[0])
        client.spin_while_running(launch.play(next_day_bag, "--rate", "2"))
        client.spin_until(has_caught_up, 90)
        before, robot = last("map").transform.translation, last("odom")
        restarted = "landmark_node", "ingest_node"  # with ingest goes the input to catch up on
        for name in restarted:
            launch.processes[name].send_signal(signal.SIGINT)
            launch.processes[name].wait()
        client.spin_for(0.2)
        links.clear()
        for name in restarted:
            launch.start(name)
        tf = client.node.create_publisher(TFMessage, "/tf", 10)

        def stand_still():
            robot.header = make_header("odom", stamp_of(robot.header) + 10**8)
            tf.publish(TFMessage(transforms=[robot]))

        client.node.create_timer(0.1, stand_still)
        client.spin_until(lambda: any(link.header.frame_id == "map" for link in links), 90)
        after = last("map").transform.translation
        assert set(launch.interrupt().values()) == {0}
    assert np.hypot(after.x - before.x, after.y - before.y) < 0.1
    assert not launch.autosave.exists()


def test_the_load_service_takes_a_map_and_refuses_a_damaged_one(drive, client, tmp_path):
    damaged = tmp_path / "damaged.smap"
    damaged.write_bytes(drive.map.read_bytes()[:-100])
    with Launch(tmp_path, params_file=drive.config, **only("ingest", "friction")) as launch:
        launch.wait_until_ready()
        refused = client.call(MapFile, "/semantic_mapping/load_map", path=str(damaged))
        assert not refused.success and "damaged" in refused.message
        for service in ("load_map", "save_map"):
            for path in ("~nobody_at_all/map.smap", "/"):
                assert not client.call(MapFile, f"/semantic_mapping/{service}", path=path).success
        for path, why in ((f"{tmp_path}/maps/", "path of the file"), (damaged, "had input")):
            refused = client.call(MapFile, "/semantic_mapping/save_map", path=str(path))
            assert not refused.success and why in refused.message
        assert not ask_about_the_ice(client).observed
        assert client.call(MapFile, "/semantic_mapping/load_map", path=str(drive.map)).success
        client.spin_until(lambda: ask_about_the_ice(client).observed)
        launch.wait_for_log("friction_node", "no landmark_node runs")


def test_a_node_that_cannot_read_the_same_map_gets_it_from_ingest(drive, client, tmp_path):
    path = tmp_path / "given.smap"
    path.write_bytes(drive.map.read_bytes())
    with Launch(
        tmp_path, params_file=drive.config, map=path, **only("ingest", "friction")
    ) as launch:
        launch.wait_until_ready()
        for spoil in (lambda: write_packed(path, PackedMap()), path.unlink):
            launch.processes["friction_node"].send_signal(signal.SIGINT)
            launch.processes["friction_node"].wait()
            spoil()
            launch.start("friction_node")
            launch.wait_for_log("friction_node", "A map is loaded")
            client.spin_until(lambda: ask_about_the_ice(client).class_name == "ice")


def test_a_robot_that_reboots_under_running_nodes_begins_a_new_run(drive, client, tmp_path):
    with Launch(tmp_path, params_file=drive.config, **only("ingest", "landmarks")) as launch:
        launch.wait_until_ready()
        paths = client.listen(Path, "/semantic_mapping/path")
        launch.play(drive.bag, "--rate", "2")
        client.spin_until(lambda: paths and len(paths[-1].poses) > 30, 90)
        for name in ("player", "ingest_node"):
            launch.processes[name].send_signal(signal.SIGINT)
            launch.processes[name].wait()
        launch.start("ingest_node")
        launch.play(drive.bag)
        launch.wait_for_log("ingest_node", "a new run begins", 90)
        client.spin_until(lambda: len(paths[-1].poses) < 30)
        launch.interrupt()
    assert "landmarks" in load_map(launch.autosave.with_name("map.1.smap"))


def test_a_restarted_ingest_rejoins_nodes_that_answer_late(drive, client, tmp_path):
    with Launch(tmp_path, params_file=drive.config, **only("ingest", "landmarks")) as launch:
        launch.wait_until_ready()
        paths = client.listen(Path, "/semantic_mapping/path")
        launch.play(drive.bag)
        client.spin_until(lambda: paths and len(paths[-1].poses) > 10, 90)
        first_ns = stamp_of(paths[-1].poses[0].header)
        launch.processes["landmark_node"].send_signal(signal.SIGSTOP)  # DDS cannot find it now
        try:
            launch.processes["ingest_node"].send_signal(signal.SIGINT)
            launch.processes["ingest_node"].wait()
            launch.start("ingest_node")
            launch.wait_for_log("ingest_node", "Poses come from", 90)  # it maps, in a new run
            assert "Rejoined" not in launch.log("ingest_node")
        finally:
            launch.processes["landmark_node"].send_signal(signal.SIGCONT)
        launch.wait_for_log("ingest_node", "Rejoined")
        launch.interrupt()
        assert "new run" not in launch.log("ingest_node")
    assert stamp_of(paths[-1].poses[0].header) == first_ns
    assert not launch.autosave.with_name("map.1.smap").exists()


def test_a_section_that_does_not_fit_the_settings_is_kept(drive, next_day_bag, tmp_path):
    config = tmp_path / "settings.yaml"
    config.write_text(as_yaml(load_settings(drive.config, {"friction.properties": ["grip"]})))
    with Launch(tmp_path, params_file=config, map=drive.map, occupancy="false") as launch:
        launch.wait_until_ready()
        launch.play(next_day_bag)
        launch.wait_for_log("friction_node", "kept as it was")
        launch.wait_for_log("relocalization_node", "Localised at", 90)
        time.sleep(2)
        launch.interrupt()
    before, after = (read_packed(path).sections for path in (drive.map, launch.autosave))
    changed = {name for name in before if before[name] != after[name]}
    assert changed == {"landmarks", "persistence"}
