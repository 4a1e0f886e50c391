"""A network's labels as the standard messages that ingest takes, for rclpy and rosbags alike."""

import array
from collections.abc import Callable
from typing import Any

import numpy as np

from semantic_mapping.core.datatypes import Box2D
from semantic_mapping.core.geometry import Array
from semantic_mapping.segmentation.network import Labels, Network

_IMAGE = "sensor_msgs/msg/Image"


class LabelMessages:
    """Builds messages, keyed by their setting under `topics`. `class_of` looks up a type."""

    def __init__(self, network: Network, class_of: Callable[[str], Any]) -> None:
        self._names, self._class_of = network.names, class_of
        self.types = {"detections": "vision_msgs/msg/Detection2DArray"}
        if not network.gives_boxes:
            self.types = {"label_info": "vision_msgs/msg/LabelInfo", "classes": _IMAGE}
        if network.gives_instances:
            self.types["instances"] = _IMAGE

    def label_info(self, header: Any) -> Any:
        classes = [
            self._new("vision_msgs/VisionClass", class_id=key, class_name=name)
            for key, name in self._names.items()
        ]
        return self._new("vision_msgs/LabelInfo", header=header, class_map=classes, threshold=0.0)

    def of(self, labels: Labels, header: Any) -> dict[str, Any]:
        """`header` is that of the colour image."""
        if labels.boxes is not None:
            found = [self._detection(box, header) for box in labels.boxes]
            kind = "vision_msgs/Detection2DArray"
            return {"detections": self._new(kind, header=header, detections=found)}
        images = {"classes": labels.class_ids, "instances": labels.instance_ids}
        return {role: self._image(ids, header) for role, ids in images.items() if ids is not None}

    def _new(self, kind: str, **fields: Any) -> Any:
        return self._class_of(kind.replace("/", "/msg/"))(**fields)

    def _image(self, ids: Array, header: Any) -> Any:
        height, width = ids.shape
        data = array.array("B", ids.astype("<u2").tobytes())
        form = {"encoding": "mono16", "is_bigendian": 0, "step": 2 * width, "data": data}
        return self._new("sensor_msgs/Image", header=header, height=height, width=width, **form)

    def _detection(self, box: Box2D, header: Any) -> Any:
        new = self._new
        origin = new(
            "geometry_msgs/Pose",
            position=new("geometry_msgs/Point", x=0.0, y=0.0, z=0.0),
            orientation=new("geometry_msgs/Quaternion", x=0.0, y=0.0, z=0.0, w=1.0),
        )
        results = [
            new(
                "vision_msgs/ObjectHypothesisWithPose",
                hypothesis=new("vision_msgs/ObjectHypothesis", class_id=name, score=score),
                pose=new("geometry_msgs/PoseWithCovariance", pose=origin, covariance=np.zeros(36)),
            )
            for name, score in sorted(box.scores.items(), key=lambda pair: -pair[1])
        ]
        x, y = (box.left + box.right) / 2, (box.top + box.bottom) / 2
        centre = new("vision_msgs/Pose2D", position=new("vision_msgs/Point2D", x=x, y=y), theta=0.0)
        size = {"size_x": box.right - box.left, "size_y": box.bottom - box.top}
        bbox = new("vision_msgs/BoundingBox2D", center=centre, **size)
        return new("vision_msgs/Detection2D", header=header, results=results, bbox=bbox, id="")
