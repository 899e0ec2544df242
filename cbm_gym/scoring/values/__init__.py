"""`values`: a policy's exact value functions, and how far a critic is from them."""

from cbm_gym.scoring.values.truth import values

__all__ = ["values"]
