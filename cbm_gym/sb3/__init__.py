"""Stable-Baselines3 on the fast path. This is the only part of cbm_gym that needs torch."""

from cbm_gym.io.checks import require_extra

require_extra("train", "Stable-Baselines3 support", "stable_baselines3", "torch")

from cbm_gym.sb3.callback import ExactGapCallback  # noqa: E402
from cbm_gym.sb3.features import ConditionFeatures  # noqa: E402
from cbm_gym.sb3.vec_env import as_vec_env, make_vec_env  # noqa: E402

__all__ = ["ConditionFeatures", "ExactGapCallback", "as_vec_env", "make_vec_env"]
