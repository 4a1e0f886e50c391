import json

import numpy as np
import pytest
from made_maps import hall
from rosbags.highlevel import AnyReader

from semantic_mapping.offline.export import export_map
from semantic_mapping.settings import Settings


@pytest.mark.slow
def test_mcap_and_json_hold_the_edited_map(tmp_path):
    site = hall()
    site.edit("[{relabel: 3, as: Kästen}, {keep_out: stairs, corners: [[4, 1], [6, 2]]}]")
    site.save(tmp_path / "map.smap")
    export_map(tmp_path / "map.smap", tmp_path, ["json,mcap"], Settings())

    document = json.loads((tmp_path / "map.json").read_text(encoding="utf-8"))
    assert (document["objects"][2]["class"], document["objects"][2]["regions"]) == (
        "Kästen",
        ["stairs"],
    )
    assert document["regions"][0]["corners"] == [[4, 1], [6, 1], [6, 2], [4, 2]]

    with AnyReader([tmp_path / "map.mcap"]) as reader:  # by the definitions in the file
        messages = {
            connection.topic.rpartition("/")[2]: reader.deserialize(data, connection.msgtype)
            for connection, _, data in reader.messages()
        }
    points = messages["static_voxels"].data.view(np.float32).reshape(-1, 6)[:, :3]
    assert np.allclose(points, site.voxels().centres, atol=1e-5)
    assert np.array_equal(messages["obstacle_grid"].data, site.grid().cells.ravel())
    box = messages["landmark_boxes"].detections[2]
    assert (box.id, box.results[0].hypothesis.class_id, box.bbox.size.x) == ("3", "Kästen", 0.6)
    assert messages["region_markers"].markers[1].text == "stairs"
