"""Settings as ROS parameters."""

from collections.abc import Collection

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node

from semantic_mapping.settings import Settings, load_settings
from semantic_mapping.settings.loading import as_parameters, declarations
from semantic_mapping.settings.reference import allowed, unit


def declare_settings(node: Node, not_settings: Collection[str]) -> Settings:
    """Check what the node was given, then declare every setting, read-only and described.

    The node must have declared its overrides automatically: rclpy shows unknown keys in no other
    way, and its own type check would refuse 8 where 8.0 is expected.
    """
    given = {key: item.value for key, item in node.get_parameters_by_prefix("").items()}
    settings = load_settings(overrides={k: v for k, v in given.items() if k not in not_settings})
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
