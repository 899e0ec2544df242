"""Condition-based maintenance as a Gymnasium environment, scored exactly against its optimum."""

import importlib
from typing import TYPE_CHECKING, Any

import gymnasium

from cbm_gym.io.checks import InputError
from cbm_gym.model.component import Model, Repair
from cbm_gym.model.scenarios import load
from cbm_gym.model.system import Part, System

if TYPE_CHECKING:
    from cbm_gym import paper, sb3, wrappers  # noqa: F401
    from cbm_gym.envs.team import parallel_env  # noqa: F401
    from cbm_gym.logs import fit
    from cbm_gym.model.prior import Prior
    from cbm_gym.policies.asking.recognition import from_torch
    from cbm_gym.policies.belief import BeliefFilter
    from cbm_gym.policies.plan import Plan, ThresholdPolicy, simple_rule
    from cbm_gym.scoring.score import score
    from cbm_gym.scoring.simulate import simulate
    from cbm_gym.scoring.solve import solve
    from cbm_gym.training.agents import Baseline
    from cbm_gym.training.opening import load_policy
    from cbm_gym.training.run import train
    from cbm_gym.training.task import Task

__version__ = "0.1.0"
__all__ = [
    "Baseline",
    "BeliefFilter",
    "InputError",
    "Model",
    "Part",
    "Plan",
    "Prior",
    "Repair",
    "System",
    "Task",
    "ThresholdPolicy",
    "fit",
    "from_torch",
    "load",
    "load_policy",
    "score",
    "simple_rule",
    "simulate",
    "solve",
    "train",
]

# Imported on first use, so that `import cbm_gym` pays for neither numba, SciPy nor torch.
_MODULE_OF = {
    "Baseline": "training.agents",
    "BeliefFilter": "policies.belief",
    "Plan": "policies.plan",
    "Prior": "model.prior",
    "Task": "training.task",
    "ThresholdPolicy": "policies",
    "fit": "logs",
    "from_torch": "policies.asking.recognition",
    "train": "training.run",
    "load_policy": "training.opening",
    "parallel_env": "envs.team",
    "score": "scoring.score",
    "simple_rule": "policies.plan",
    "simulate": "scoring.simulate",
    "solve": "scoring.solve",
}
_PUBLIC_MODULES = ("paper", "sb3", "wrappers")


def __getattr__(name: str) -> Any:
    if name in _PUBLIC_MODULES:
        return importlib.import_module(f"cbm_gym.{name}")
    if name in _MODULE_OF:
        return getattr(importlib.import_module(f"cbm_gym.{_MODULE_OF[name]}"), name)
    raise AttributeError(f"module 'cbm_gym' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "paper", "wrappers", "__version__"]


def _register(env_id: str, single: str, vector: str, **arguments: str) -> None:
    # The environments check the order of calls and every action themselves, and the tests run
    # the full checker, so Gymnasium's two checking wrappers would only add time to each step.
    gymnasium.register(
        env_id,
        entry_point=f"cbm_gym.{single}",
        vector_entry_point=f"cbm_gym.{vector}",
        max_episode_steps=1000,
        order_enforce=False,
        disable_env_checker=True,
        kwargs=arguments,
    )


_register("CBM-v0", "envs.single:CBMEnv", "envs.vector:CBMVectorEnv")
_register("CBMUnknown-v0", "envs.unknown:CBMUnknownEnv", "envs.unknown:CBMUnknownVectorEnv")
_register("CBMSystem-v0", "envs.system:CBMSystemEnv", "envs.system:CBMSystemVectorEnv")
for _name in ("sharp", "paper", "rare-failures", "five-conditions", "repair", "noisy-sensor"):
    _register(
        f"CBM/{_name}-v0",
        "wrappers.ready:ready_env",
        "wrappers.ready:ready_vector_env",
        scenario=_name,
    )
