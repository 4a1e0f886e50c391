"""A camera's recording at twice its size and uncompressed, as a driver would publish it."""

import numpy as np
from rosbags.rosbag2 import Writer

from semantic_mapping.ingest.decoding.images import read_colour, read_image
from semantic_mapping.ingest.topics import Role
from semantic_mapping.offline.bags.bag import Bag
from semantic_mapping.offline.bags.message_types import typestore


def doubled(topic, message):
    if topic.endswith(("/compressed", "/compressedDepth")):
        pixels = read_image(message, Role.DEPTH) if "depth" in topic else read_colour(message)
        pixels = pixels.repeat(2, 0).repeat(2, 1)
        encoding = "rgb8" if pixels.ndim == 3 else "16UC1" if pixels.itemsize == 2 else "32FC1"
        fields = *pixels.shape[:2], encoding, 0, pixels[0].nbytes, pixels.ravel().view(np.uint8)
        image = typestore().types["sensor_msgs/msg/Image"](message.header, *fields)
        return topic.rpartition("/")[0], image
    if topic.endswith("camera_info"):
        message.width, message.height = 2 * message.width, 2 * message.height
        scale = np.array([[2, 0, 0.5], [0, 2, 0.5], [0, 0, 1]])
        message.k, message.p = ((scale @ x.reshape(3, -1)).ravel() for x in (message.k, message.p))
    for box in (detection.bbox for detection in getattr(message, "detections", ())):
        centre = box.center.position
        centre.x, centre.y = 2 * centre.x, 2 * centre.y
        box.size_x, box.size_y = 2 * box.size_x, 2 * box.size_y
    return topic, message


def enlarge(source, target):
    store, connections = typestore(), {}
    with Bag(source) as bag, Writer(target, version=8) as writer:
        for old_topic, log_ns, old in bag.messages(bag.topics):
            topic, message = doubled(old_topic, old)
            kind = message.__msgtype__
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=store)
            writer.write(connections[topic], log_ns, store.serialize_cdr(message, kind))
    return target
