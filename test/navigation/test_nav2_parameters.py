"""The shipped Nav2 snippet, against the defaults of Nav2 that would silently defeat it."""

from pathlib import Path

import pytest
import yaml

from semantic_mapping.settings import Settings, load_settings

CONFIG = Path(__file__).parents[2] / "config"
PARAMETERS = yaml.safe_load((CONFIG / "nav2.yaml").read_text())
GLOBAL, LOCAL = (PARAMETERS[n][n]["ros__parameters"] for n in ("global_costmap", "local_costmap"))


def test_every_listed_layer_names_its_plugin():
    for costmap in GLOBAL, LOCAL:
        for name in costmap["plugins"] + costmap.get("filters", []):
            assert costmap[name]["plugin"].startswith("nav2_costmap_2d::")


def test_the_grid_needs_no_transform_and_keeps_its_unknown_cells():
    assert GLOBAL["global_frame"] == "map" and GLOBAL["track_unknown_space"]
    assert GLOBAL["static_layer"]["map_subscribe_transient_local"]


def test_the_local_costmap_is_repainted_from_a_grid_in_its_own_frame():
    first = LOCAL[LOCAL["plugins"][0]]
    assert first["plugin"].endswith("StaticLayer") and first["map_subscribe_transient_local"]
    assert first["map_topic"] == "/semantic_mapping/local_obstacle_grid"
    assert LOCAL["global_frame"] == "odom" and LOCAL["rolling_window"]


def test_the_controller_hears_the_speed_filter():
    topic = LOCAL["speed_filter"]["speed_limit_topic"]
    assert topic.startswith("/")
    assert PARAMETERS["controller_server"]["ros__parameters"]["speed_limit_topic"] == topic


def test_stale_obstacles_make_the_local_costmap_stale_and_paint_nothing():
    (layer,) = (LOCAL[n] for n in LOCAL["plugins"] if LOCAL[n]["plugin"].endswith("ObstacleLayer"))
    source = layer[layer["observation_sources"]]
    assert source["topic"] == "/semantic_mapping/obstacles" and source["marking"]
    assert Settings().nodes.obstacle_period_s < source["expected_update_rate"] / 2 <= 0.5
    assert source["min_obstacle_height"] > source["max_obstacle_height"]


@pytest.mark.parametrize("preset", sorted({x.name for x in CONFIG.glob("*.yaml")} - {"nav2.yaml"}))
def test_every_preset_feeds_the_watchdog_with_time_to_spare(preset):
    settings = load_settings(CONFIG / preset)
    limit_s = LOCAL["watchdog_layer"]["obstacles"]["expected_update_rate"]
    assert settings.nodes.obstacle_period_s < limit_s / 2
    assert (settings.frames.map, settings.frames.odom) == tuple(
        x["global_frame"] for x in (GLOBAL, LOCAL)
    )


def test_nav2_waits_for_the_robot_to_be_localised():
    for costmap in GLOBAL, LOCAL:
        timeout_s = costmap["initial_transform_timeout"]
        assert isinstance(timeout_s, float)
        # Longer than a bag's jump from 0 to any ROS stamp, and short of overflowing int64 ns.
        assert 2**31 < timeout_s < 2**63 / 1e9 - 2**31
