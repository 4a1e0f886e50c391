import json
import math

import numpy as np
import pytest
from made_maps import THINGS, hall, landmarks_state
from typer.testing import CliRunner

from semantic_mapping.cli import app
from semantic_mapping.errors import UserError
from semantic_mapping.maps.semantic_map import SemanticMap
from semantic_mapping.settings import load_settings

pytestmark = pytest.mark.slow  # the first grid loads its kernels


@pytest.mark.parametrize(
    ("words", "ids"),
    [
        ("pallet", [1, 2]),
        ("the nearest Pallets", [1, 2]),
        ("skid", [1, 2]),
        ("boxes", [3, 5]),
        ("drums", [4]),
        ("#3", [3]),
        ("all", [1, 3, 2, 5, 4]),
        ("boxes in the east end", [5]),
        ("people", []),
    ],
)
def test_words_name_objects_nearest_first(words, ids):
    site = SemanticMap({"landmarks": landmarks_state(THINGS)})
    site.edit("- {region: East end, corners: [[6, -3], [9, 3]]}")
    assert [each.id for each in site.find(words)] == ids


def test_an_unknown_word_or_region_lists_what_the_map_has():
    with pytest.raises(UserError, match=r"mean 'pallet'\? It has: pallet \(2\), box \(2\), barrel"):
        hall().find("palet")
    with pytest.raises(UserError, match="no region 'dock'"):
        hall().find("pallet", region="dock")


@pytest.mark.parametrize("radius_m", [0.2, 0.6])
def test_an_approach_faces_the_object_from_free_floor(radius_m):
    site = hall(settings=load_settings(overrides={"maps.robot_radius_m": radius_m}))
    voxels = site.voxels().centres
    for found in site.find("pallet") + site.find("box"):
        x, y, yaw = found.approach
        assert yaw == pytest.approx(math.atan2(found.position[1] - y, found.position[0] - x))
        assert np.hypot(*(voxels[voxels[:, 2] > 0, :2] - (x, y)).T).min() > radius_m + 0.05
        assert found.distances_m(np.array([x, y])) < radius_m + 0.6


def test_there_is_no_approach_through_a_wall_or_a_keep_out_zone(caplog):
    site = hall()
    assert site.find("barrel")[0].approach is None
    assert "that the robot can reach" in caplog.text
    site.edit("- {keep_out: across, corners: [[3.5, -3], [3.52, 3]]}")
    assert [each.approach is not None for each in site.find("pallet")] == [True, False]


def test_the_command_prints_json(tmp_path):
    hall().save(tmp_path / "map.smap")
    words = ["find", str(tmp_path / "map.smap"), "pallet", "--near", "8", "-1", "--json"]
    first, second = json.loads(CliRunner().invoke(app, words).stdout)
    assert (first["id"], first["class"], first["position"]) == (2, "pallet", [7, -2, 0.1])
    assert (first["size"], first["yaw"], first["persistence"]) == ([1.2, 0.8, 0.2], 0, 0.99)
    assert len(first["approach"]) == 3 and first["last_seen"] == 100 and second["id"] == 1


def test_the_first_release_s_map_is_searched_and_edited(request):
    site = SemanticMap.load(request.config.rootpath / "test/storage/format_1.smap")
    crate = site.find("crate")[0]
    assert crate.persistence > 0.9 and crate.last_seen_ns > 10**18 and crate.approach
    site.edit(f"- {{relabel: {crate.id}, as: bin}}")
    (found,) = SemanticMap(site.sections).find("bin")
    assert (found.id, found.last_seen_ns) == (crate.id, crate.last_seen_ns)
