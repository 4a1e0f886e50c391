from dataclasses import replace

from grid_scenes import Robot, box, camera, floor, is_barred, is_clear

from semantic_mapping.core.datatypes import SensorModel


def test_a_bumper_that_was_learnt_leaves_no_trail_and_a_box_beside_it_stays():
    robot, look = Robot(0.05), camera(0.7, 0.5)
    world = [floor(), box((1, 1.2), (0.35, 0.55), (0, 0.3))]
    for x_m in (0, 0.1, 0.2, 0.3):
        bumper = box((x_m + 0.55, x_m + 0.7), (-0.25, 0.25), (0.2, 0.35))
        robot.drive([*world, bumper], [(x_m, 0, 0)], look)
    assert not is_clear(robot.local(), (0, 1.1), (-0.25, 0.25))

    def knowing(boxes, position):
        body_base = 0.51, -0.29, 0.16, 0.74, 0.29, 0.39
        sensor = SensorModel("", 0.2, 7, 0.005, 0.0, body_base)
        return replace(look(boxes, position), sensor=sensor)

    for grid in robot.drive(world, [(1.3, 0, 0)], knowing).grids():
        assert is_clear(grid, (0, 3), (-0.3, 0.3)) and is_barred(grid, (0.9, 1.3), (0.4, 0.5))
