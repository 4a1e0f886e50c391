"""The constants of BPDA-GMM, and switches for comparing it with its parts and its peers."""

from dataclasses import dataclass
from typing import Literal

GATE = 16.27  # chi-squared with 3 degrees of freedom, at 0.999
MAX_VARIANCE_RATIO = 4.0  # landmark over detection variance; above it, association is deferred
MATURE_COUNT = 1.5  # n >= 2 of eq. 21; two sightings weigh a little less than 2


@dataclass(frozen=True)
class Method:
    """How detections are associated. The product uses the defaults; experiments change them."""

    em_iterations: int = 1  # I of Algorithm 1
    concentration: float = 0.5  # alpha_0 of eq. 4
    concentration_decay: float = 0.001  # lambda of eq. 5
    count_cap: float = 5.0  # caps n_j in eq. 8; 1 switches the Dirichlet-process prior off
    tempering: float = 0.3  # alpha of eq. 11
    ambiguous_below: float = 0.8  # tau of eq. 10
    runner_up_ratio: float = 0.3  # rho of eq. 10
    birth_above: float = 0.5  # theta_new
    classes: Literal["confusion", "hard", "ignored"] = "confusion"
    soft: bool = True  # if not, each detection goes wholly to its likeliest landmark
    exclusive: bool = True  # mutual exclusion: a landmark takes one detection of a frame
    predictive: bool = True  # the gate and the likelihood include the pose's uncertainty
    deferred: bool = True  # after drift, old landmarks are matched jointly, by a loop closure
    voxels: bool = True  # a landmark's voxels take part in association and merging
    merge_distance_m: float = 0.0  # eq. 17 by distance alone


PAPER = Method(
    em_iterations=3,  # the paper gives no value
    count_cap=float("inf"),
    classes="hard",
    exclusive=False,
    predictive=False,
    deferred=False,
    voxels=False,
    merge_distance_m=1.5,
)
"""The paper's front end. docs/methods/landmarks.md lists what still differs."""

FRONT_ENDS = {"default": Method(), "paper": PAPER}
