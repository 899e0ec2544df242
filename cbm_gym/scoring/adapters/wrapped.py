"""Any kind of agent, with its environment, becomes a `WrappedAgent`."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, cast

from gymnasium import spaces

from cbm_gym.core.agent import Predictor
from cbm_gym.core.encoder import EncodedAgent
from cbm_gym.core.problem import Problem
from cbm_gym.core.table import Table
from cbm_gym.io.checks import InputError, shown
from cbm_gym.io.progress import announce
from cbm_gym.model.system import System
from cbm_gym.problems.system.rules.savings_rule import SavingsRule, check_fit
from cbm_gym.scoring.adapters import base
from cbm_gym.scoring.adapters.base import SAMPLED, Adapter, derives_from
from cbm_gym.scoring.adapters.environment import sample_observations, show
from cbm_gym.scoring.adapters.layers import Layer
from cbm_gym.scoring.adapters.sandbox import sandbox
from cbm_gym.scoring.adapters.saved import stack_for
from cbm_gym.scoring.adapters.stack import Stack
from cbm_gym.scoring.adapters.team import Team, TeamAdapter


@dataclass(frozen=True)
class WrappedAgent:
    """An agent, and the wrappers between it and a problem's simulator.

    Attributes:
        table: The agent itself, if it is a table of ours and no wrapper stands in the way.
        vectorised: Whether it may play any number of runs at once. None until that is checked.
        costs_changed: What that check found, as `ReportedCosts.changed`.
    """

    adapter: Adapter
    stack: Stack
    table: Table | None = None
    vectorised: bool | None = None
    costs_changed: int | None = None

    @property
    def problem(self) -> Problem:
        return self.stack.problem


def as_agent(
    agent: Any,
    problem: Problem,
    env: Layer = None,
    deterministic: bool = True,
    costs_count: bool = True,
) -> WrappedAgent:
    """`env` is the environment that the user gave, if any. `costs_count` is as in `Stack`."""
    if isinstance(agent, WrappedAgent):
        return agent
    stack = Stack(problem, env, costs_count)
    view = None
    if reads_plain_observations(agent) and not stack.stepped:
        stack = Stack(problem)  # Inputs that were made for a network are not for it.
        if isinstance(agent, EncodedAgent) and hasattr(agent.choose, "learner"):  # A run folder's.
            agent, view = agent.choose.learner, agent.encoder
    elif reads_plain_observations(agent) and stack.passes_observations:
        stack.drop_encodings()
    if is_sb3(agent):
        stack = stack_for(agent, stack, view)
    else:
        stack.require_statistics()
    if isinstance(agent, SavingsRule) and isinstance(problem.model, System):
        check_fit(agent, problem.model)
    if base.is_ours(agent) and hasattr(agent, "fitted_to"):
        agent = agent.fitted_to(problem.known.model)
    wrapped = WrappedAgent(_adapter(agent, stack.action_space, stack, deterministic), stack)
    if not deterministic and wrapped.adapter.mode != SAMPLED:
        announce(
            "This agent has no separate sampled actions, so deterministic=False changes nothing."
        )
    if base.is_ours(agent) and hasattr(agent, "fitted_to") and not stack.stepped:
        return dataclasses.replace(wrapped, table=cast(Table, agent), vectorised=True)
    return wrapped


def from_torch(module: Callable[[Any], Any], outputs: str) -> Predictor:
    """A policy from a torch module that maps a batch of observations to a number for each action.

    On a system, the module gives two numbers for each component: for leaving it, then for replacing
    it. They may be side by side in one row, on an axis of their own, or in a list of heads. It may
    instead give one number for each component, which is that of replacing it.

    Args:
        outputs: "logits" or "probabilities" of the actions; or their "values", where the greatest
            is best; or their "costs", where the least is.
    """
    from cbm_gym.scoring.adapters.torch import TorchPolicy

    return TorchPolicy(module, outputs)


def is_sb3(agent: object) -> bool:
    return derives_from(agent, "stable_baselines3.")


def _is_torch_policy(agent: object) -> bool:
    return derives_from(agent, "cbm_gym.scoring.adapters.torch")


def reads_plain_observations(agent: object) -> bool:
    return isinstance(agent, Team) or (base.is_ours(agent) and not _is_torch_policy(agent))


def _adapter(agent: Any, space: spaces.Space, stack: Stack, deterministic: bool) -> Adapter:
    if is_sb3(agent):
        from cbm_gym.scoring.adapters.sb3 import SB3Adapter

        return SB3Adapter(agent, deterministic, space)
    if _is_torch_policy(agent):
        return agent.adapter(deterministic, space)
    if isinstance(agent, Team):
        return TeamAdapter(agent, stack.problem, lambda a, s: _adapter(a, s, stack, deterministic))
    if base.is_online(agent):
        return base.OnlineAdapter(agent)
    if hasattr(agent, "probabilities") or hasattr(agent, "predict"):
        return base.PredictorAdapter(agent, deterministic, space)
    if not callable(agent):
        raise InputError(
            "A policy is a function of one observation, or an object with a batched predict or "
            f"with both reset and act, not {shown(agent)}. For a name or a file, use "
            "cbm_gym.load_policy; for a solution, a score or a run, its .policy."
        )
    adapter = base.FunctionAdapter(agent)
    if derives_from(agent, "torch.nn."):
        _require_takes_arrays(adapter, stack)
    return adapter


def _require_takes_arrays(adapter: Adapter, stack: Stack) -> None:
    """A module that takes NumPy's arrays was written to be a policy."""
    from cbm_gym.scoring.adapters.torch import HOW_TO_NAME_OUTPUTS

    with sandbox(stack) as box:
        observations, masks = show(stack, box, sample_observations(stack.problem)[:1])
    try:
        adapter.query(stack.encode(observations), masks)
    except Exception:  # Any other module can raise anything.
        raise InputError(
            f"A torch module may give logits, values or costs. {HOW_TO_NAME_OUTPUTS}"
        ) from None
