"""Opening a Stable-Baselines3 zip whose algorithm is not known."""

import importlib.util
import json
import re
import zipfile
from pathlib import Path
from typing import Any

from stable_baselines3 import A2C, DQN, PPO, SAC, TD3
from stable_baselines3.common.save_util import json_to_data

from cbm_gym.io import files
from cbm_gym.io.checks import InputError
from cbm_gym.sb3.statistics import ZOO_CONFIG, attach_statistics

# Algorithms that share a policy are told apart by a setting that only one of them has.
_OWN_SETTINGS = {"PPO": "clip_range", "TRPO": "cg_max_steps", "A2C": "normalize_advantage"}


def load_zip(path: Path, normaliser: Path | None = None) -> Any:
    """With the statistics that it needs, if they are given or lie beside it.

    This unpickles, as SB3's own `load` does, so it is only for files that the user trusts.
    """
    _refuse_recorded_wrappers(path)
    learner = _load(path)
    attach_statistics(learner, path, normaliser)
    return learner


def _refuse_recorded_wrappers(path: Path) -> None:
    """A wrapper of actions leaves no trace in a zip, but our runs and rl-zoo3's note it."""
    run = path.with_name("run.json")
    names: list[str] = []
    if run.exists():
        names = files.read_json(run).get("unsaved_wrappers") or []
    for config in path.parent.glob(ZOO_CONFIG):
        text = files.decode(files.read_bytes(config, files.MAX_JSON_BYTES))
        # Settings are the items of a dumped OrderedDict, so a value is indented further than a key.
        for entry in re.findall(r"env_wrapper\n((?:    .*\n?)+)", text):
            names += re.findall(
                r"^[ -]*(?!cbm_gym\.)([A-Za-z_]\w*(?:\.\w+)+):?(?: |$)", entry, re.M
            )
    if names:
        raise InputError(
            f"{path} was trained behind {', '.join(names)}, which it does not hold. Load it in "
            "Python, and give cbm_gym.score an environment with the same wrappers."
        )


def _load(path: Path) -> Any:
    try:
        with zipfile.ZipFile(path) as archive:
            fields = json.loads(archive.read("data"))
        policy = json_to_data(json.dumps({"policy_class": fields["policy_class"]}))["policy_class"]
    except Exception as error:  # Unpickling can raise anything.
        raise InputError(f"{path} is not a saved Stable-Baselines3 model: {error}") from None
    algorithm = _algorithm_of(policy, fields)
    try:
        return algorithm.load(path, device="cpu")
    except Exception as error:
        raise InputError(
            f"{path} does not load as {algorithm.__name__}: {error}. Load it in Python, and "
            "pass it to cbm_gym.score."
        ) from None


def _algorithm_of(policy: type, fields: dict[str, Any]) -> Any:
    """The one whose own policy is the nearest ancestor of this one."""
    algorithms: list[Any] = [PPO, DQN, SAC, TD3]
    if contrib := importlib.util.find_spec("sb3_contrib") and importlib.import_module(
        "sb3_contrib"
    ):
        algorithms += [getattr(contrib, name) for name in contrib.__all__]
    fitting = [
        algorithm
        for ancestor in policy.__mro__
        for algorithm in [*algorithms, A2C]
        if ancestor in algorithm.policy_aliases.values()
        and _OWN_SETTINGS.get(algorithm.__name__, "policy_class") in fields
    ]
    return fitting[0] if fitting else PPO
