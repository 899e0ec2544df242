"""Pickled policies, scores and runs of earlier releases name modules and classes that moved."""

import importlib
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_MODULES = {
    # Version 0.1.0.
    "exact.system.mistakes": "problems.system.solver.mistakes",
    "policies": "problems.component.policy",
    "policies.plan": "problems.component.policy",
    "policies.system.limits": "problems.system.rules.limit_rule",
    "policies.system.plan": "problems.system.policy",
    "training.lesson": "training.loop",
    # Version 0.2.0.
    "adapters.sb3": "scoring.adapters.sb3",
    "adapters.team": "scoring.adapters.team",
    "adapters.torch": "scoring.adapters.torch",
    "component.evaluation": "problems.component.solver.evaluation",
    "component.mistakes": "problems.component.solver.mistakes",
    "component.policy": "problems.component.policy",
    "component.sensor.belief": "problems.component.sensor.belief",
    "component.sensor.bounds": "problems.component.sensor.bounds",
    "component.sensor.grid": "problems.component.sensor.grid",
    "component.views": "problems.component.encoders",
    "system.inputs": "problems.system.encoder",
    "system.limit_rule": "problems.system.rules.limit_rule",
    "system.mistakes": "problems.system.solver.mistakes",
    "system.policy": "problems.system.policy",
    "system.rule_parts": "problems.system.rules.rule_parts",
    "system.savings_rule": "problems.system.rules.savings_rule",
    "system.savings_table": "problems.system.rules.savings_table",
    "unknown.grid": "problems.unknown.solver.grid",
    "unknown.optimum": "problems.unknown.solver.optimum",
    "unknown.policy": "problems.unknown.policy",
    "unknown.views": "problems.unknown.encoder",
    "views": "core.encoder",
}
_CLASSES = {
    "BeliefView": "BeliefEncoder",
    "EventView": "EventEncoder",
    "PlainView": "PlainEncoder",
    "PosteriorView": "PosteriorEncoder",
    "ViewAgent": "EncodedAgent",
    "Viewer": "EncoderState",
}


class _Forwarder(MetaPathFinder, Loader):
    """It comes after Python's own finders, so it is asked only for modules that do not exist."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        if any(f"cbm_gym.{old}.".startswith(f"{name}.") for old in _MODULES):
            return ModuleSpec(name, self, is_package=True)
        return None

    def exec_module(self, module: ModuleType) -> None:
        new = _MODULES.get(module.__name__.removeprefix("cbm_gym."))
        if new is None:  # It was only the parent of a module that moved.
            return

        def forward(name: str) -> Any:
            return getattr(importlib.import_module(f"cbm_gym.{new}"), _CLASSES.get(name, name))

        vars(module)["__getattr__"] = forward


sys.meta_path.append(_Forwarder())
