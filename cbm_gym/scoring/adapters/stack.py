"""The wrappers between an agent and the simulator."""

import functools

import gymnasium as gym
import numpy as np

from cbm_gym.core.encoder import EncoderState, HistoryEncoder
from cbm_gym.core.problem import Problem
from cbm_gym.io.checks import InputError
from cbm_gym.io.progress import announce
from cbm_gym.scoring.adapters import layers as known
from cbm_gym.scoring.adapters.batches import Batch
from cbm_gym.scoring.adapters.layers import ACTIONS, COSTS, OBSERVATIONS, Encode, Layer, effects_of

# A normaliser that is still learning must have seen this many observations, over this many steps.
_LEAST_OBSERVATIONS = 100
_LEAST_STEPS = 10


class Stack:
    """An environment's layers. If any is the user's, a copy of them is played. Otherwise their
    effect is known, and is applied to batches of observations.

    Attributes:
        core: The unwrapped environment, if it is one of ours.
        plain_space: What the innermost layer takes, which starts the problem's observation.
        played: The outermost layer of the copy. None where batches are played.
        history: One of our history encoders, which batches pass through first.
        encoders: The functions of the observation that come after `played`, innermost first.
        names: Of the wrappers that may change what the agent sees or does, innermost first.
        costs_count: Whether the costs that come out of the wrappers are the ones to report.
        plain_agent: The agent is one of ours, which reads the simulator's own observation.
        shared: The agent can reach the state of the environment, so it is copied with it.
        observation_space, action_space: As the agent meets them.
        fault: Why these layers cannot be played, if they cannot.
    """

    def __init__(self, problem: Problem, env: Layer = None, costs_count: bool = False):
        self.problem = problem
        self.costs_count = costs_count
        self.layers = [] if env is None else known.layers_of(env)
        self.core = self.layers[0] if hasattr(next(iter(self.layers), 0), "_simulator") else None
        self.plain_space = (self.core._problem if self.core else problem).observation_space
        self.observation_space: gym.Space = problem.observation_space
        self.action_space: gym.Space = problem.action_space
        self.active = list(filter(known.changes_play, self.layers[self.core is None :]))
        self.names = known.active_names(self.active)
        self.played: Layer = None
        self.history: HistoryEncoder | None = None
        self.plain_agent = self.shared = False
        self.fault: str | None = None
        self.encoders: list[Encode] = list(filter(None, map(known.encoder_of, self.active)))
        self.unknown = [layer for layer in self.active if not known.encoder_of(layer)]
        if self.core is None:
            self._check_without_core()
        elif any(isinstance(layer, known.Remote) for layer in self.layers):
            self._check_remote()
        else:
            self.observation_space = known.spaces_of(env)[0]
            self._divide()

    @property
    def width(self) -> int:
        return gym.spaces.flatdim(self.plain_space)

    @property
    def episode_steps(self) -> int | None:
        """The time limit."""
        names = "_max_episode_steps", "_episode_steps"
        limits = (getattr(layer, "__dict__", {}).get(n) for layer in self.layers for n in names)
        return min(filter(None, limits), default=None)

    def may_change(self, effect: str) -> bool:
        """Whether a layer whose effect is not known may change that."""
        return any(effect in effects_of(layer) for layer in self.unknown)

    def encode(self, observations: Batch) -> Batch:
        return functools.reduce(lambda batch, encode: encode(batch), self.encoders, observations)

    def encode_played(self, observations: np.ndarray) -> np.ndarray:
        """What our own encoders make of these, before `encoders`, each as the first of a run."""
        if self.history:
            return EncoderState(self.history).encode_first(observations).astype(np.float32)
        played = known.layers_of(self.played) if self.played and not self.plain_agent else []
        encoders = filter(None, map(known.encoder_of, played))
        return functools.reduce(lambda batch, encode: encode(batch), encoders, observations)

    def share(self) -> None:
        if self.core is None or any(isinstance(layer, known.Remote) for layer in self.layers):
            raise InputError(
                "The agent holds an environment that cannot be copied, so what it reads there "
                "cannot be checked. If it reads nothing that changes, give the id or the scenario."
            )
        self.shared = True
        self.play_through(self.layers[-1])

    def play_through(self, outermost: Layer) -> None:
        """Play a copy of this layer and all beneath it."""
        inside = self.layers[: self.layers.index(outermost) + 1]
        applied = sum(known.encoder_of(layer) is not None for layer in inside)
        applied -= sum(known.encoder_of(layer) is not None for layer in self._played_layers())
        self.encoders = self.encoders[applied:]
        self.played = outermost
        self.history = None
        self.action_space = known.spaces_of(outermost)[1] if self.unknown else self.action_space

    def rebuild(self, space: gym.Space, belief: bool = False) -> bool:
        """Become the stack of our own wrappers that has this observation space, if one has.

        Any one-hot wrapper would have the belief's space too, so that must be asked for.
        """
        problem = self.problem
        for self.plain_space in (problem.observation_space, problem.known.observation_space):
            if space == self.plain_space:
                self.observation_space = space
                return True
        makers = problem.history_encoders()
        histories = [make() for name, make in makers.items() if belief or name != "belief"]
        history = next((each for each in histories if each.space == space), None)
        if space == problem.encoder().space:
            self.encoders.insert(0, problem.encoder())
        elif history is None:
            return False
        self.observation_space = space
        if history is not None:
            self.history = history
            self.plain_space = problem.observation_space
        name = type(history).__name__.removesuffix("Encoder") if history else "Condition"
        if f"{name}Observation" not in self.names:
            self.names.insert(0, f"{name}Observation")
        return True

    def require_statistics(self, trained_for: float | None = None) -> None:
        """Refuse a normaliser that has seen too little. `trained_for` is in steps, if known."""
        for layer in self.active:
            attributes = getattr(layer, "__dict__", {})
            count = getattr(attributes.get("obs_rms"), "count", None)
            frozen = not attributes.get("_update_running_mean", attributes.get("training", True))
            runs = getattr(layer, "num_envs", 1) if count and not isinstance(layer, gym.Env) else 1
            least = 1 if frozen else max(_LEAST_OBSERVATIONS, _LEAST_STEPS * runs)
            if count is not None and count < (least if trained_for is None else trained_for):
                raise InputError(
                    f"The wrapper {known.name_of(layer)} has seen few or no observations, so its "
                    "statistics are not those of the training. Give the very environment that the "
                    "agent was trained on, or freeze the statistics if they are."
                )

    def _played_layers(self) -> list[Layer]:
        return known.layers_of(self.played) if self.played else []

    def _divide(self) -> None:
        counted = {OBSERVATIONS, ACTIONS, *([COSTS] if self.costs_count else [])}
        affecting = [layer for layer in self.layers if effects_of(layer) & counted]
        self.unknown = [layer for layer in affecting if not known.encoder_of(layer)]
        if self.unknown == affecting[:1] and any(map(known.is_our_encoder, self.unknown)):
            self.history = self.unknown[0].encoder
        elif self.unknown:
            # A time limit further out still decides when these wrappers are reset.
            singles = [layer for layer in self.layers if isinstance(layer, gym.Env)]
            self.play_through(singles[-1] if self.unknown[-1] in singles else self.unknown[-1])

    def _check_without_core(self) -> None:
        for layer in self.unknown:
            self.fault = _cannot_check(layer, "is not around an open cbm-gym environment")
        for held in vars(self.layers[0]).values() if self.layers else ():
            if isinstance(held, gym.Env) and hasattr(held.unwrapped, "_simulator"):
                self.fault = (
                    f"{known.name_of(self.layers[0])} holds a cbm-gym environment, and what it "
                    "does to it cannot be checked. Make it a subclass of gymnasium.Wrapper."
                )

    def _check_remote(self) -> None:
        last = max(i for i, layer in enumerate(self.layers) if isinstance(layer, known.Remote))
        vector = self.layers[last + 1]
        if not self.rebuild(known.spaces_of(vector)[0], belief=True):
            self.fault = _cannot_check(vector, "has wrappers in other processes")
        for layer in self.layers:
            remote = self.layers.index(layer) <= last
            if layer in self.unknown and not (remote and known.is_our_encoder(layer)):
                where = "is around environments in other processes"
                self.fault = _cannot_check(layer, "runs in another process" if remote else where)
            elif self.costs_count and COSTS in effects_of(layer):
                call = getattr(vector, "env_method", None) or vector.call
                if not remote or call("reward", 0.0)[0] < 0:
                    self.fault = _cannot_check(layer, "may add a fee in another process")
                announce(
                    f"{known.name_of(layer)} cannot be checked, so any fee that it adds is left "
                    "out. To have it checked, give one environment with the same wrappers."
                )


def _cannot_check(layer: Layer, reason: str) -> str:
    return (
        f"{known.name_of(layer)} {reason}, so it cannot be checked. In place of the scenario, give "
        "one environment in this process with the same wrappers."
    )
