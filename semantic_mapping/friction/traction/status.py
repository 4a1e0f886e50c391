"""What the traction estimator has found, or why it has found nothing, in words."""

from semantic_mapping.friction.traction.estimator import TractionEstimator
from semantic_mapping.friction.traction.manoeuvres import LEAST_CHANGE_MPS, Outcome
from semantic_mapping.friction.traction.signals import GRAVITY_MPS2

_NONE = "Friction is not measured from the wheels: "

FUSED = (
    "The odometry already fuses the IMU, so it may hide slides, and it proves no grip. To measure "
    "friction, publish the wheels' joint states (topics.joint_states)."
)
NOT_THE_WHEELS = "The odometry is not the wheels' own: it seems to fuse the IMU or another sensor."


def imu_fault(estimator: TractionEstimator) -> str | None:
    if estimator.compared_s < 3 or abs(estimator.weight_mps2 / GRAVITY_MPS2 - 1) < 0.2:
        return None
    return (
        f"{_NONE}the IMU reads {estimator.weight_mps2:.1f} along the base's z axis, and not "
        f"{GRAVITY_MPS2}. It should give m/s^2 with gravity included, in a frame that TF places."
    )


def status(estimator: TractionEstimator, has_imu: bool, wheel_source: str) -> str:
    if not has_imu:
        return f"{_NONE}there is no IMU (topics.imu)."
    if not wheel_source:
        return f"{_NONE}there is no wheel odometry (topics.odometry, topics.joint_states)."
    if not estimator.compared_s:
        return (
            f"{_NONE}the IMU and {wheel_source} have no stretch of time in common. Both need "
            "stamps of one clock, at 2 Hz or more."
        )
    if fault := imu_fault(estimator):
        return fault
    counts = estimator.outcomes
    slides, grips = counts[Outcome.SLID], counts[Outcome.GRIPPED]
    text = f"Friction from {wheel_source} and the IMU: {slides} slides, {grips} lower bounds."
    if not slides + grips:
        text = (
            f"{_NONE}no slide and no firm grip so far. Gentle driving says nothing of friction; "
            f"it takes a sharp start or stop of {LEAST_CHANGE_MPS} m/s or more, or a fast turn."
        )
    if counts[Outcome.NO_RESPONSE]:
        text += (
            f" Ignored {counts[Outcome.NO_RESPONSE]} demands that the body did not answer (lifted,"
            " stuck, already sliding, or an IMU whose clock or axes are wrong)."
        )
    if counts[Outcome.JOLT]:
        text += f" Ignored {counts[Outcome.JOLT]} with a jolt (a collision, a bump or a lift)."
    return text
