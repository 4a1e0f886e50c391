"""All settings, by section."""

from pydantic import Field

from semantic_mapping.settings import friction as _friction
from semantic_mapping.settings import inputs, runtime
from semantic_mapping.settings import landmarks as _landmarks
from semantic_mapping.settings.base import Section, setting
from semantic_mapping.settings.classes import ClassSettings
from semantic_mapping.settings.maps import MapSettings
from semantic_mapping.settings.network import NetworkSettings
from semantic_mapping.settings.occupancy import OccupancySettings
from semantic_mapping.settings.persistence import PersistenceSettings
from semantic_mapping.settings.registration import RegistrationSettings
from semantic_mapping.settings.relocalization import RelocalizationSettings
from semantic_mapping.settings.sensor import SensorSettings
from semantic_mapping.settings.static_map import StaticMapSettings
from semantic_mapping.settings.tracking import TrackingSettings


class Settings(Section):
    """Everything that can be set. Build one with `load_settings`."""

    seed: int = setting(0, "Seed of all random draws: the same input gives the same map.", ge=0)
    topics: inputs.TopicSettings = inputs.TopicSettings()
    frames: inputs.FrameSettings = inputs.FrameSettings()
    sensor: SensorSettings = SensorSettings()
    sensors: dict[str, SensorSettings] = Field(default_factory=dict)  # by lower-case frame
    classes: ClassSettings = ClassSettings()
    network: NetworkSettings = NetworkSettings()
    odometry: _landmarks.OdometrySettings = _landmarks.OdometrySettings()
    detector: _landmarks.DetectorSettings = _landmarks.DetectorSettings()
    ingest: inputs.IngestSettings = inputs.IngestSettings()
    registration: RegistrationSettings = RegistrationSettings()
    tracking: TrackingSettings = TrackingSettings()
    occupancy: OccupancySettings = OccupancySettings()
    static_map: StaticMapSettings = StaticMapSettings()
    landmarks: _landmarks.LandmarkSettings = _landmarks.LandmarkSettings()
    persistence: PersistenceSettings = PersistenceSettings()
    relocalization: RelocalizationSettings = RelocalizationSettings()
    friction: _friction.FrictionSettings = _friction.FrictionSettings()
    speed_mask: _friction.SpeedMaskSettings = _friction.SpeedMaskSettings()
    maps: MapSettings = MapSettings()
    storage: runtime.StorageSettings = runtime.StorageSettings()
    nodes: runtime.NodeSettings = runtime.NodeSettings()

    def of_sensor(self, frame: str) -> SensorSettings:
        return self.sensors.get(frame.lower(), self.sensor)
