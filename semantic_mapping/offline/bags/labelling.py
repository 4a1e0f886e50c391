"""Adding a network's labels to a bag, as if they had been recorded with it."""

import math
from collections.abc import Callable

from semantic_mapping.core.transforms import stamp_of
from semantic_mapping.errors import InputError, SettingsError
from semantic_mapping.ingest.refusals import InputProblems
from semantic_mapping.ingest.topics import ACCEPTED_TYPES, Role, is_named_by_user, topic_list
from semantic_mapping.offline.bags.bag import Bag, Stream
from semantic_mapping.offline.bags.message_types import typestore
from semantic_mapping.offline.inputs import choose_inputs
from semantic_mapping.segmentation.messages import LabelMessages
from semantic_mapping.segmentation.network import Network
from semantic_mapping.segmentation.throttle import Throttle
from semantic_mapping.settings import Settings

_LABEL_ROLES = (Role.CLASSES, Role.INSTANCES, Role.LABEL_INFO, Role.DETECTIONS)
_PREFIX = "/network/"


def add_network(
    bag: Bag, settings: Settings, progress: Callable[[str, int, int], None] | None = None
) -> Settings:
    """Add the topics of `network.model`, if set, to the bag. Returns settings that name them.

    They replace the bag's own labels, except labels of another kind that the user has named. Images
    are labelled as they are read.
    """
    if not settings.network.model:
        if settings.network.classes:
            raise SettingsError(
                "Classes to find are named, but no network. Add --network "
                "google/owlvit-base-patch32."
            )
        return settings
    from semantic_mapping.ingest.decoding.images import read_colour

    unlabelled = _with_topics(settings, {role.value: "" for role in _LABEL_ROLES})
    cameras, rate_hz = _colour_topics(bag, unlabelled), settings.network.rate_hz
    network = Network(settings)
    messages, problems = LabelMessages(network, typestore().types.__getitem__), InputProblems()

    most = math.ceil(bag.duration_s * rate_hz + 1e-9) if rate_hz else math.inf
    count = int(sum(min(bag.counts[topic], most) for topic in cameras))
    step = f"Labelling at {rate_hz:g} Hz" if rate_hz else "Labelling every image"
    show = progress or (lambda step, done, total: None)

    def label(stream: Stream) -> Stream:
        throttle, done = Throttle(rate_hz), 0
        for topic, log_ns, image in stream:
            yield topic, log_ns, image
            if topic in cameras and throttle.passes(image.header.frame_id, stamp_of(image.header)):
                found = {}
                if not (done or network.gives_boxes):
                    found["label_info"] = messages.label_info(image.header)
                with problems.guard(Role.COLOUR):
                    found |= messages.of(network.label(read_colour(image)), image.header)
                done += 1
                show(step, min(done, count), count)
                yield from ((_PREFIX + role, log_ns, message) for role, message in found.items())
        show(step, count, count)

    topics = {
        _PREFIX + role: (kind, 1 if role == "label_info" else count)
        for role, kind in messages.types.items()
    }
    bag.derive(topics, cameras, label)
    kept = {role for role in _LABEL_ROLES if is_named_by_user(role, settings)}
    names = {role.value: "" for role in _LABEL_ROLES if role not in kept}
    return _with_topics(settings, names | {role: _PREFIX + role for role in messages.types})


def _with_topics(settings: Settings, names: dict[str, str]) -> Settings:
    return settings.model_copy(update={"topics": settings.topics.model_copy(update=names)})


def _colour_topics(bag: Bag, settings: Settings) -> list[str]:
    """The colour topics that ingest takes, or else the bag's only camera, as with a LiDAR."""
    chosen = choose_inputs(bag, settings)
    if Role.COLOUR in chosen:
        return topic_list(chosen[Role.COLOUR])
    images = [x for x, kind in bag.topics.items() if kind in ACCEPTED_TYPES[Role.COLOUR]]
    images = sorted(x for x in images if "depth" not in x.lower())
    if len(images) != 1:
        fix = f"Set topics.colour to one of: {', '.join(images)}." if images else "It has none."
        raise InputError(f"The network needs the bag's colour images. {fix}")
    return images
