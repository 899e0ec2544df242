"""With unknown rates: never learn, and follow the optimal policy for the prior's means."""

from cbm_gym import solve
from cbm_gym.training.agents import BayesianBaseline

agent = BayesianBaseline(lambda prior, seed: solve(prior.model).policy)
