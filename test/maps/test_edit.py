import numpy as np
import pytest
import yaml
from made_maps import THINGS, hall, landmarks_state
from typer.testing import CliRunner

from semantic_mapping.cli import app
from semantic_mapping.core.grid import Grid
from semantic_mapping.errors import EditError
from semantic_mapping.landmarks.saved import saved_landmarks
from semantic_mapping.maps.annotations import Region
from semantic_mapping.maps.semantic_map import SemanticMap
from semantic_mapping.maps.zones import with_speed_zones
from semantic_mapping.offline.export import export_map
from semantic_mapping.settings import Settings, load_settings

EDITS = """\
- relabel: 3
  as: Spare parts
- delete: 2
- clear: [[1, 1, 0], [3, 2.8, 2]]
- keep_out: stairs
  corners: [[4, -2], [5, -2], [4, -1]]
- speed_zone: gate
  corners: [[6, -1], [7, 1]]
  max_speed_mps: 0.3
"""


@pytest.mark.slow
def test_edits_are_saved_and_reach_the_exported_grids(tmp_path):
    given, out = tmp_path / "given.smap", tmp_path / "out.smap"
    hall().save(given)
    before = given.read_bytes()
    (tmp_path / "edits.yaml").write_text(EDITS)
    words = ["edit", str(given), str(tmp_path / "edits.yaml"), "--out", str(out)]
    assert "Relabelled box 3 as Spare parts" in CliRunner().invoke(app, words).stdout
    assert given.read_bytes() == before

    site = SemanticMap.load(out)
    landmarks = saved_landmarks(site.sections["landmarks"])
    assert landmarks.best_classes() == ["pallet", "Spare parts", "barrel", "box"]
    assert site.objects[1].detected_class == "box"
    places = np.array([(2, 2), (4.2, -1.8), (4.9, -1.1)])
    assert (hall().grid().at(places).tolist(), site.grid().at(places).tolist()) == (
        [100, 0, 0],
        [0, 100, 0],
    )
    export_map(out, tmp_path, ["nav2"], Settings())
    assert yaml.safe_load((tmp_path / "speed_mask.yaml").read_text())["mode"] == "raw"
    assert max((tmp_path / "speed_mask.pgm").read_bytes().split(b"\n", 3)[3]) == 70

    site.edit(EDITS)  # again, which changes nothing
    assert len(site.regions) == 2 and len(site.objects) == 4
    site.save(out)
    assert SemanticMap.load(tmp_path / "out.previous.smap").regions == site.regions


@pytest.mark.parametrize(
    ("bad", "says"),
    [
        ("- relable: 3", "line 10: 'relable' is not an action. Did you mean 'relabel'"),
        ("- relabel: 1", "line 10: relabel needs 'as'"),
        ("- delete: 99", "line 10: object 99 is not in the map"),
        ("- {relabel: 2, as: box}", "line 10: object 2 was deleted"),
        ("- restore: 1", "line 10: object 1 was not deleted"),
        ("- delete: [1, 4]", "line 10: one object's id"),
        ("- delete: 1\n  delete: 4", "line 11: a second 'delete'"),
        ("- remove: dock", "line 10: the map has no region 'dock'. It has: stairs, gate"),
        ("- region: Gate\n  corners: [[0, 0], [1, 1]]", "line 10: 'Gate' is named twice"),
        ("- region: a\n  corners:\n  - [0, 0]\n  - [1,5, 2]", "line 13: each corner is"),
        ("- region: a\n  corners: [[0, 0], [1, nan]]", "line 11: 'nan' is not a number"),
        ("- region: a\n  corners: [[0, 0], [0, 1]]", "line 11: the corners enclose no area"),
        ("- {region: a, corners: [[0, 0], [2, 2], [0, 1], [2, 0]]}", "line 10: two sides cross"),
        ("- {speed_zone: a, corners: [[0, 0], [1, 1]], max_speed_mps: 0}", "line 10: the speed"),
        ("- clear: [[0, 0, 0], [1, 1]]", r"line 10: each corner is \[x, y, z\]"),
        ("- delete: 1\n\t- delete: 4", "line 11: not valid YAML"),
    ],
)
def test_a_bad_edit_names_its_line_and_changes_nothing(bad, says):
    site = SemanticMap({"landmarks": landmarks_state(THINGS)})
    sections, objects = site.sections, site.objects
    with pytest.raises(EditError, match=f"edits.yaml, {says}"):
        site.edit(EDITS + bad, "edits.yaml")
    assert site.sections is sections and site.objects is objects and not site.regions


def test_a_robot_can_brake_for_a_speed_zone():
    zone = Region("gate", "speed_zone", ((4, -1), (6, -1), (6, 1), (4, 1)), 0.5)
    own = load_settings(overrides={"speed_mask.max_speed_mps": 2}).speed_mask
    mask = with_speed_zones(
        Grid(np.array([0, -5]), 0.1, np.zeros((100, 100), np.int8)), [zone], own
    )
    x = np.arange(0.05, 5, 0.1)
    limits_mps = (100 - mask.at(np.c_[x, 0 * x])) / 100 * 2
    assert limits_mps[0] == 2 and limits_mps[-1] == 0.5
    assert (limits_mps**2 <= 0.25 + 2 * own.deceleration_mps2 * (4 - x).clip(0) + 0.4).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "text"), [("c.yaml", "Box: {clearance_m: 1}"), ("c.csv", "name;clearance\nbox;1,0 m")]
)
def test_a_class_s_clearance_is_a_cost_around_it(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    site = hall(settings=load_settings(overrides={"classes.file": str(tmp_path / name)}))
    box, near, within, beyond = site.grid().at(np.array([(5, y) for y in (1.5, 1.1, 0.4, -0.1)]))
    assert box == 100 and 98 >= near > within >= 80 and beyond == 0
    assert site.grid().at(np.array([(2, 1.2)])) == 0  # beside a pallet
