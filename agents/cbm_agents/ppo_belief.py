"""With a sensor: PPO on the exact belief."""

from typing import Any

from cbm_agents import ppo
from cbm_gym import Task
from cbm_gym.wrappers import vector


def agent(task: Task) -> Any:
    return ppo.agent(task, vector.BeliefObservation)
