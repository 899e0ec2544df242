"""Opening a Stable-Baselines3 zip whose algorithm is not known."""

import json
import zipfile
from pathlib import Path
from typing import Any

from stable_baselines3 import DQN, PPO

from cbm_gym.io.checks import InputError, require_extra


def load_zip(path: Path) -> Any:
    """This unpickles, as SB3's own `load` does, so it is only for files that the user trusts."""
    try:
        with zipfile.ZipFile(path) as archive:
            fields = json.loads(archive.read("data"))
        module = fields["policy_class"]["__module__"]
    except (OSError, zipfile.BadZipFile, KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} is not a saved Stable-Baselines3 model: {error}") from None
    # A2C shares PPO's policy, which is all that predicting needs.
    algorithm: Any = DQN if "exploration_rate" in fields else PPO
    if "_last_lstm_states" in fields or module.startswith("sb3_contrib"):
        require_extra("train", "This model", "sb3_contrib")
        from sb3_contrib import QRDQN, RecurrentPPO

        recurrent = "_last_lstm_states" in fields
        algorithm = RecurrentPPO if recurrent else QRDQN if algorithm is DQN else algorithm
    try:
        return algorithm.load(path, device="cpu")
    except Exception as error:  # Unpickling can raise anything.
        raise InputError(
            f"{path} does not load as {algorithm.__name__}: {error}. Load it in Python, and "
            "pass it to cbm_gym.score."
        ) from None
