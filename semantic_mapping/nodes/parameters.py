"""Settings as ROS parameters."""

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node

from semantic_mapping.settings import Settings, load_settings
from semantic_mapping.settings.loading import as_parameters, declarations
from semantic_mapping.settings.reference import allowed, unit


def declare_settings(node: Node) -> Settings:
    """Check what the node was given, then declare every setting, read-only and described.

    The node must have declared its overrides automatically: rclpy shows unknown keys in no other
    way, and its own type check would refuse 8 where 8.0 is expected.
    """
    given = {key: item.value for key, item in node.get_parameters_by_prefix("").items()}
    if given.pop("map", None) is not None:  # ingest's, though all nodes of a process get it
        node.undeclare_parameter("map")
    settings = load_settings(overrides=given)
    values = as_parameters(settings)
    known = declarations(values)
    for key in (key for key in given if key.lower() in known):
        node.undeclare_parameter(key)
    for key, field in known.items():
        descriptor = ParameterDescriptor(
            description=field.description + (f" [{unit(field)}]" if unit(field) else ""),  # type: ignore[operator]
            additional_constraints=allowed(field),
            read_only=True,
            dynamic_typing=values[key] == [],
        )
        value = None if values[key] == [] else values[key]  # ROS has no type for an empty list
        node.declare_parameter(key, value, descriptor, ignore_override=True)
    return settings
