"""With unknown rates: act optimally for the posterior means."""

from cbm_gym.training.agents import BayesianBaseline
from cbm_gym.uncertain.planning import BayesianAgent

agent = BayesianBaseline(lambda prior, seed: BayesianAgent(prior, lambda shapes, means: means))
