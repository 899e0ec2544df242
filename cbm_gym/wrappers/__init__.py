"""Wrappers for a single environment. `cbm_gym.wrappers.vector` has the same ones for a vector."""

from cbm_gym.wrappers import vector
from cbm_gym.wrappers.inputs import ConditionObservation
from cbm_gym.wrappers.observations import BeliefObservation, EventObservation, PosteriorObservation
from cbm_gym.wrappers.regret import RecordRegret
from cbm_gym.wrappers.reward import CentredReward, SimpleRuleReward

__all__ = [
    "BeliefObservation",
    "CentredReward",
    "ConditionObservation",
    "EventObservation",
    "PosteriorObservation",
    "RecordRegret",
    "SimpleRuleReward",
    "vector",
]
