"""Wrappers for a vector environment, in any autoreset mode."""

from cbm_gym.wrappers.inputs import VectorConditionObservation as ConditionObservation
from cbm_gym.wrappers.observations import VectorBeliefObservation as BeliefObservation
from cbm_gym.wrappers.observations import VectorEventObservation as EventObservation
from cbm_gym.wrappers.observations import VectorPosteriorObservation as PosteriorObservation
from cbm_gym.wrappers.regret import VectorRecordRegret as RecordRegret
from cbm_gym.wrappers.reward import VectorCentredReward as CentredReward
from cbm_gym.wrappers.reward import VectorSimpleRuleReward as SimpleRuleReward

__all__ = [
    "BeliefObservation",
    "CentredReward",
    "ConditionObservation",
    "EventObservation",
    "PosteriorObservation",
    "RecordRegret",
    "SimpleRuleReward",
]
