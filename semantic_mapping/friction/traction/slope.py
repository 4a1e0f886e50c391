"""What the accelerometer reads when the robot does not accelerate: slope and bias."""

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.friction.traction.signals import GRAVITY_MPS2, STEP_S, Motion

_LEVEL_MPS2 = 0.5  # a first offset under 3 degrees is taken for bias, and a larger one for slope
_PRIOR = np.square([0.1, 0.3, 0.01])  # slope and bias in m/s^2, the gyroscope's bias in rad/s
_WANDER = np.square([0.02, 0.002, 1e-4])  # in a second
_NOISE_MPS2 = 0.05
_SKID_M = 0.5  # a turning robot's centre of rotation may lie this far from its origin


class SlopeFilter:
    """A Kalman filter of gravity's part s in the specific force, and of both sensors' biases.

    s' = -i w_z s + i g (w_xy - b_gyro), and while the wheels grip f = s + b + v' + i v w_z.
    The two differ in use: holding a slope takes friction, and a bias does not.
    """

    def __init__(self) -> None:
        self._state = np.zeros(3, complex)
        self._covariance = np.diag(_PRIOR).astype(complex)
        self._has_offset = False

    def restart(self) -> None:
        """After a gap in the input, the robot may face any way."""
        self._covariance[0, 0] += abs(self._state[0]) ** 2
        self._state[0] = 0

    def apply(self, motion: Motion, recent_demand_mps2: float) -> None:
        """Advance over these steps, and take the bias and the slope out of them, in place.

        `recent_demand_mps2` is the wheels' greatest acceleration about now: the greater it is,
        the less one can tell that they grip.
        """
        slopes = self._predict(motion)
        duration_s = len(motion) * STEP_S
        speed, turn = motion.speed_mps, motion.turn_radps
        demand = (speed[-1] - speed[0]) / duration_s + 1j * (speed * turn).mean()
        offsets = motion.force_mps2 - slopes - self._state[1]
        doubt = recent_demand_mps2 + abs(demand) + _SKID_M * (turn**2).mean()
        noise = _NOISE_MPS2**2 + offsets.var() * 0.1 / duration_s + (3 * doubt) ** 2
        slopes += self._correct(offsets.mean() - demand, noise)
        motion.force_mps2 -= self._state[1]
        motion.acceleration_mps2 = motion.force_mps2 - slopes

    def _predict(self, motion: Motion) -> Array:
        heading = np.exp(1j * STEP_S * motion.turn_radps.cumsum())
        gain = 1j * GRAVITY_MPS2 * STEP_S * heading
        tilted = (gain * (motion.tilt_radps - self._state[2])).cumsum()
        slopes = (self._state[0] + tilted) / heading
        transition = np.eye(3, dtype=complex)
        transition[0] = np.array([1, 0, -gain.sum()]) / heading[-1]
        self._state[0] = slopes[-1]
        self._covariance = transition @ self._covariance @ transition.conj().T
        self._covariance += np.diag(_WANDER) * len(motion) * STEP_S
        return slopes

    def _correct(self, error: complex, noise: float) -> complex:
        """Returns the change to the slope."""
        if not self._has_offset and abs(error) ** 2 > max(_LEVEL_MPS2**2, 4 * noise):
            self._covariance[0, 0] += 4 * abs(error) ** 2
        self._has_offset |= noise < _LEVEL_MPS2**2
        shared = self._covariance[:, 0] + self._covariance[:, 1]
        gain = shared / (shared[0].real + shared[1].real + noise)
        self._state += gain * error
        self._covariance -= np.outer(gain, shared.conj())
        return complex(gain[0] * error)
