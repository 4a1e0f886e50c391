"""A damaged autosave and a full disk, with the real nodes."""

import resource
import signal

import pytest
from diagnostic_msgs.msg import DiagnosticArray
from live.harness import COMPILE_S, Launch, only

from semantic_mapping.settings import load_settings
from semantic_mapping.settings.reference import as_yaml
from semantic_mapping.simulation.demo_drive import SETTINGS, Drive
from semantic_mapping.srv import MapFile
from semantic_mapping.storage.map_file import MapReader, load_map


def count_voxels(path):
    return len(load_map(path)["static_map"]["cells"])


def cut(path):
    path.write_bytes(path.read_bytes()[:-100])


def flip_a_tile(path):
    offset, length = MapReader(path).journal.table("static_map")[0][1]
    data = bytearray(path.read_bytes())
    data[offset + length // 2] ^= 1
    path.write_bytes(data)


@pytest.mark.slow
def test_damage_and_a_full_disk_are_survived_and_told(client, tmp_path):
    config, saved = tmp_path / "settings.yaml", tmp_path / "saved.smap"
    config.write_text(as_yaml(load_settings(None, SETTINGS | {"storage.autosave_period_s": 1})))
    Drive(duration_s=6, rate_hz=5, width=200, height=120).record(tmp_path / "bag")
    with Launch(tmp_path, params_file=config, **only("ingest", "occupancy", "landmarks")) as launch:
        launch.wait_until_ready()
        shown = client.listen(DiagnosticArray, "/diagnostics", keep=lambda m: str(m.status))
        client.spin_while_running(launch.play(tmp_path / "bag"))
        client.spin_for(2)
        for spoil in cut, flip_a_tile:
            launch.processes["occupancy_node"].kill()
            launch.processes["occupancy_node"].wait()
            before = count_voxels(launch.autosave)
            spoil(launch.autosave)
            launch.start("occupancy_node")
            launch.wait_for_log("occupancy_node", "Resumed", COMPILE_S)
            log = launch.log("occupancy_node")
            assert str(launch.autosave) in log.partition("damaged")[0] and "Lost: " in log
            shown.clear()
            client.spin_until(lambda: any("occupancy_node: autosave" in x for x in shown))
            client.spin_until(lambda: any("occupancy_node" in x and "Lost: " in x for x in shown))
            client.spin_for(2)  # for ingest to discover the restarted node's service
            answer = client.call(MapFile, "/semantic_mapping/save_map", path=str(saved))
            assert answer.success and "Lost: " in answer.message
            assert "Lacks: friction, since friction_node is not running" in answer.message
            assert count_voxels(saved) > 0.7 * before
        occupancy = launch.processes["occupancy_node"]
        resource.prlimit(occupancy.pid, resource.RLIMIT_FSIZE, (10**4, 10**4))  # room for the log
        occupancy.send_signal(signal.SIGINT)
        assert occupancy.wait(30) == 2
        assert "may be lost. Cannot save" in launch.log("occupancy_node")
    assert count_voxels(launch.autosave) > 0.7 * before
    assert len([*launch.autosave.parent.glob("map.damaged*")]) == 2
