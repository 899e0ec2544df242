"""Replace a component in condition 1, at scheduled opportunities only."""

from cbm_gym.policies import simple_plan
from cbm_gym.training.agents import Baseline

agent = Baseline(lambda model: simple_plan(model, scheduled=1))
