"""Run folders, and opening a policy from a name or a file."""

import io
import os
from pathlib import Path
from typing import Any

from cbm_gym import files, policy_file, views
from cbm_gym.asking import is_sb3
from cbm_gym.checks import InputError, shown, unknown
from cbm_gym.model import Model
from cbm_gym.scenarios import Scenario, load
from cbm_gym.training.agents import find_agent, installed_agents, is_baseline
from cbm_gym.uncertain.prior import Prior

RUN, POLICY, NETWORK, PLOT = "run.json", "policy.json", "model.zip", "plot.png"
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
        files.write_json(folder / POLICY, policy_file.to_document(run.result.policy))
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
        return _from_folder(path, network) if path.is_dir() else _from_file(path)
    if os.path.exists(f"{path}.zip"):  # SB3's `save` adds the suffix unasked.
        return _from_file(Path(f"{path}.zip"))
    if ":" not in name and name.lower() not in installed:
        if path.suffix or len(path.parts) > 1:
            raise InputError(f"There is no file or folder {path}.")
        raise unknown("policy", name, [*sorted(installed), "a run folder, a file or module:name"])
    found = find_agent(name)
    if is_baseline(found):
        if problem is None:
            raise InputError(f"The baseline {shown(name)} needs a scenario: pass model.")
        return found.policy(problem, seed)
    if ":" not in name:
        raise InputError(f"{name} is a learner. Train it, and give its run folder.")
    return found() if isinstance(found, type) else found


def _is_baseline_name(name: str) -> bool:
    return name in installed_agents() and is_baseline(find_agent(name))


def _from_file(path: Path) -> Any:
    if path.name == RUN:
        return _from_folder(path.parent)
    if path.suffix.lower() != ".zip":
        return policy_file.read(path)
    from cbm_gym.sb3.loading import load_zip

    return load_zip(path)


def _from_folder(folder: Path, prefer_network: bool = False) -> Any:
    if (folder / POLICY).exists() and not (prefer_network and (folder / NETWORK).exists()):
        return policy_file.read(folder / POLICY)
    if not (folder / RUN).exists():
        raise InputError(f"{folder} is not a run folder: it has neither {POLICY} nor {RUN}.")
    run = files.read_json(folder / RUN)
    problem = run.get("problem")
    if not isinstance(problem, dict):
        raise InputError(f"{folder / RUN}: missing field problem.")
    model = load(problem.get("model", problem))
    prior = None
    if "model" in problem:
        prior = Prior(model, problem.get("shape", ()), problem.get("draw_unscheduled_rate", False))
    if not (folder / NETWORK).exists():
        if _is_baseline_name(str(run.get("agent"))):
            return open_policy(run["agent"], prior or model, run.get("seed", 0))
        raise InputError(f"{folder} holds no policy: its agent has memory and is no SB3 model.")
    from cbm_gym.sb3.predicting import Network

    network = _from_file(folder / NETWORK)
    if run.get("view") not in _VIEWS:
        return network
    view = _VIEWS[run["view"]](prior if run["view"] == "posterior" else model)
    return views.ViewAgent(view, Network(network))
