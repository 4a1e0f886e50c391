"""Settings for asking a map."""

from semantic_mapping.settings.base import Section, setting


class MapSettings(Section):
    """Approach poses and clearances."""

    robot_radius_m: float = setting(
        0.3, "Radius of a circle around the robot, as in Nav2's costmaps.", "m", gt=0, le=20
    )
