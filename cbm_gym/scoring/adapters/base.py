"""The adapter interface, and the adapters of functions, predictors and online agents."""

import copy
import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium import spaces

from cbm_gym.io.checks import InputError, shown
from cbm_gym.scoring.adapters.batches import Batch, copied, count, rows

GREEDY = "greedy"
SAMPLED = "sampled"
AS_GIVEN = "as given"
_OURS = ("cbm_gym.", "cbm_agents.")


class Adapter:
    """Calls one kind of agent.

    Attributes:
        mode: Which of the agent's actions are taken: GREEDY, SAMPLED or AS_GIVEN.
        batched: It is given the whole batch. Otherwise it has `act_one`.
        has_memory: It declares that it has. Any other agent is checked.
        built_in: All its code is ours or a known library's, so a short check is enough.
        draws_samples: Its outputs are random draws, whose probabilities cannot be read.
        plain: The agent as its user calls it, if this adapter is a shortcut to its probabilities.
        own_code: The objects whose code it runs, if they are not all of the agent.
    """

    mode = AS_GIVEN
    batched = True
    has_memory = built_in = draws_samples = False
    plain: "Adapter | None" = None

    def __init__(self, agent: Any):
        self.agent = agent
        self.own_code = [agent]

    def reset(self) -> None:
        """Begin a run, in which the agent's own state is carried from each step to the next."""

    def act(self, observations: Batch, masks: np.ndarray | None, starts: Any = False) -> Any:
        """The outputs for a batch. `starts` marks the runs whose episode has just started."""
        raise NotImplementedError

    def act_one(self, observation: Any, info: Any) -> Any:
        raise NotImplementedError

    def greedy(self) -> "Adapter":
        """The same agent with its greedy actions."""
        twin = copy.copy(self)
        twin.mode = GREEDY
        return twin

    def query(self, observations: Batch, masks: np.ndarray | None) -> Any:
        """The outputs for a batch, with each observation taken as the first of a run."""
        self.reset()
        return self.act(observations, masks)


class FunctionAdapter(Adapter):
    batched = False

    def __init__(self, agent: Callable[[Batch], object]):
        require_call(agent, "observation")
        super().__init__(agent)

    def act(self, observations: Batch, masks: np.ndarray | None, starts: Any = False) -> Any:
        return [copied(self.agent(row)) for row in rows(observations)]

    def act_one(self, observation: Any, info: Any) -> Any:
        return self.agent(observation)


class PredictorAdapter(Adapter):
    """For `predict` as Stable-Baselines3 has it, with whichever of its arguments it takes."""

    def __init__(
        self,
        agent: Any,
        deterministic: bool,
        space: spaces.Space | None = None,
        method: str = "predict",
    ):
        super().__init__(agent)
        self._space = space
        self._method = method
        parameters = inspect.signature(getattr(agent, method)).parameters
        self._takes = set(parameters)
        if any(p.kind is p.VAR_KEYWORD for p in parameters.values()):
            self._takes |= {"deterministic", "state", "episode_start", "action_masks"}
        self.built_in = is_ours(agent)
        if "deterministic" in self._takes and not self.built_in:
            self.mode = GREEDY if deterministic else SAMPLED
        self.reset()

    def reset(self) -> None:
        self._state = None
        self._is_first = True

    def act(self, observations: Batch, masks: np.ndarray | None, starts: Any = False) -> Any:
        size = count(observations)
        offered = {"deterministic": self.mode != SAMPLED, "action_masks": masks}
        offered["state"] = self._state
        if "episode_start" in self._takes:
            offered["episode_start"] = np.full(size, self._is_first) | starts
        taken = {k: v for k, v in offered.items() if k in self._takes and v is not None}
        outputs = getattr(self.agent, self._method)(observations, **taken)
        self._is_first = False
        if isinstance(outputs, tuple) and not self._is_tuple_action(outputs):
            outputs, self._state, *_ = *outputs, None
        outputs = copied(outputs)
        if size == 1 and not isinstance(outputs, Mapping | tuple):
            # The output for a batch of one may have been squeezed.
            return outputs if np.ndim(outputs) and len(outputs) == 1 else [outputs]
        return outputs

    def _is_tuple_action(self, outputs: tuple[Any, ...]) -> bool:
        """As opposed to a pair of actions and state."""
        is_pair = isinstance(outputs[0], tuple) or outputs[-1] is None
        return isinstance(self._space, spaces.Tuple) and not is_pair


class OnlineAdapter(Adapter):
    """For an object with `reset` and `act`. If it is batched, `act_one` takes a whole batch."""

    has_memory = True

    def __init__(self, agent: Any):
        if not callable(agent.reset) or isinstance(agent, type):
            raise InputError(f"Give an instance of the agent, not {shown(agent)} itself.")
        require_call(agent.act, "observation", "info")
        super().__init__(agent)
        self.batched = bool(getattr(agent, "batched", False))
        self.built_in = is_ours(agent)

    def reset(self) -> None:
        self.agent.reset()

    def act_one(self, observation: Any, info: Any) -> Any:
        return self.agent.act(observation, info)


def is_online(agent: object) -> bool:
    return hasattr(agent, "act") and hasattr(agent, "reset")


def is_ours(agent: object) -> bool:
    """Whether every way of calling it is our own code."""
    names = "probabilities", "predict", "act", "__call__"
    methods = [getattr(agent, name) for name in names if hasattr(agent, name)]
    return bool(methods) and defined_in(_OURS, methods)


def defined_in(packages: tuple[str, ...], functions: Sequence[object]) -> bool:
    return all((getattr(f, "__module__", None) or "").startswith(packages) for f in functions)


def derives_from(agent: object, package: str) -> bool:
    """Found without importing the package."""
    return any(kind.__module__.startswith(package) for kind in type(agent).__mro__)


def require_call(function: Callable[..., object], *parameters: str) -> None:
    """Refuse a function that cannot be called with just these arguments."""
    try:
        inspect.signature(function, follow_wrapped=False).bind(*parameters)
    except ValueError:  # Some built-in functions have no signature.
        pass
    except TypeError:
        name = getattr(function, "__name__", "The policy")
        raise InputError(f"{name} must take ({', '.join(parameters)}), and need no more.") from None
