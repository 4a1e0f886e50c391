"""Whether two landmarks' voxels show one object."""

import math

from semantic_mapping.landmarks.landmark import COVISIBLE_SHARE, Landmark
from semantic_mapping.landmarks.objects.body import Body
from semantic_mapping.landmarks.objects.overlap import radius_m

_MOST_DRIFT_M = 0.1  # copies that lie farther apart are for a loop closure to merge
# The share of one's voxels on the other's that makes two landmarks of a class one object, if they
# were detected together never, seldom or often.
_NEVER, _SELDOM, _OFTEN = 0.05, 0.3, 0.7
_OTHER_CLASS, _OTHER_CLASS_TOGETHER = 0.5, 0.5  # of each on the other; of the frames, at most
_SPACING = 0.8  # of a class's least width: the centres of two such things lie farther apart


def are_one(
    a: Landmark, b: Landmark, bodies: tuple[Body, Body], drift_m: float, width_m: float
) -> bool:
    """The bodies lie in one frame. `width_m` is that of the footprint of `a`'s class, or 0."""
    (ours, theirs), together = bodies, a.covisible.get(b, 0) / min(a.count, b.count)
    is_same_class = a.votes.argmax() == b.votes.argmax()
    if (a.frozen and b.frozen) or (not is_same_class and together >= _OTHER_CLASS_TOGETHER):
        return False
    # Overlapping 2D boxes cut one object into parts, in the same frames.
    if (
        is_same_class
        and ours.is_boxed
        and math.dist(ours.middle, theirs.middle) < _SPACING * width_m
    ):
        return True
    reach_m = radius_m(ours, theirs) + min(drift_m, _MOST_DRIFT_M)
    shares = ours.share_near(theirs.sample, reach_m), theirs.share_near(ours.sample, reach_m)
    if not is_same_class:
        return min(shares) > _OTHER_CLASS
    # Only masks show reliably that two things touch, and a saved map keeps no covisibility.
    if not (together or a.frozen or b.frozen or ours.is_boxed):
        return max(shares) > _NEVER
    return max(shares) > (_SELDOM if together < COVISIBLE_SHARE else _OFTEN)
