"""Any kind of agent, with its environment, becomes a `WrappedAgent`."""

import contextlib
import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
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
from cbm_gym.scoring.adapters.actions import actions_in
from cbm_gym.scoring.adapters.base import SAMPLED, Adapter, derives_from
from cbm_gym.scoring.adapters.layers import (
    OBSERVATIONS,
    Layer,
    active_names,
)
from cbm_gym.scoring.adapters.saved import require_conditions, stack_for
from cbm_gym.scoring.adapters.session import Session, sample_states, session
from cbm_gym.scoring.adapters.sharing import require_no_other_environment, shares_state
from cbm_gym.scoring.adapters.stack import Stack
from cbm_gym.scoring.adapters.team import Team, TeamAdapter

# Not a seed that users pick, so the checks are independent of their simulations.
CHECK_SEED = 2**63 + 2
_DRAWS_CHECKED = 16
_SIGMAS = 5


@dataclass(frozen=True)
class WrappedAgent:
    """An agent, and the wrappers between it and a problem's simulator.

    Attributes:
        table: The agent itself, if it is a table of ours and no wrapper stands in the way.
        vectorised: Whether it may play any number of runs at once. None until that is checked.
    """

    adapter: Adapter
    stack: Stack
    table: Table | None = None
    vectorised: bool | None = None

    @property
    def problem(self) -> Problem:
        return self.stack.problem

    def session(self, seed: int | None = CHECK_SEED) -> contextlib.AbstractContextManager[Session]:
        return session(self.adapter, self.stack, seed)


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
    history = None
    if base.is_ours(agent):
        agent = _fitted(agent, problem.known)
    if reads_plain_observations(agent):
        stack = _for_plain_agent(stack)
        learner = isinstance(agent, EncodedAgent) and getattr(agent.choose, "learner", None)
        if learner and not stack.played:  # That of a run folder.
            history = agent.encoder
            agent = learner
    if is_sb3(agent):
        stack = stack_for(agent, stack, history)
    elif costs_count:  # Otherwise a learner has named the environment that it is training in.
        stack.require_statistics()
    if stack.fault:
        raise InputError(stack.fault)
    adapter = adapter_of(agent, stack.action_space, stack, deterministic)
    if stack.layers and not adapter.built_in and shares_state(stack.layers[-1], adapter.own_code):
        stack.share()
        if isinstance(adapter, base.OnlineAdapter):
            announce("The agent holds its environment, so a copy of both is played.")
    wrapped = _confirmed(WrappedAgent(adapter, stack))
    if costs_count and not (adapter.built_in or adapter.has_memory):
        require_no_other_environment(wrapped.adapter, stack)
    if not deterministic and wrapped.adapter.mode != SAMPLED and not adapter.plain:
        announce(
            "This agent has no separate sampled actions, so deterministic=False changes nothing."
        )
    if base.is_ours(agent) and hasattr(agent, "fitted_to") and not stack.played:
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


def _for_plain_agent(stack: Stack) -> Stack:
    """Inputs that were made for a network are not for an agent of ours."""
    if stack.played is None and not stack.fault:
        return Stack(stack.problem)
    is_reshaped = stack.observation_space.shape != stack.plain_space.shape
    if is_reshaped or not stack.may_change(OBSERVATIONS):
        stack.plain_agent = True
        stack.encoders = []
        stack.names = active_names(stack.unknown)
    return stack


def _fitted(agent: Any, problem: Problem) -> Any:
    """An agent of ours, unless it was made for other components."""
    if hasattr(agent, "fitted_to"):
        return agent.fitted_to(problem.model)
    conditions = getattr(agent, "conditions", None)
    if isinstance(agent, SavingsRule):
        conditions = [part.conditions for part in agent.parts for _ in range(part.count)]
        if isinstance(problem.model, System):
            check_fit(agent, problem.model)
    if conditions is not None:
        require_conditions("The policy", np.atleast_1d(conditions), problem)
    return agent


