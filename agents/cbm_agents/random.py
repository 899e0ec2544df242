"""Take every action with the same chance."""

import numpy as np

from cbm_gym import Model
from cbm_gym.policies import Plan
from cbm_gym.training.agents import Baseline


@Baseline
def agent(model: Model) -> Plan:
    chances = np.full((model.conditions, model.actions), 1 / model.actions)
    return Plan([0, 1], chances[None], chances)
