"""Objects, regions and changes as messages."""

import math
from collections.abc import Iterable

import numpy as np
from geometry_msgs.msg import Point, Vector3
from std_msgs.msg import Header
from vision_msgs.msg import Detection3D, ObjectHypothesisWithPose
from visualization_msgs.msg import Marker, MarkerArray

from semantic_mapping.core.geometry import Array, planar_pose
from semantic_mapping.maps.drawing import Drawing
from semantic_mapping.maps.objects import MapObject
from semantic_mapping.msg import Landmark
from semantic_mapping.nodes.outputs.markers import make_label, make_marker, replacing_all
from semantic_mapping.nodes.outputs.messages import make_poses, xyz

_LINE_M = 0.06


def make_landmark(thing: MapObject, covariance: Array) -> Landmark:
    return Landmark(
        id=thing.id,
        class_name=thing.class_name,
        class_probability=thing.class_probability,
        position=xyz(Point, thing.position),
        covariance=covariance.astype(np.float64).ravel(),
        size=xyz(Vector3, thing.size),
        yaw=thing.yaw,
        persistence=thing.persistence,
    )


def make_detection(header: Header, thing: MapObject, covariance: Array) -> Detection3D:
    (x, y, z), yaw = thing.position, thing.yaw if math.isfinite(thing.yaw) else 0.0
    detection, result = Detection3D(header=header, id=str(thing.id)), ObjectHypothesisWithPose()
    result.hypothesis.class_id, result.hypothesis.score = thing.class_name, thing.class_probability
    detection.bbox.center = result.pose.pose = make_poses(planar_pose(x, y, yaw, z)[None])[0]
    result.pose.covariance = np.pad(covariance.astype(np.float64), (0, 3)).ravel()
    detection.bbox.size, detection.results = xyz(Vector3, thing.size), [result]
    return detection


def drawing_markers(header: Header, drawings: Iterable[Drawing]) -> MarkerArray:
    markers = []
    for each in drawings:
        lines = make_marker(header, each.group, Marker.LINE_LIST, (_LINE_M, 0, 0), each.colour)
        lines.points = [xyz(Point, end) for end in each.segments.reshape(-1, 3)]
        markers += [lines, make_label(header, each.group, each.label_at, each.label)]
    return replacing_all(header, markers)
