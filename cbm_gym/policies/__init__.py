"""Switch points and their file, any kind of agent behind two protocols, and views."""

# Pickles name these classes here.
from cbm_gym.policies.plan import Plan, ThresholdPolicy

__all__ = ["Plan", "ThresholdPolicy"]
