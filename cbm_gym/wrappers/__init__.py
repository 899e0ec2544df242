"""Wrappers for a single environment. `cbm_gym.wrappers.vector` has the same ones for a vector."""

from cbm_gym.wrappers import vector
from cbm_gym.wrappers.observations import BeliefObservation, EventObservation, PosteriorObservation
from cbm_gym.wrappers.regret import RecordRegret
from cbm_gym.wrappers.reward import CentredReward

__all__ = [
    "BeliefObservation",
    "CentredReward",
    "EventObservation",
    "PosteriorObservation",
    "RecordRegret",
    "vector",
]
