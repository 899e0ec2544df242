"""The adapter interface, and the adapters of functions, predictors and online agents."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from gymnasium import spaces

from cbm_gym.io.checks import InputError, shown
from cbm_gym.scoring.adapters.batches import Batch, copied, count, rows, select

# The last step's info: with an array for each key if the argument is true, and else the first's.
InfoSource: TypeAlias = Callable[[bool], Mapping[str, Any]]
# From observations as the agent sees them, their action masks and the info, to its outputs.
Act: TypeAlias = Callable[[Batch, np.ndarray | None, InfoSource | None], Any]

GREEDY = "greedy"
SAMPLED = "sampled"
AS_GIVEN = "as given"
_OURS = ("cbm_gym.", "cbm_agents.")


class Adapter:
    """Calls one kind of agent.

    Attributes:
        mode: Which of the agent's actions are taken: GREEDY, SAMPLED or AS_GIVEN.
        batched: It is given the whole batch, and not one observation at a time.
        has_memory: It declares that it has. Any other agent is checked.
        is_stock: All its code is ours or a known library's, so a short check is enough.
        draws_samples: Its outputs are random draws, whose probabilities cannot be read.
        greedy: The same agent's greedy actions, if this one's may be random draws.
    """

    mode = AS_GIVEN
    batched = True
    has_memory = is_stock = draws_samples = False
    greedy: "Adapter | None" = None

    def __init__(self, agent: Any):
        self.agent = agent

    def start(self) -> Act:
        """Begin a run, in which the agent's own state is carried from each step to the next."""
        raise NotImplementedError

    def query(
        self, observations: Batch, masks: np.ndarray | None, info: InfoSource | None = None
    ) -> Any:
        """The outputs for a batch, with each observation taken as the first of a run."""
        return self.start()(observations, masks, info)

    def random_state_holders(self) -> list[object]:
        """The objects whose attributes must be restored for a simulation to repeat."""
        return []


class FunctionAdapter(Adapter):
    batched = False

    def __init__(self, agent: Callable[[Batch], object]):
        require_call(agent, "observation")
        super().__init__(agent)

    def start(self) -> Act:
        return lambda observations, masks, info: [copied(self.agent(o)) for o in rows(observations)]


class PredictorAdapter(Adapter):
    """For `predict` as Stable-Baselines3 has it, with whichever of its arguments it takes."""

    def __init__(self, agent: Any, deterministic: bool, space: spaces.Space | None = None):
        super().__init__(agent)
        self._deterministic = deterministic
        self._space = space
        self._predict = getattr(agent, "probabilities", None) or agent.predict
        if not callable(self._predict):
            self._predict = agent.predict
        parameters = inspect.signature(self._predict).parameters
        self._takes = set(parameters)
        if any(p.kind is p.VAR_KEYWORD for p in parameters.values()):
            self._takes |= {"deterministic", "state", "episode_start", "action_masks"}
        self.is_stock = is_ours(agent)
        if "deterministic" in self._takes and not self.is_stock:
            self.mode = GREEDY if deterministic else SAMPLED
            self.greedy = None if deterministic else PredictorAdapter(agent, True, space)

    def start(self) -> Act:
        state = None
        first = True

        def act(observations: Batch, masks: np.ndarray | None, info: InfoSource | None) -> Any:
            nonlocal state, first
            size = count(observations)
            offered = {
                "deterministic": self._deterministic,
                "action_masks": masks,
                "state": state,
                "episode_start": np.full(size, first),
            }
            taken = {k: v for k, v in offered.items() if k in self._takes and v is not None}
            outputs = self._predict(observations, **taken)
            first = False
            if isinstance(outputs, tuple) and not self._is_tuple_action(outputs):
                outputs, state = outputs[0], outputs[1] if outputs[1:] else None
            outputs = copied(outputs)
            if size == 1 and not isinstance(outputs, Mapping | tuple):
                # The output for a batch of one may have been squeezed.
                return outputs if np.ndim(outputs) and len(outputs) == 1 else [outputs]
            return outputs

        return act

    def _is_tuple_action(self, outputs: tuple[Any, ...]) -> bool:
        """As opposed to a pair of actions and state."""
        is_pair = isinstance(outputs[0], tuple) or outputs[-1] is None
        return isinstance(self._space, spaces.Tuple) and not is_pair


class OnlineAdapter(Adapter):
    """For an object with `reset` and `act`."""

    has_memory = True

    def __init__(self, agent: Any):
        if not callable(agent.reset) or isinstance(agent, type):
            raise InputError(f"Give an instance of the agent, not {shown(agent)} itself.")
        require_call(agent.act, "observation", "info")
        super().__init__(agent)
        self.batched = bool(getattr(agent, "batched", False))

    def start(self) -> Act:
        def act(observations: Batch, masks: np.ndarray | None, info: InfoSource | None) -> Any:
            assert info is not None
            if self.batched:
                return copied(self.agent.act(observations, info(True)))
            return [copied(self.agent.act(select(observations, 0), info(False)))]

        self.agent.reset()
        return act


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
