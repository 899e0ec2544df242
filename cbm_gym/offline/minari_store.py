"""Writing a log as a Minari data set."""

import itertools
import os
import shutil
import warnings
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING, Any

import numpy as np
from gymnasium.envs.registration import EnvSpec

from cbm_gym.io.checks import InputError, require_extra, shown, unknown
from cbm_gym.io.progress import announce
from cbm_gym.offline.origin import Origin
from cbm_gym.registration import EPISODE_STEPS
from cbm_gym.scoring.adapters.batches import differing, joined, select

if TYPE_CHECKING:
    from cbm_gym.offline.dataset import Dataset

_METADATA = ("algorithm_name", "author", "author_email", "code_permalink", "description")


def store(data: "Dataset", origin: Origin, dataset_id: str, metadata: dict[str, Any]) -> Any:
    require_extra("offline", "to_minari", "minari", "h5py")
    import minari

    metadata = {name: _checked_metadata(name, value) for name, value in metadata.items()}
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


def _checked_metadata(name: str, value: Any) -> Any:
    if name not in _METADATA:
        raise unknown("argument", name, _METADATA)
    if value is None or isinstance(value, str):
        return value
    takes_several = name.startswith("author")
    are_texts = isinstance(value, set | list | tuple) and all(isinstance(v, str) for v in value)
    if takes_several and are_texts:
        return set(value)
    raise InputError(f"{name} must be text{', or a list' * takes_several}, not {shown(value)}.")


def _free_folder(dataset_id: str) -> Path:
    from minari.dataset.minari_dataset import parse_dataset_id
    from minari.storage import get_dataset_path

    try:
        parse_dataset_id(dataset_id)
    except (TypeError, ValueError):
        raise InputError(
            f"{shown(dataset_id)} is not a Minari id. One has a name and a version, as in "
            "'cbm/sharp/mine-v0'. Its parts hold letters, digits, '-' and '_', and what comes "
            "before the name has two or more."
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
    for outer in PurePosixPath(dataset_id).parents[:-1]:
        if (get_dataset_path(str(outer)) / "data" / "metadata.json").exists():
            raise InputError(
                f"The id {dataset_id!r} lies inside the data set {str(outer)!r}, and would be "
                "deleted with it. Give another namespace."
            )
    return folder


def _episodes(data: "Dataset", origin: Origin) -> Iterator[dict[str, Any]]:
    """Observations and infos have an entry for the start, as with Minari's own collector."""
    for rows in _episode_rows(data):
        first = select(data.observations, slice(rows.start, rows.start + 1))
        terminations = data.terminations[rows]
        is_last = np.arange(rows.start, rows.stop) == rows.stop - 1
        yield {
            "seed": origin.seed if rows.start == 0 and origin.seed < 2**64 else None,
            "observations": joined([first, select(data.next_observations, rows)]),
            "actions": data.actions[rows].astype(np.int64),
            "rewards": data.rewards[rows],
            "terminations": terminations,
            "truncations": is_last & ~terminations,
            "infos": {
                "probability": np.append(1.0, data.probabilities[rows]),
                "cost": np.append(0.0, data.costs[rows]),
                "duration": np.append(0.0, data.durations[rows]),
            },
        }


def _episode_rows(data: "Dataset") -> Iterator[slice]:
    """An episode ends at a reset. A run that never terminates is also cut where an id would be."""
    following = select(data.next_observations, slice(-1))
    resets = data.terminations[:-1].copy()
    if len(resets):
        resets |= differing(following, select(data.observations, slice(1, None)), 0, 0)
    longest = len(data) if data.terminations.any() else EPISODE_STEPS
    edges = [0, *(np.flatnonzero(resets) + 1).tolist(), len(data)]
    for start, stop in itertools.pairwise(edges):
        for first in range(start, stop, longest):
            yield slice(first, min(first + longest, stop))
