"""Network inputs that keep the conditions apart. Saved models name this class, so it stays here."""

import torch
from gymnasium import spaces
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor

from cbm_gym.io.checks import InputError, shown, whole
from cbm_gym.model.component import MAX_CONDITIONS


class ConditionFeatures(BaseFeaturesExtractor):
    """Gives each condition its own inputs: is it scheduled, is it unscheduled, and the clock.

    As a number, the condition invites a network to treat a worn component like a new one.
    This takes the output of any observation wrapper, or an observation's first three entries.
    """

    def __init__(self, observation_space: spaces.Box, conditions: int):
        conditions = whole("conditions", conditions, 1, MAX_CONDITIONS)
        if not isinstance(observation_space, spaces.Box) or len(observation_space.shape) != 1:
            raise InputError(f"ConditionFeatures needs a flat Box, not {shown(observation_space)}.")
        # A wrapper's first entry is a probability, and a plain observation's is a condition from 1.
        self.plain = observation_space.shape == (3,) or bool(observation_space.low[0] == 1)
        self.conditions = conditions
        extra = 0 if self.plain else observation_space.shape[0] - conditions - 2
        if extra < 0:
            raise InputError(
                f"Observations of {observation_space.shape[0]} entries cannot hold {conditions} "
                "conditions. Give the model's number as conditions."
            )
        super().__init__(observation_space, 3 * conditions + extra)

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        if self.plain:
            levels = torch.arange(1, self.conditions + 1, device=observations.device)
            weights = (observations[:, :1] == levels).float()
            rest = observations[:, 1:3]
        else:
            weights = observations[:, : self.conditions]
            rest = observations[:, self.conditions :]
        unscheduled = rest[:, :1]
        fraction = rest[:, 1:2]
        when = 1 - unscheduled, unscheduled, unscheduled * (4 * fraction - 2)
        return torch.cat([*(weights * column for column in when), rest[:, 2:]], dim=1)
