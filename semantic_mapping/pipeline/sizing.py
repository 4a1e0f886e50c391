"""Sizing the maps by the first frame of every sensor, so that their order does not matter."""

from semantic_mapping.ingest.refusals import InputProblems
from semantic_mapping.ingest.sensors.sensor import FrameMessages, Sensor
from semantic_mapping.settings import Settings
from semantic_mapping.settings.sizes import WINDOW, Sizes, known_voxel_m, scene_sizes

_LONGEST_WAIT_NS = 10**9


class Sizing:
    """Holds the first frames back until `sizes`, which it shares with the caller, is complete."""

    def __init__(self, settings: Settings, sizes: Sizes, problems: InputProblems) -> None:
        self._settings, self._sizes, self._problems = settings, sizes, problems
        self._held: list[FrameMessages] = []
        self._sensors: list[Sensor] = []
        self._without_range: list[Sensor] = []

    def take(self, messages: FrameMessages, expected_sensors: int) -> list[FrameMessages]:
        """The frames that can be mapped now."""
        sensor = messages.sensor
        if sensor.extent_m is None:
            sensor.measure_scene(messages)
            if sensor.extent_m is None:
                self._problems.refuse(sensor.stream.role, "blank_frame")
                return []
            self._sensors.append(sensor)
            self._without_range.append(sensor)
        self._held.append(messages)
        waited_ns = messages.posed.stamp_ns - self._held[0].posed.stamp_ns
        is_waiting = len(self._sensors) < expected_sensors and waited_ns < _LONGEST_WAIT_NS
        return [] if WINDOW not in self._sizes and is_waiting else self.release()

    def release(self) -> list[FrameMessages]:
        held, self._held = self._held, []
        if held and WINDOW not in self._sizes:
            extent_m = max(sensor.extent_m or 0 for sensor in self._sensors)
            has_lidar = any(sensor.is_lidar for sensor in self._sensors)
            self._sizes.update(scene_sizes(self._settings, self._sizes, extent_m, has_lidar))
        while self._without_range:
            self._without_range.pop().choose_range(known_voxel_m(self._settings, self._sizes))
        return held
