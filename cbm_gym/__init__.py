"""Condition-based maintenance as a Gymnasium environment, scored exactly against its optimum."""

import importlib
from typing import TYPE_CHECKING, Any

from cbm_gym import moved, registration  # noqa: F401
from cbm_gym.io.checks import InputError
from cbm_gym.model.component import Model, Repair
from cbm_gym.model.scenarios import load
from cbm_gym.model.system import Part, System

if TYPE_CHECKING:
    from cbm_gym import paper, sb3, wrappers  # noqa: F401
    from cbm_gym.envs.team import parallel_env  # noqa: F401
    from cbm_gym.logs import fit
    from cbm_gym.model.prior import Prior
    from cbm_gym.offline.collect import collect
    from cbm_gym.problems.component.policy import Plan, ThresholdPolicy
    from cbm_gym.problems.component.sensor.belief import BeliefFilter
    from cbm_gym.problems.system.rules.savings_rule import SavingsRule
    from cbm_gym.scoring.adapters.team import from_team
    from cbm_gym.scoring.adapters.wrapped import from_torch
    from cbm_gym.scoring.score import score
    from cbm_gym.scoring.simulate import simulate
    from cbm_gym.scoring.solve import simple_rule, solve
    from cbm_gym.scoring.values import values
    from cbm_gym.training.agents import Baseline
    from cbm_gym.training.loading import load_policy
    from cbm_gym.training.run import train
    from cbm_gym.training.task import Task

__version__ = "0.2.0"
__all__ = [
    "Baseline",
    "BeliefFilter",
    "InputError",
    "Model",
    "Part",
    "Plan",
    "Prior",
    "Repair",
    "SavingsRule",
    "System",
    "Task",
    "ThresholdPolicy",
    "collect",
    "fit",
    "from_team",
    "from_torch",
    "load",
    "load_policy",
    "score",
    "simple_rule",
    "simulate",
    "solve",
    "train",
    "values",
]

# Imported on first use, so that `import cbm_gym` pays for neither numba, SciPy nor torch.
_MODULE_OF = {
    "Baseline": "training.agents",
    "BeliefFilter": "problems.component.sensor.belief",
    "Plan": "problems.component.policy",
    "Prior": "model.prior",
    "SavingsRule": "problems.system.rules.savings_rule",
    "Task": "training.task",
    "ThresholdPolicy": "problems.component.policy",
    "collect": "offline.collect",
    "fit": "logs",
    "from_team": "scoring.adapters.team",
    "from_torch": "scoring.adapters.wrapped",
    "train": "training.run",
    "load_policy": "training.loading",
    "parallel_env": "envs.team",
    "score": "scoring.score",
    "simple_rule": "scoring.solve",
    "simulate": "scoring.simulate",
    "solve": "scoring.solve",
    "values": "scoring.values",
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
