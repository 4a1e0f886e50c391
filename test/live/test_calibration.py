"""A correction while the nodes run."""

import pytest
from diagnostic_msgs.msg import DiagnosticArray
from faulty_robots import SCANNER, pose, scanner
from live.harness import Launch, only


@pytest.mark.slow
def test_a_corrected_mount_begins_a_new_run(client, tmp_path):
    scanner(SCANNER @ pose(yaw=3.1416)).save(tmp_path)
    with Launch(tmp_path, **only("ingest", "occupancy")) as launch:
        heard = client.listen(DiagnosticArray, "/diagnostics")
        launch.wait_until_ready()
        client.spin_while_running(launch.play(tmp_path / "bag"))
        launch.wait_for_log("ingest_node", "a new run begins")

        def figures():
            statuses = [x for array in heard for x in array.status if "of laser" in x.name]
            return {pair.key: pair.value for status in statuses[-1:] for pair in status.values}

        client.spin_until(lambda: figures().get("mount", "").startswith("corrected"))
        assert figures()["settings"].startswith("sensors.laser.mount=")
        assert launch.log("ingest_node").count("Derived from the data") == 2
