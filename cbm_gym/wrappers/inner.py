"""What wrappers read from the environment inside them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cbm_gym.io.checks import InputError


def inner(env: Any, name: str, wanted: str = "a cbm-gym environment") -> Any:
    """An attribute of the unwrapped environment, or of the members of Gymnasium's own vector."""
    env = env.unwrapped
    try:
        return env.get_attr(name)[0] if hasattr(env, "get_attr") else getattr(env, name)
    except AttributeError:
        raise InputError(f"This wrapper needs {wanted} inside it, not {env}.") from None


def stepped(info: Mapping[str, Any], key: str) -> np.ndarray:
    """A figure of the step just taken. A same-step reset moves it to `final_info`."""
    if "final_info" in info:
        return np.where(info["_final_info"], info["final_info"][key], info[key])
    return info[key]
