"""Never act: run every component to failure."""

from cbm_gym.policies import simple_plan
from cbm_gym.training.agents import Baseline

agent = Baseline(simple_plan)
