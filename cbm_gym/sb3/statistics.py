"""Finding the `VecNormalize` that a saved model was trained behind."""

import itertools
import pickle
import pickletools
import re
from pathlib import Path
from typing import Any

from stable_baselines3.common.vec_env import VecNormalize

from cbm_gym.io import files
from cbm_gym.io.checks import InputError
from cbm_gym.io.progress import announce
from cbm_gym.scoring.adapters.batches import differing

STATISTICS = "vecnormalize.pkl"
ZOO_CONFIG = "*/config.yml"
_CHECKPOINT = re.compile(r"(.+)_(\d+_steps)")
_MAX_BYTES = 64 * 2**20


def attach_statistics(learner: Any, path: Path, given: Path | None) -> None:
    """If none are found, it is scoring that refuses: the user may yet give an environment."""
    file = given or _beside(learner, path)
    if file is None:
        return
    normaliser = _read(file, named_by_user=bool(given))
    if normaliser.observation_space.shape != learner.observation_space.shape:
        raise InputError(f"{file} is for other observations than {path}. Give the model's own.")
    learner._vec_normalize_env = normaliser
    if not given:
        announce(f"Using the statistics in {file}.")


def _beside(learner: Any, path: Path) -> Path | None:
    """Where a run, `CheckpointCallback` or rl-zoo3 puts them; or else a file that fits."""
    if path.with_name("run.json").exists() and path.with_name(STATISTICS).exists():
        return path.with_name(STATISTICS)
    if learner._last_original_obs is None:  # Training behind a VecNormalize sets it.
        return None
    if checkpoint := _CHECKPOINT.fullmatch(path.stem):
        file = path.with_name("{}_vecnormalize_{}.pkl".format(*checkpoint.groups()))
        if file.exists():
            return file
    for config in path.parent.glob(ZOO_CONFIG):
        if config.with_name(STATISTICS).exists():
            return config.with_name(STATISTICS)
    pickles = sorted(path.parent.glob("*.pkl"))
    return next((file for file in pickles if _saved_with(learner, file)), None)


def _saved_with(learner: Any, file: Path) -> bool:
    """Whether it turns its last observation into the model's. Another run's would not."""
    try:
        normaliser = _read(file)
        shown = normaliser.normalize_obs(normaliser.old_obs)
        return not differing(shown, learner._last_obs, 1e-5, 1e-8).any()
    except (InputError, ValueError):
        return False


def _read(file: Path, named_by_user: bool = False) -> VecNormalize:
    data = files.read_bytes(file, _MAX_BYTES)
    try:
        normaliser = pickle.loads(data) if named_by_user or _shows_vec_normalize(data) else None
    except Exception:  # Unpickling can raise anything.
        normaliser = None
    if not isinstance(normaliser, VecNormalize):
        raise InputError(f"{file} is not a file that VecNormalize.save wrote.")
    return normaliser


def _shows_vec_normalize(data: bytes) -> bool:
    """Whether the first thing that the pickle names is that class. This runs none of it."""
    arguments = (argument for _, argument, _ in itertools.islice(pickletools.genops(data), 8))
    names = " ".join(argument for argument in arguments if isinstance(argument, str)).split()
    return names[:2] == [VecNormalize.__module__, VecNormalize.__name__]
