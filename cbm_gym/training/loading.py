"""Opening a policy from a name, a file or a folder."""

import inspect
import os
from pathlib import Path
from typing import Any

import numpy as np

from cbm_gym.core.agent import AnyAgent
from cbm_gym.core.encoder import EncodedAgent
from cbm_gym.io import files
from cbm_gym.io.checks import InputError, MissingExtra, shown, unknown
from cbm_gym.io.progress import announce
from cbm_gym.model.compatibility import lacks, noun_of
from cbm_gym.model.prior import Prior
from cbm_gym.model.scenarios import Scenario, load
from cbm_gym.model.system import AnyModel
from cbm_gym.problems import problem_of, read_policy
from cbm_gym.training.agents import (
    Baseline,
    find_agent,
    installed_agents,
    is_baseline,
    is_learner,
    registered_name,
)
from cbm_gym.training.run_folder import NETWORK, POLICY, RUN, WHAT_IS_SAVED


def load_policy(
    source: str | os.PathLike[str],
    model: Scenario | None = None,
    *,
    normalizer: str | os.PathLike[str] | None = None,
) -> AnyAgent:
    """A policy or online agent, ready for `score` or `simulate`.

    Args:
        source: A baseline's name, a run folder (ours or rl-zoo3's), a policy file, an SB3 zip or
            `module:name`. A zip and its statistics hold pickles: open only those that you trust.
        model: The scenario, which only a baseline needs.
        normalizer: The `VecNormalize` file of an SB3 zip, if it does not lie beside it.
    """
    return open_policy(source, None if model is None else load(model), 0, False, normalizer)


def open_policy(
    source: str | os.PathLike[str],
    problem: AnyModel | Prior | None,
    seed: int,
    network: bool = False,
    normalizer: str | os.PathLike[str] | None = None,
) -> AnyAgent:
    """`network` prefers a run's SB3 model to its switch points."""
    name = os.fspath(source)
    path = Path(source).expanduser()
    zip_file = _zip_of(path)
    if zip_file and not (isinstance(source, str) and _is_baseline_name(name)):
        return _from_zip(zip_file, None if normalizer is None else Path(normalizer).expanduser())
    if normalizer is not None:
        raise InputError(f"--normalizer goes with an SB3 zip, and {shown(name)} is not one.")
    if os.path.exists(path) and not (isinstance(source, str) and _is_baseline_name(name)):
        folder = path.parent if path.name == RUN else path
        return _from_folder(folder, problem, network) if folder.is_dir() else _from_file(path)
    installed = installed_agents()
    if ":" not in name and registered_name(name) not in installed:
        if path.suffix or len(path.parts) > 1:
            raise InputError(f"There is no file or folder {path}.")
        raise unknown("policy", name, [*sorted(installed), "a run folder, a file or module:name"])
    found = find_agent(name)
    if is_baseline(found):
        if problem is None:
            raise InputError(f"The baseline {shown(name)} needs a scenario: pass model.")
        if name == "optimal" and problem_of(problem).known.model != problem:
            announce("optimal is given only the prior's means. The Bayes optimum is bayes-optimal.")
        return found.policy(problem, seed)
    if is_learner(name):
        raise InputError(f"{name} is a learner. Run cbm-gym train, and give its run folder.")
    if not isinstance(found, type):
        return found
    try:
        inspect.signature(found).bind()
    except (TypeError, ValueError):
        raise InputError(
            f"The class {name} needs arguments. Make an instance in its module, and name that."
        ) from None
    return found()


def learner_or_finished(name: str) -> str | Baseline:
    """For unknown rates, where `train` also rates whatever `load_policy` opens."""
    if is_learner(name):
        return name
    return Baseline(lambda prior, seed: open_policy(name, prior, seed), unknown_rates=True)


def _is_baseline_name(name: str) -> bool:
    try:
        return name in installed_agents() and is_baseline(find_agent(name))
    except MissingExtra:  # Only learners need one.
        return False


def _from_file(path: Path) -> AnyAgent:
    if path.suffix.lower() == ".py":
        raise InputError(f"Name the policy inside {path.name} too, as in {path.stem}:policy.")
    return read_policy(path)


def _zip_of(path: Path) -> Path | None:
    """The SB3 model that a path means, if it means one."""
    if not os.path.exists(path):
        # SB3's `save` adds the suffix unasked.
        return Path(f"{path}.zip") if os.path.exists(f"{path}.zip") else None
    if path.is_dir():
        # rl-zoo3 names the final model after the folder of its settings.
        finals = (Path(f"{config.parent}.zip") for config in path.glob("*/config.yml"))
        return next((final for final in finals if final.exists()), None)
    return path if path.suffix.lower() == ".zip" else None


def _from_zip(path: Path, normaliser: Path | None = None) -> Any:
    from cbm_gym.sb3.loading import load_zip  # It loads torch.

    return load_zip(path, normaliser)


def _from_folder(folder: Path, wanted: AnyModel | Prior | None, prefer_network: bool) -> AnyAgent:
    if (folder / POLICY).exists() and not (prefer_network and (folder / NETWORK).exists()):
        return read_policy(folder / POLICY)
    if not (folder / RUN).exists():
        raise InputError(f"{folder} is not a run folder: it has neither {POLICY} nor {RUN}.")
    run = files.read_json(folder / RUN)
    if not isinstance(run.get("problem"), dict):
        raise InputError(f"{folder / RUN}: missing field problem.")
    trained_on = problem_of(run["problem"])
    if wanted is not None:
        _check_fit(folder, trained_on.known.model, problem_of(wanted).known.model)
    if not (folder / NETWORK).exists():
        if _is_baseline_name(str(run.get("agent"))):
            return open_policy(run["agent"], trained_on.model, run.get("seed", 0))
        raise InputError(f"{folder} holds no policy: {WHAT_IS_SAVED}.")
    from cbm_gym.scoring.adapters.sb3 import Network  # It loads torch.

    network = _from_zip(folder / NETWORK)
    make_encoder = trained_on.history_encoders().get(str(run.get("view")))
    if make_encoder is None:
        return network
    normalise = getattr(network.get_vec_normalize_env(), "normalize_obs", np.asarray)
    return EncodedAgent(make_encoder(), Network(network, normalise))


def _check_fit(folder: Path, trained_on: AnyModel, wanted: AnyModel) -> None:
    if noun_of(trained_on) != noun_of(wanted):
        raise InputError(
            f"The agent in {folder} is for {noun_of(trained_on)}, and not {noun_of(wanted)}."
        )
    if need := lacks(wanted, trained_on):
        raise InputError(
            f"The agent in {folder} needs a scenario with {need}, as it was trained on."
        )