def adapter_of(agent: Any, space: spaces.Space, stack: Stack, deterministic: bool) -> Adapter:
    if is_sb3(agent):
        from cbm_gym.scoring.adapters.sb3 import sb3_adapter

        return sb3_adapter(agent, deterministic, space)
    if _is_torch_policy(agent):
        return agent.adapter(deterministic, space)
    if isinstance(agent, Team):
        return TeamAdapter(
            agent, stack.problem, lambda a, s: adapter_of(a, s, stack, deterministic)
        )
    if base.is_online(agent):
        return base.OnlineAdapter(agent)
    is_module = derives_from(agent, "torch.nn.")
    has_probabilities = callable(getattr(agent, "probabilities", None))
    plain: Adapter | None = None
    if hasattr(agent, "predict"):
        plain = base.PredictorAdapter(agent, deterministic, space)
    elif callable(agent) and not (is_module and has_probabilities):
        plain = base.FunctionAdapter(agent)
        if is_module:
            _require_takes_arrays(plain, stack)
    if has_probabilities:
        shortcut = base.PredictorAdapter(agent, deterministic, space, "probabilities")
        shortcut.plain = None if shortcut.built_in else plain
        return shortcut
    if plain is None:
        raise InputError(
            "A policy is a function of one observation, or an object with a batched predict or "
            f"with both reset and act, not {shown(agent)}. For a name or a file, use "
            "cbm_gym.load_policy; for a solution, a score or a run, its .policy."
        )
    return plain


def _confirmed(agent: WrappedAgent) -> WrappedAgent:
    """With its probabilities only if it draws its actions, and they agree with those draws."""
    if agent.adapter.plain is None:
        return agent
    with agent.session() as playing:
        agrees = _draws_agree(playing)
    return agent if agrees else WrappedAgent(agent.adapter.plain, agent.stack)


def _draws_agree(playing: Session) -> bool:
    space = actions_in(playing.stack.action_space)
    shortcut = playing.adapter
    assert shortcut.plain is not None
    states = sample_states(playing.problem)
    observations, masks = playing.observations_at(states)
    inputs = playing.stack.encode(observations)
    size = len(states)
    draws = [
        space.distribution(shortcut.plain.query(inputs, masks), size) for _ in range(_DRAWS_CHECKED)
    ]
    if not isinstance(draws[0], np.ndarray):
        return False
    try:
        expected = space.distribution(shortcut.query(inputs, masks), size)
    except Exception:  # A method that merely has the name can raise anything.
        return False
    # One that is known to sample may be so nearly certain that its draws never differ.
    if not shortcut.plain.draws_samples and not np.ptp(draws, axis=0).any():
        return bool(np.allclose(draws[0], expected, atol=1e-3))
    # Among the probabilities of each size, the count of draws must be near its mean.
    bands = np.ceil(8 * expected).astype(int) + 9 * np.arange(expected.shape[1])
    excess = np.bincount(bands.ravel(), (np.sum(draws, 0) - _DRAWS_CHECKED * expected).ravel())
    variance = np.bincount(bands.ravel(), (_DRAWS_CHECKED * expected * (1 - expected)).ravel())
    return bool((np.abs(excess) <= _SIGMAS * np.sqrt(variance) + 3 * (variance > 0)).all())


def _require_takes_arrays(adapter: Adapter, stack: Stack) -> None:
    """A module that takes NumPy's arrays was written to be a policy."""
    from cbm_gym.scoring.adapters.torch import HOW_TO_NAME_OUTPUTS

    playing = Session(adapter, stack)
    try:
        playing.outputs_at(sample_states(stack.problem)[:1])
    except Exception:  # Any other module can raise anything.
        raise InputError(
            f"A torch module may give logits, values or costs. {HOW_TO_NAME_OUTPUTS}"
        ) from None
