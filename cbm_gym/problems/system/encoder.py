"""A system's observation as inputs for a network."""

import numpy as np
from gymnasium import spaces

from cbm_gym.model.system import System, each_component


class SystemInputs:
    """A one-hot vector of each component's condition. Then whether the opportunity is unscheduled,
    and if so the residual time over the period, rescaled to run from -2 to 2.
    """

    def __init__(self, system: System):
        components = each_component(system)
        new = np.array([part.conditions for part in components])
        sizes = new + 1 - [part.worst_condition for part in components]
        self._offsets = sizes.cumsum() - new - 1
        low, high = np.repeat(np.array([[0], [1]], np.float32), sizes.sum() + 2, axis=1)
        low[-1] = -2
        high[-1] = 2
        self.space = spaces.Box(low, high)

    def __call__(self, observations: np.ndarray) -> np.ndarray:
        rows = np.atleast_2d(observations)
        width = self.space.shape[0]
        inputs = np.zeros((len(rows), width), np.float32)
        ones = rows[:, :-2].astype(int)
        ones += self._offsets + width * np.arange(len(rows))[:, None]
        inputs.reshape(-1)[ones] = 1
        inputs[:, -2] = rows[:, -2]
        inputs[:, -1] = rows[:, -2] * (4 * rows[:, -1] - 2)
        return inputs.reshape(*observations.shape[:-1], width)
