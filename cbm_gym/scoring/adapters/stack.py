"""The wrappers between an agent and the simulator."""

import functools

import gymnasium as gym

from cbm_gym.core.encoder import Encoder, HistoryEncoder
from cbm_gym.core.problem import Problem
from cbm_gym.io.checks import InputError
from cbm_gym.scoring.adapters import layers as known
from cbm_gym.scoring.adapters.batches import Batch
from cbm_gym.scoring.adapters.layers import Encode, Layer

_REWARD_WRAPPERS = (gym.RewardWrapper, gym.vector.VectorRewardWrapper)
# The view that a run folder may name, but whose space any one-hot wrapper would have too.
_AMBIGUOUS_VIEW = "belief"


def _refuse_enclosing(layers: list[Layer]) -> None:
    """An environment of the user's that holds one of ours is a wrapper that cannot be stepped."""
    for held in vars(layers[0]).values() if layers else ():
        if isinstance(held, gym.Env) and hasattr(held.unwrapped, "_simulator"):
            raise InputError(
                f"{known.name_of(layers[0])} holds a cbm-gym environment, and what it does to it "
                "cannot be checked. Make it a subclass of gymnasium.Wrapper."
            )


class Stack:
    """An environment's layers, in two groups. The outer ones whose effect on a batch is known are
    called as functions. All beneath those are stepped, as a user's loop would step them.

    Attributes:
        core: The unwrapped environment, if it is one of ours.
        width: How many entries of the problem's observation the innermost layer takes.
        stepped: From the core outwards, or none.
        view: One of ours, if no layer is stepped.
        encodings: The functions, innermost first.
        names: Of the wrappers that may change what the agent sees or does, innermost first.
        costs_count: Whether the costs that come out of it are the ones to report.
        observation_space, action_space: As the agent meets them.
    """

    def __init__(self, problem: Problem, env: Layer = None, costs_count: bool = False):
        self.problem = problem
        self.costs_count = costs_count
        self.layers = layers = [] if env is None else known.layers_of(env)
        self.core = layers[0] if layers and hasattr(layers[0], "_simulator") else None
        self.observation_space: gym.Space = problem.observation_space
        self.action_space: gym.Space = problem.action_space
        self.plain_space: gym.Space = (
            self.core._problem if self.core else problem
        ).observation_space
        self.active = [layer for layer in layers[1:] if not known.is_clear(layer)]
        self.names = [known.name_of(layer) for layer in self.active]
        self.view: HistoryEncoder | None = None
        self.encodings: list[Encode] = []
        self.stepped: list[Layer] = []
        self.bypassed: list[Layer] = []
        if self.core is None:
            _refuse_enclosing(layers)
            self._refuse_unless_known("is not around an open cbm-gym environment")
        elif layers[1:] and isinstance(layers[1], known.RemoteWrappers):
            self._refuse_unless_known("is around environments in other processes")
            layers[1].require_plain(self.core, costs_count)
            if not self.rebuild(layers[1].observation_space, any_view=True):
                raise InputError(
                    "The wrappers in the other processes cannot be rebuilt here. In place of "
                    "the scenario, give one environment with the same wrappers."
                )
        else:
            self.observation_space = known.spaces_of(env)[0]
            self._divide()
        called = (layer for layer in self.active if not self.is_stepped(layer))
        self.encodings += filter(None, map(known.encoding_of, called))

    @property
    def width(self) -> int:
        return gym.spaces.flatdim(self.plain_space)

    def encode(self, observations: Batch) -> Batch:
        return functools.reduce(lambda batch, encode: encode(batch), self.encodings, observations)

    def drop_encodings(self) -> None:
        self.encodings = []
        self.names = [known.name_of(layer) for layer in self.active if self.is_stepped(layer)]

    def is_stepped(self, layer: Layer) -> bool:
        return layer in self.stepped and layer not in self.bypassed

    @property
    def passes_observations(self) -> bool:
        """Whether Gymnasium's interface says that the stepped layers leave them as they are."""
        return self._only("ActionWrapper", "VectorActionWrapper")

    @property
    def passes_actions(self) -> bool:
        return self._only("ObservationWrapper", "VectorObservationWrapper")

    def rebuild(self, space: gym.Space, any_view: bool = False) -> bool:
        """Become the stack of our own wrappers that has this observation space, if one has."""
        problem = self.problem
        plain = problem.observation_space
        known_rates = problem.known.observation_space
        options: list[tuple[gym.Space, str, HistoryEncoder | None, Encoder | None]] = [
            (plain, "", None, None),
            (known_rates, "", None, None),
        ]
        options += [(known_rates, "ConditionObservation", None, e) for e in [problem.encoder()]]
        for name, make in problem.history_encoders().items():
            if any_view or name != _AMBIGUOUS_VIEW:
                made = make()
                wrapper = type(made).__name__.replace("Encoder", "Observation")
                options.append((plain, wrapper, made, None))
        for beneath, name, view, encoding in options:
            if space == (view.space if view else encoding.space if encoding else beneath):
                self.plain_space = beneath
                self.observation_space = space
                self.view = view
                self.encodings[:0] = [encoding] if encoding else []
                self.names[:0] = [name] if name else []
                return True
        return False

    def _divide(self) -> None:
        layers = self.layers
        opaque = [layer for layer in layers[1:] if self._is_opaque(layer)]
        if not known.is_ours(self.core):
            opaque.insert(0, self.core)
            self.names.insert(0, known.name_of(self.core))
        only_view = opaque == self.active[:1] and opaque and known.is_ours(opaque[0])
        if only_view and "encoder" in vars(opaque[0]):
            self.view = opaque[0].encoder
        elif opaque:
            last = layers.index(opaque[-1])
            self.action_space = known.spaces_of(opaque[-1])[1]
            # A time limit further out still decides when these wrappers are reset.
            limits = [i for i, layer in enumerate(layers) if type(layer) is gym.wrappers.TimeLimit]
            self.stepped = layers[: max([last, *limits]) + 1]
            outer = [layer for i, layer in enumerate(self.stepped) if i > last and i not in limits]
            # Beneath wrappers that read no observation, an encoding can still be a function.
            self.bypassed = outer + list(filter(known.encoding_of, self.stepped))
            if not self.passes_observations:
                self.bypassed = outer

    def _is_opaque(self, layer: Layer) -> bool:
        if self.costs_count and isinstance(layer, _REWARD_WRAPPERS) and not known.is_ours(layer):
            return True
        return not known.is_clear(layer) and not known.encoding_of(layer)

    def _only(self, *names: str) -> bool:
        wrappers = filter(self.is_stepped, self.stepped[1:])
        plain = all(known.is_clear(layer) or known.steps_as(layer, *names) for layer in wrappers)
        return not self.stepped or (plain and known.is_ours(self.core))

    def _refuse_unless_known(self, where: str) -> None:
        for layer in self.active:
            if not known.encoding_of(layer):
                raise InputError(
                    f"The wrapper {known.name_of(layer)} {where}, so it cannot be checked. In "
                    "place of the scenario, give one environment in this process with the same "
                    "wrappers."
                )

    def require_statistics(self, least: float = 1) -> None:
        for layer in self.active:
            if getattr(vars(layer).get("obs_rms"), "count", least) < least:
                raise InputError(
                    f"The wrapper {known.name_of(layer)} has seen few or no observations, so its "
                    "statistics are not those of the training. Give the very environment that the "
                    "agent was trained on."
                )
