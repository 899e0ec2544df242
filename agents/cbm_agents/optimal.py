"""The optimal policy: in the paper's model, the analytic threshold policy."""

from cbm_gym import solve
from cbm_gym.training.agents import Baseline

agent = Baseline(lambda model: solve(model).policy)
