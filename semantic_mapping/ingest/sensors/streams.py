"""Which camera a message comes from, by its frame and its topic."""

from typing import Any, NamedTuple

from semantic_mapping.core.transforms import frame_name
from semantic_mapping.ingest.topics import Role, shared_namespaces

_MOST_INFOS = 64


class Stream(NamedTuple):
    """One sensor's messages of one kind. Sensors that share a topic differ in their frame."""

    role: Role
    topic: str
    frame: str

    @classmethod
    def of(cls, role: Role, topic: str, message: Any) -> "Stream":
        return cls(role, topic, frame_name(message.header.frame_id))

    def affinity(self, other: "Stream") -> tuple[bool, int]:
        """A sort key that is higher the likelier it is that both streams are one camera's."""
        return self.frame == other.frame, shared_namespaces(self.topic, other.topic)


class CameraInfos:
    """The latest CameraInfo of each camera."""

    def __init__(self) -> None:
        self._latest: dict[Stream, Any] = {}
        self.cameras: set[str] = set()  # the frames of the depth cameras

    def add(self, stream: Stream, message: Any) -> None:
        self._latest.pop(stream, None)
        self._latest[stream] = message
        if len(self._latest) > _MOST_INFOS:
            del self._latest[next(iter(self._latest))]

    def of_frame(self, frame: str) -> Any | None:
        return next((self._latest[x] for x in reversed(self._latest) if x.frame == frame), None)

    def of(self, images: Stream) -> Any | None:
        """The CameraInfo that best matches these images, never another depth camera's."""
        others = self.cameras - {images.frame}
        fitting = [info for info in reversed(self._latest) if info.frame not in others]
        return self._latest[max(fitting, key=images.affinity)] if fitting else None
