"""With unknown rates: PPO trained across draws, on a summary of the posterior."""

from typing import Any

from cbm_agents import ppo
from cbm_gym import Task
from cbm_gym.wrappers import vector


def agent(task: Task) -> Any:
    return ppo.agent(task, vector.PosteriorObservation)
