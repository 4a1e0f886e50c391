import numpy as np
import pytest
from tracking_scenes import CAR, CRATE, PERSON, SENSORS, drive, only_object

from benchmarks.simulation.blocks import Block
from semantic_mapping.core.geometry import invert, make_pose, planar_pose, transform_points, yaw_of

MOVERS = {
    "leading": (CAR, (10, 0.3, 0), (3.2, 0)),
    "oncoming": (CAR, (24, 3, np.pi), (-10, 0)),
    "crossing": (CAR, (14, -4, np.pi / 2), (0, 6)),
    "overtaking": (CAR, (4, -3, 0), (9, 0)),
    "walking": (PERSON, (9, 2, 0), (1.0, -1.0)),
}


def carried_error_m(objects, first, last):
    """How far the estimated motion takes the block from where it went."""
    motion = objects[-1].odom_T_object @ invert(objects[0].odom_T_object)
    carried = transform_points(motion, first.world_T_block[:3, 3])
    return np.linalg.norm(carried - last.world_T_block[:3, 3])


@pytest.mark.parametrize("sensor", SENSORS)
@pytest.mark.parametrize("mover", MOVERS)
def test_a_mover_has_its_velocity_from_its_second_frame(mover, sensor):
    block, (x, y, yaw), (vx, vy) = MOVERS[mover]

    def scene(t):
        return [block.at(x + vx * t, y + vy * t, yaw)]

    objects = only_object(drive(scene, 12, sensor)[0])
    assert objects[0].moving is None
    assert all(o.moving for o in objects[2 if sensor == "lidar" else 1 :])
    errors = [np.linalg.norm(o.velocity_odom - (vx, vy, 0)) for o in objects[1:]]
    assert errors[0] < 1.0
    assert np.median(errors) < 0.3
    assert carried_error_m(objects, *scene(0), *scene(1.1)) < (0.25 if sensor == "lidar" else 0.15)


@pytest.mark.parametrize("sensor", SENSORS)
def test_a_parked_car_keeps_exactly_its_pose_as_it_comes_out_from_behind_a_wall(sensor):
    wall = Block("wall", (0.3, 3.0, 3.0), 7, 4)
    frames, _ = drive(lambda t: [CAR.at(16, 5, 0.2), wall], 25, sensor, speed_mps=4)
    objects = only_object(frames)
    assert not any(o.moving for o in objects)
    assert objects[-1].moving is False
    assert all(np.array_equal(o.odom_T_object, objects[0].odom_T_object) for o in objects)
    assert not objects[-1].velocity_odom.any()


@pytest.mark.parametrize("sensor", SENSORS)
def test_a_turn_is_followed(sensor):
    def scene(t):
        return [
            CAR.at(9 + 10 * np.sin(0.4 * t + 0.4), 8 - 10 * np.cos(0.4 * t + 0.4), 0.4 * t + 0.4)
        ]

    objects = only_object(drive(scene, 20, sensor)[0])
    assert yaw_of(objects[-1].odom_T_object) == pytest.approx(0.76, abs=0.06)
    assert carried_error_m(objects, *scene(0), *scene(1.9)) < 0.2


def test_a_leading_car_does_not_drift():
    def scene(t):
        return [CAR.at(9 + 3.05 * t, 0.2)]

    objects = only_object(drive(scene, 80)[0])
    assert carried_error_m(objects, *scene(0), *scene(7.9)) < 0.05


@pytest.mark.parametrize("rate_hz", [5, 30])
@pytest.mark.slow
def test_setting_off_and_stopping_are_noticed(rate_hz):
    def scene(t):
        return [PERSON.at(6, -1.2 + 1.2 * (1 - np.cos(np.clip(t - 1, 0, 2) * np.pi / 2)))]

    objects = only_object(drive(scene, 5 * rate_hz, speed_mps=0, rate_hz=rate_hz)[0])
    assert [objects[round(t * rate_hz)].moving for t in (0.8, 1.8, 4.8)] == [False, True, False]


def test_jittery_odometry_does_not_set_a_parked_car_off():
    rng = np.random.default_rng(1)
    error = [np.eye(4)]

    def spoil(i, frame):  # the drift that the default settings state, over steps of 0.5 m
        step = planar_pose(*rng.normal(0, 0.014, 2), rng.normal(0, 0.0035))
        base = planar_pose(0.5 * i, 0, 0)
        error[0] = error[0] @ base @ step @ invert(base)
        frame.odom_T_sensor = error[0] @ frame.odom_T_sensor

    objects = only_object(drive(lambda t: [CAR.at(26, 3)], 35, spoil=spoil, speed_mps=5)[0])
    assert not any(o.moving for o in objects)
    assert objects[-1].moving is False


def test_coordinates_the_size_of_utm_lose_nothing():
    def far_away(i, frame):
        frame.odom_T_sensor = make_pose((4e5, 5.4e6, 300)) @ frame.odom_T_sensor

    def scene(t):
        return [CAR.at(10 + 5 * t, 2)]

    near, far = (only_object(drive(scene, 5, spoil=s)[0])[-1] for s in (None, far_away))
    assert far.velocity_odom == pytest.approx(near.velocity_odom, abs=0.02)


def test_a_class_that_cannot_move_is_still_at_once():
    (crate,) = only_object(drive(lambda t: [CRATE.at(5, 0)], 1)[0])
    assert crate.moving is False
