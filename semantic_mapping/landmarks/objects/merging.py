"""Whether two landmarks' voxels show one object."""

from semantic_mapping.landmarks.landmark import COVISIBLE_SHARE, Landmark
from semantic_mapping.landmarks.objects.body import Body
from semantic_mapping.landmarks.objects.overlap import radius_m

_MOST_DRIFT_M = 0.1  # copies that lie farther apart are for a loop closure to merge


def are_one(a: Landmark, b: Landmark, ours: Body, theirs: Body, drift_m: float) -> bool:
    """The bodies are those of `a` and `b`, in one frame."""
    together = a.covisible.get(b, 0) / min(a.count, b.count)
    is_same_class = a.votes.argmax() == b.votes.argmax()
    if not is_same_class and together >= 0.5:
        return False
    reach_m = radius_m(ours, theirs) + min(drift_m, _MOST_DRIFT_M)
    shares = ours.share_near(theirs.sample, reach_m), theirs.share_near(ours.sample, reach_m)
    if not is_same_class:
        return min(shares) > 0.6
    return max(shares) > (0.05 if not together else 0.2 if together < COVISIBLE_SHARE else 0.7)
