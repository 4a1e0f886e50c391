"""Changes and edits while mapping."""

import numpy as np
import pytest
from made_maps import THINGS, hall, landmarks_state

from semantic_mapping.core.datatypes import Corrections, Sightings, Verdicts
from semantic_mapping.core.geometry import planar_pose
from semantic_mapping.landmarks.saved import saved_landmarks
from semantic_mapping.maps.edit_file import parse_edits
from semantic_mapping.maps.inventory import Inventory
from semantic_mapping.maps.semantic_map import SemanticMap
from semantic_mapping.settings import Settings


def next_day(site, gone=(), new=(), inventory=None):
    """The map after a run that retired those ids and mapped the new things, from id 11 on."""
    inventory = inventory or Inventory(Settings(), site.sections)
    count = len(gone)
    inventory.judge(Verdicts(5, np.array(gone, int), np.full(count, 0.01), np.ones(count, bool)))
    stayed = [each for each in site.objects if each.id not in gone]
    things = [(x.detected_class, *x.position[:2], x.size) for x in stayed] + list(new)
    ids = [each.id for each in stayed] + list(range(11, 11 + len(new)))
    return SemanticMap(site.sections | {"landmarks": inventory.state(landmarks_state(things, ids))})


def told(site):
    return sorted((change.change, change.id) for change in site.changes)


@pytest.mark.parametrize(
    ("gone", "new", "changes"),
    [
        ([], [], []),
        ([3], [], [("removed", 3)]),
        ([], [("barrel", 4, -1)], [("appeared", 11)]),
        ([], [("pallet", 4, -1.5)], [("appeared", 11)]),
        ([1, 2], [("pallet", 4, 1.8)], [("moved", 1), ("removed", 2)]),
        ([3], [("box", 4, -1, (0.6, 0.4, 0.65))], [("appeared", 11), ("removed", 3)]),
        ([], [("box", 11, 1)], []),  # behind the wall, where the map had not looked
        ([], [("box", 30, 0)], []),
        ([3], [("box", 5.1, 1.5)], []),  # retired by mistake, and mapped again
        ([], [("pallet", 2.3, 2)], []),  # mapped twice
    ],
)
def test_changes(gone, new, changes):
    assert told(next_day(hall(), gone, new)) == changes


@pytest.mark.parametrize(("step_m", "kinds"), [(0, {"moved"}), (0.1, {"appeared", "removed"})])
def test_sizes_must_agree_more_closely_in_a_class_of_many_sizes(step_m, kinds):
    others = [("box", 1.5 * i, -2.4, np.add((0.6, 0.4, 0.5), step_m * (i - 2))) for i in range(5)]
    after = next_day(hall(THINGS + others), [3], [("box", 4, -1, (0.66, 0.4, 0.545))])
    assert {change.change for change in after.changes} == kinds


def test_what_the_map_had_only_as_voxels_has_not_appeared():
    site = SemanticMap(hall().sections | {"landmarks": landmarks_state(THINGS[1:])})
    assert told(next_day(site, new=THINGS[:1])) == []


def test_without_voxels_only_a_short_move_is_one():
    site = SemanticMap({"landmarks": landmarks_state(THINGS)})
    assert told(next_day(site, [1], [("pallet", 3.2, 1)])) == [("moved", 1)]
    assert told(next_day(site, [1], [("pallet", 6, 0.8)])) == [("appeared", 11), ("removed", 1)]


def test_a_moved_object_keeps_its_id_and_its_label():
    site = hall()
    site.edit("- {relabel: 3, as: parts}")
    after = next_day(site, [3], [("box", 4, -1)])
    (change,), (found,) = after.changes, [each for each in after.objects if each.id == 3]
    assert (change.class_name, change.from_position[:2], change.stamp_ns) == ("parts", (5, 1.5), 5)
    assert (found.class_name, found.position[:2]) == ("parts", (4, -1)) and change.belief > 0.9


def test_a_deleted_object_stays_deleted_until_it_is_restored():
    site = hall()
    site.edit("- delete: 3")
    site = next_day(site, new=[("box", 5.1, 1.5)])
    assert [each.id for each in site.objects] == [1, 2, 4, 5] and not site.changes
    site.edit("- restore: 3")
    assert next_day(site, new=[("box", 5.1, 1.5)]).objects[-1].id == 11


def test_a_restarted_node_keeps_the_changes():
    site = hall()
    halfway = next_day(site, [3])
    resumed = Inventory(Settings(), site.sections, halfway.sections["landmarks"])
    assert told(next_day(halfway, [1], inventory=resumed)) == [("removed", 1), ("removed", 3)]


def test_edits_follow_a_loop_closure_that_merges_their_object():
    inventory, stamps_ns = Inventory(Settings(), {}), np.array([0, 10])
    edits = parse_edits("[{relabel: 2, as: parts}, {region: a, corners: [[20, 0], [22, 2]]}]", "")
    inventory.edit(edits, saved_landmarks(landmarks_state([("box", 0, 1), ("box", 21, 1)])), 3)
    path = np.array([planar_pose(0, 0, 0), planar_pose(20, 0, 0)])
    inventory.anchor(edits, stamps_ns, path, Corrections(stamps_ns, np.array([np.eye(4)] * 2)))

    none = np.zeros(0, int)
    inventory.see(Sightings(11, none, (), none > 0, removed_ids=np.array([2])))
    inventory.correct(Corrections(stamps_ns, np.array([np.eye(4), planar_pose(-21, 0, 0)])))
    site = SemanticMap({"landmarks": inventory.state(landmarks_state([("box", 0, 1)]))})
    assert site.regions[0].corners == ((-1, 0), (1, 0), (1, 2), (-1, 2))
    assert [(each.id, each.class_name) for each in site.objects] == [(1, "parts")]
