"""Run folders, and opening a policy from a name or a file."""

import inspect
import io
import os
from pathlib import Path
from typing import Any

from cbm_gym.io import files
from cbm_gym.io.checks import InputError, MissingExtra, shown, unknown
from cbm_gym.model.component import Model
from cbm_gym.model.prior import Prior
from cbm_gym.model.scenarios import Scenario, load
from cbm_gym.policies import plan_file, views
from cbm_gym.policies.recognition import is_sb3
from cbm_gym.training.agents import (
    find_agent,
    installed_agents,
    is_baseline,
    is_learner,
    registered_name,
)

RUN, POLICY, NETWORK, PLOT = "run.json", "policy.json", "model.zip", "plot.png"
WHAT_IS_SAVED = "only SB3 models, and memoryless policies for known rates, can be saved"
_VIEWS: dict[str, Any] = {
    "belief": views.BeliefView,
    "events": views.EventView,
    "posterior": views.PosteriorView,
}


def save_run(run: Any, folder: Path) -> None:
    """`run.json` goes last, so a folder that has it is whole."""
    policy, view = run.policy, None
    if isinstance(policy, views.ViewAgent):
        view = next((name for name, kind in _VIEWS.items() if type(policy.view) is kind), None)
        policy = getattr(policy.choose, "learner", None)
    if hasattr(run.result, "policy"):
        files.write_json(folder / POLICY, plan_file.to_document(run.result.policy))
    if is_sb3(policy) and hasattr(policy, "learn"):
        archive = io.BytesIO()
        policy.save(archive)
        files.write(folder / NETWORK, archive.getvalue())
    files.write_json(folder / RUN, {**files.plain(run), "view": view})


def load_policy(source: str | os.PathLike[str], model: Scenario | None = None) -> Any:
    """A policy or online agent, ready for `score` or `simulate`.

    Args:
        source: A baseline's name, a run folder, a policy file, an SB3 zip or `module:name`.
            An SB3 zip, and the run folder of an agent with memory, hold pickles: open only
            those that you trust.
        model: The scenario, which only a baseline needs.
    """
    return open_policy(source, None if model is None else load(model), seed=0)


def open_policy(
    source: str | os.PathLike[str], problem: Model | Prior | None, seed: int, network: bool = False
) -> Any:
    """`network` prefers a run's SB3 model to its switch points."""
    name, path = os.fspath(source), Path(source).expanduser()
    installed = installed_agents()
    if os.path.exists(path) and not (isinstance(source, str) and _is_baseline_name(name)):
        folder = path.parent if path.name == RUN else path
        return _from_folder(folder, problem, network) if folder.is_dir() else _from_file(path)
    if os.path.exists(f"{path}.zip"):  # SB3's `save` adds the suffix unasked.
        return _from_file(Path(f"{path}.zip"))
    if ":" not in name and registered_name(name) not in installed:
        if path.suffix or len(path.parts) > 1:
            raise InputError(f"There is no file or folder {path}.")
        raise unknown("policy", name, [*sorted(installed), "a run folder, a file or module:name"])
    found = find_agent(name)
    if is_baseline(found):
        if problem is None:
            raise InputError(f"The baseline {shown(name)} needs a scenario: pass model.")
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


def _is_baseline_name(name: str) -> bool:
    try:
        return name in installed_agents() and is_baseline(find_agent(name))
    except MissingExtra:  # Only learners need one.
        return False


def _from_file(path: Path) -> Any:
    if path.suffix.lower() == ".py":
        raise InputError(f"Name the policy inside {path.name} too, as in {path.stem}:policy.")
    if path.suffix.lower() != ".zip":
        return plan_file.read(path)
    from cbm_gym.sb3.loading import load_zip

    return load_zip(path)


def _from_folder(folder: Path, wanted: Model | Prior | None, prefer_network: bool) -> Any:
    if (folder / POLICY).exists() and not (prefer_network and (folder / NETWORK).exists()):
        return plan_file.read(folder / POLICY)
    if not (folder / RUN).exists():
        raise InputError(f"{folder} is not a run folder: it has neither {POLICY} nor {RUN}.")
    run = files.read_json(folder / RUN)
    problem = run.get("problem")
    if not isinstance(problem, dict):
        raise InputError(f"{folder / RUN}: missing field problem.")
    model = load(problem.get("model", problem))
    if wanted is not None:
        _check_fit(folder, model, wanted.model if isinstance(wanted, Prior) else wanted)
    prior = None
    if "model" in problem:
        prior = Prior(model, problem.get("shape", ()), problem.get("draw_unscheduled_rate", False))
    if not (folder / NETWORK).exists():
        if _is_baseline_name(str(run.get("agent"))):
            return open_policy(run["agent"], prior or model, run.get("seed", 0))
        raise InputError(f"{folder} holds no policy: {WHAT_IS_SAVED}.")
    from cbm_gym.policies.networks import Network

    network = _from_file(folder / NETWORK)
    if run.get("view") not in _VIEWS:
        return network
    view = _VIEWS[run["view"]](prior if run["view"] == "posterior" else model)
    return views.ViewAgent(view, Network(network, deterministic=not prefer_network))


def _check_fit(folder: Path, made_for: Model, model: Model) -> None:
    if made_for.conditions != model.conditions:
        need = f"{made_for.conditions} conditions"
    elif made_for.repair and not model.repair:
        need = "a repair"
    elif made_for.sensor and not model.sensor:
        need = "a sensor"
    else:
        return
    raise InputError(f"The agent in {folder} needs a scenario with {need}, as it was trained on.")
