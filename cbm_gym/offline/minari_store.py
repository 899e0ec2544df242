"""Writing a log as a Minari data set."""

import os
import shutil
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from gymnasium.envs.registration import EnvSpec

from cbm_gym.io.checks import InputError, require_extra, shown, unknown
from cbm_gym.io.progress import announce
from cbm_gym.offline.origin import Origin
from cbm_gym.registration import EPISODE_STEPS

if TYPE_CHECKING:
    from cbm_gym.offline.dataset import Dataset

_METADATA = ("algorithm_name", "author", "author_email", "code_permalink", "description")


def store(data: "Dataset", origin: Origin, dataset_id: str, metadata: dict[str, Any]) -> Any:
    require_extra("offline", "to_minari", "minari", "h5py")
    import minari

    for name in metadata:
        if name not in _METADATA:
            raise unknown("argument", name, _METADATA)
    folder = _free_folder(dataset_id)
    if origin.spec is None:
        announce(
            "Gymnasium cannot make this environment again from a spec, so the data set will have "
            "no recover_environment(). Collect on an id to have it."
        )
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", r"`\w+` is set to None|env_spec is None")
            return minari.create_dataset_from_buffers(
                dataset_id,
                [minari.data_collector.EpisodeBuffer(**each) for each in _episodes(data, origin)],
                env=EnvSpec.from_json(origin.spec) if origin.spec else None,
                observation_space=origin.observation_space,
                action_space=origin.action_space,
                jpeg_encoding=False,
                **{"description": "Simulated play, from cbm_gym.collect"} | metadata,
            )
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)  # Or half a data set would hold the id.
        raise


def _free_folder(dataset_id: str) -> Path:
    from minari.dataset.minari_dataset import parse_dataset_id
    from minari.storage import get_dataset_path

    try:
        parse_dataset_id(dataset_id)
    except (TypeError, ValueError):
        raise InputError(
            f"A Minari id has a name and a version, as in 'cbm/sharp/mine-v0'. {shown(dataset_id)} "
            "is not one."
        ) from None
    root = os.environ.get("MINARI_DATASETS_PATH")
    if root is not None and not os.path.isabs(root):
        raise InputError(f"MINARI_DATASETS_PATH must be an absolute path, not {shown(root)}.")
    folder = get_dataset_path(dataset_id)
    if folder.exists():
        raise InputError(
            f"The id {dataset_id!r} is taken in Minari's store, at {folder}. Give another version, "
            f"or free it with minari.delete_dataset({dataset_id!r})."
        )
    return folder


def _episodes(data: "Dataset", origin: Origin) -> Iterator[dict[str, Any]]:
    """Observations and infos have an entry for the start, as with Minari's own collector."""
    for start in range(0, len(data), EPISODE_STEPS):
        rows = slice(start, start + EPISODE_STEPS)
        rewards = data.rewards[rows]
        last = np.arange(len(rewards)) == len(rewards) - 1
        yield {
            "seed": origin.seed if start == 0 and origin.seed < 2**64 else None,
            "observations": np.concatenate(
                [data.observations[start : start + 1], data.next_observations[rows]]
            ),
            "actions": data.actions[rows].astype(np.int64),
            "rewards": rewards,
            "terminations": np.zeros_like(last),
            "truncations": last,
            "infos": {
                "probability": np.append(1.0, data.probabilities[rows]),
                "cost": np.append(0.0, data.costs[rows]),
                "duration": np.append(0.0, data.durations[rows]),
            },
        }
