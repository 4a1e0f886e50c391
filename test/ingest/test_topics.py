import pytest

from semantic_mapping.errors import InputError
from semantic_mapping.ingest.topic_choice import choose_topics
from semantic_mapping.ingest.topics import ACCEPTED_TYPES, Role
from semantic_mapping.settings import load_settings
from semantic_mapping.settings.inputs import TopicSettings

IMAGE, PACKED = ACCEPTED_TYPES[Role.COLOUR]
INFO, CLOUD, TF = (ACCEPTED_TYPES[x][0] for x in (Role.CAMERA_INFO, Role.CLOUD, Role.TF))
ODOMETRY, POSE, _ = ACCEPTED_TYPES[Role.ODOMETRY]

REALSENSE = {
    "/cam/depth/image_rect_raw": IMAGE,
    "/cam/depth/camera_info": INFO,
    "/cam/aligned_depth_to_color/image_raw": IMAGE,
    "/cam/aligned_depth_to_color/image_raw/compressed": PACKED,
    "/cam/aligned_depth_to_color/camera_info": INFO,
    "/cam/color/image_raw/compressed": PACKED,
    "/cam/color/camera_info": INFO,
    "/cam/depth/color/points": CLOUD,
    "/net/semantic": IMAGE,
    "/net/semantic_overlay": IMAGE,
    "/r1/odom": ODOMETRY,
    "/ground_truth/odom": ODOMETRY,
    "/goal_pose": POSE,
    "/r1/tf": TF,
    "/r1/tf_static": TF,
}


def choose(available, guess=True, **topics):
    return choose_topics(available, load_settings(overrides={"topics": topics}), guess)


def test_roles_are_the_settings():
    assert [role.value for role in Role] == list(TopicSettings.model_fields)
    assert set(ACCEPTED_TYPES) == set(Role)


def test_guessing_in_a_drivers_bag():
    assert choose(REALSENSE) == {
        Role.DEPTH: "/cam/aligned_depth_to_color/image_raw",
        Role.CAMERA_INFO: "/cam/aligned_depth_to_color/camera_info",
        Role.COLOUR: "/cam/color/image_raw/compressed",
        Role.CLASSES: "/net/semantic",
        Role.ODOMETRY: "/r1/odom",
        Role.TF: "/r1/tf",
        Role.TF_STATIC: "/r1/tf_static",
    }


def test_live_takes_only_configured_topics_and_the_camera_info_beside_the_depth():
    assert choose(REALSENSE, False, depth="cam/depth/image_rect_raw", odometry="/not/yet") == {
        Role.DEPTH: "/cam/depth/image_rect_raw",
        Role.CAMERA_INFO: "/cam/depth/camera_info",
    }


def test_a_guessed_depth_takes_the_camera_info_beside_it_too():
    chosen = choose(REALSENSE | {"/camera/camera_info": INFO})
    assert chosen[Role.CAMERA_INFO] == "/cam/aligned_depth_to_color/camera_info"


def test_a_recorded_map_is_not_taken_for_a_sensor():
    clouds = dict.fromkeys(["/lidar", "/semantic_mapping/voxels", "/cloud_map"], CLOUD)
    assert choose(clouds) == {Role.CLOUD: "/lidar"}


def test_compressed_depth_is_preferred_to_its_jpeg():
    stem = "/camera/depth/image_raw/compressed"
    assert choose({stem: PACKED, stem + "Depth": PACKED}) == {Role.DEPTH: stem + "Depth"}


def test_an_empty_name_switches_an_input_off_and_a_named_cloud_replaces_depth():
    assert Role.ODOMETRY not in choose(REALSENSE, odometry="")
    chosen = choose(REALSENSE, cloud="/cam/depth/color/points")
    assert Role.CLOUD in chosen and Role.DEPTH not in chosen


def test_ambiguity_lists_the_choices(caplog):
    with pytest.raises(InputError, match=r"/back/depth, /front/depth\. Set topics\.depth"):
        choose({"/front/depth": IMAGE, "/back/depth": IMAGE})
    assert choose({"/a": ODOMETRY, "/b": ODOMETRY, "/tf": TF}) == {Role.TF: "/tf"}
    assert "/a, /b. Set topics.odometry" in caplog.text


def test_a_named_topic_must_be_in_the_bag():
    with pytest.raises(InputError, match=r"/odometry, which has no messages.*/r1/odom"):
        choose(REALSENSE, odometry="/odometry")
    with pytest.raises(InputError, match="is a tf2_msgs/msg/TFMessage, not a"):
        choose(REALSENSE, odometry="/r1/tf")
