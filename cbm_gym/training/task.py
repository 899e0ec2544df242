"""What a learner is given: environments or a log, a budget and a seed."""

import dataclasses
import json
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NoReturn

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper

from cbm_gym.core.agent import AnyAgent
from cbm_gym.core.problem import why_no_table
from cbm_gym.engine.seeds import distinct_seeds
from cbm_gym.io import files
from cbm_gym.io.checks import InputError
from cbm_gym.model.component import Model
from cbm_gym.model.prior import Prior
from cbm_gym.model.system import AnyModel, System, part_numbers
from cbm_gym.problems import problem_of
from cbm_gym.scoring.adapters.layers import Layer
from cbm_gym.training.agents import TRACK_OF_ESTIMATORS, TRACK_OF_LEARNERS, only_on_track
from cbm_gym.training.step_counter import Budget, StepCounter
from cbm_gym.wrappers.regret import RegretRecord

if TYPE_CHECKING:
    from cbm_gym.offline.target_policy import TargetPolicy


class Task:
    """An agent is a function that takes a task and returns a policy or an online agent.

    It may use the observations, rewards and info of the task's environments, and nothing else.
    On the two offline tracks it has `data` in their place.

    Attributes:
        steps: The budget: how many decisions all its environments may take together. On an
            offline track, how many the log holds.
        seed: For all of the learner's randomness.
        observation_space: That of one environment, or of the log.
        action_space: Likewise.
        parts: In a system, the number of each component's part, in the order of an observation,
            whose space gives their conditions. None for one component.
        part_names: In a system, the name of each part. None for one component.
    """

    def __init__(
        self, problem: AnyModel | Prior, steps: int, seed: int, on_step: Callable[[int], None]
    ):
        self._problem = problem_of(problem)
        self._budget = Budget(steps, on_step)
        self.steps = steps
        self.seed = seed
        self.observation_space = self._problem.observation_space
        self.action_space = self._problem.action_space
        known = self._problem.known.model
        is_component = isinstance(known, Model)
        self._sizes = (known.conditions, known.actions) if is_component else None
        self.parts: tuple[int, ...] | None = None
        self.part_names: tuple[str, ...] | None = None
        if isinstance(system := self._problem.model, System):
            self.parts = part_numbers(system)
            self.part_names = tuple(part.name for part in system.parts)
        self._seeds = np.random.default_rng(seed)
        self._policy: AnyAgent | None = None
        self._env: Layer = None
        self._settings: dict[str, Any] = {}
        self._data: Any = None
        self._policies: list[TargetPolicy] | None = None
        # The track that has what the agent asked for in vain.
        self._wanted_track: str | None = None

    @property
    def data(self) -> Any:
        """On the two offline tracks, the log, as `collect` returns it. Otherwise None."""
        if self._data is None:
            self._wanted_track = self._wanted_track or TRACK_OF_LEARNERS
        return self._data

    @property
    def policies(self) -> "list[TargetPolicy] | None":
        """On the track `off-policy-evaluation`, those whose costs are wanted. Otherwise None.

        Each has `predict`, and `probability(observations, actions)`.
        """
        if self._policies is None:
            self._wanted_track = TRACK_OF_ESTIMATORS
        return self._policies

    @property
    def conditions(self) -> int:
        """How many conditions, or readings, the component has. A system refuses."""
        return self._component_sizes()[0]

    @property
    def actions(self) -> int:
        """How many actions the component has. A system refuses."""
        return self._component_sizes()[1]

    def _component_sizes(self) -> tuple[int, int]:
        """A learner that needs the one component cannot play a system, and is stopped here."""
        if self._sizes is None:
            raise InputError("This agent is for one component, and this scenario is a system.")
        return self._sizes

    def _given_to(self, agent: Callable[["Task"], Any]) -> Any:
        """What the agent returns. If it trips over what this task lacks, say which track has it."""
        try:
            return agent(self)
        except (AttributeError, TypeError) as error:
            if self._wanted_track and "NoneType" in str(error):
                lacking = "data" if self._wanted_track == TRACK_OF_LEARNERS else "policies"
                advice = only_on_track("an agent that needs it", self._wanted_track)
                raise InputError(f"{error}. Here task.{lacking} is None: {advice}") from error
            raise

    def make_envs(self, count: int) -> VectorEnv:
        """A seeded vector environment that resets in the same step. Call `reset()` to start.

        With known rates, play goes on without end. With unknown ones, an episode terminates after
        the prior's periods, or else is truncated.
        """
        env_id = self._problem.env_id
        arguments = env_arguments(self._problem.model)
        envs = gym.make_vec(env_id, count, autoreset_mode=AutoresetMode.SAME_STEP, **arguments)
        envs.reset(seed=self._next_seeds(count))  # type: ignore[arg-type]
        self._counted(envs)
        return VectorWrapper(envs)

    def make_env(self) -> gym.Env:
        """The same, as a single environment."""
        env_id = self._problem.env_id
        arguments = env_arguments(self._problem.model)
        env = gym.make(env_id, **arguments)
        env.reset(seed=self._next_seeds(1)[0])
        self._counted(env.unwrapped)
        return gym.Wrapper(env)

    def track(self, policy: AnyAgent, **settings: Any) -> None:
        """Name the policy as it now stands, or an object that goes on learning.

        It is what the learning curve scores, and what is kept if the budget runs out or the user
        presses Ctrl-C. `settings` are saved with the run.

        With an environment as `env`, this policy and the final one are scored through its wrappers.
        Without one they get the plain observation, though an SB3 model brings its own wrappers.
        """
        self._policy = policy
        if hasattr(settings.get("env"), "unwrapped"):
            self._env = settings.pop("env")
        # Anything that JSON cannot hold, such as a schedule, is kept as text.
        self._settings |= json.loads(json.dumps(files.plain(settings), default=repr))

    def _next_seeds(self, count: int) -> list[int]:
        return distinct_seeds(int(self._seeds.integers(2**63)), count)

    def _counted(self, core: Any) -> None:
        exact = not why_no_table(self._problem)
        record = RegretRecord(core.model, core._simulator.size) if exact else None
        core._watch(StepCounter(self._budget, record))
        core._hides_model = True
        # With no entry point, the spec cannot make an environment outside the budget either.
        core.spec = dataclasses.replace(
            core.spec, kwargs={}, entry_point=None, vector_entry_point=None
        )


class OfflineTask(Task):
    """A log in place of the environments. Nothing that it holds leads to the model."""

    def __init__(
        self,
        model: AnyModel,
        steps: int,
        seed: int,
        data: Any,
        policies: "Sequence[TargetPolicy]" = (),
    ):
        super().__init__(model, steps, seed, lambda decisions: None)
        del self._problem
        self._budget.spend(steps)
        self._data = data
        self._policies = list(policies) or None

    def make_envs(self, count: int) -> NoReturn:
        self.make_env()

    def make_env(self) -> NoReturn:
        raise InputError(
            "An offline track has no environment, only the log in task.data. Give an agent that "
            "learns by playing another track, such as --tracks exact."
        )


def env_arguments(model: AnyModel | Prior) -> dict[str, Any]:
    """With which the problem's id makes the environment that a learner trains in."""
    if not isinstance(model, Prior):
        return {"scenario": model, "max_episode_steps": -1}
    arguments = {
        "scenario": model.model,
        "shape": model.shape,
        "draw_unscheduled_rate": model.draw_unscheduled_rate,
    }
    if model.periods is None:
        return arguments  # Only the time limit ends an episode, and so draws new rates.
    return arguments | {"periods": model.periods, "max_episode_steps": -1}
