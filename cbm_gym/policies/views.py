"""What a learner is shown in place of the observation, and the online agent that acts on it.

A view is batched and keeps no state. It maps what it showed last, the actions taken, and the new
observations and info to what it shows now. `info["time"] == 0` marks a new episode. Every view's
rows start with n entries about the condition, whether unscheduled, and the residual share.
"""

from collections.abc import Callable, Mapping
from typing import Any, Protocol

import numpy as np
from gymnasium import spaces

from cbm_gym.model.component import Model, mean_step
from cbm_gym.model.prior import Prior
from cbm_gym.model.system import AnyModel, System, each_component

Info = Mapping[str, np.ndarray]

_FIGURES = ("duration", "failures", "time", "time_since_failure")


class View(Protocol):
    space: Any

    def __call__(
        self, last: np.ndarray, actions: np.ndarray, observations: np.ndarray, info: Info
    ) -> np.ndarray: ...


class ConditionInputs:
    """For each condition, three inputs that are 0 in any other: whether the opportunity is
    scheduled, whether it is unscheduled, and then its residual share, spread from -2 to 2.
    """

    def __init__(self, conditions: int):
        self._n = n = conditions
        self.space = spaces.Box(
            *np.repeat(np.array([[0, 0, -2], [1, 1, 2]], np.float32), n, axis=1)
        )

    def __call__(self, observations: np.ndarray) -> np.ndarray:
        n, inputs = self._n, np.zeros((*observations.shape[:-1], 3 * self._n), np.float32)
        if observations.ndim == 1:  # Spelt out, since indexing by arrays takes longer than a step.
            condition, unscheduled, share = observations.tolist()
            inputs[int(condition + n * unscheduled) - 1] = 1
            inputs[int(condition) + 2 * n - 1] = unscheduled * (4 * share - 2)
            return inputs
        members, (conditions, unscheduled, shares) = np.arange(len(inputs)), observations.T
        inputs[members, (conditions + n * unscheduled).astype(int) - 1] = 1
        inputs[members, conditions.astype(int) + 2 * n - 1] = unscheduled * (4 * shares - 2)
        return inputs


class SystemInputs:
    """For each component and condition, whether it is in it. Then whether the opportunity is
    unscheduled, and if so its residual share, spread from -2 to 2.
    """

    def __init__(self, system: System):
        conditions = np.array([part.conditions for part in each_component(system)])
        self._before_first = conditions.cumsum() - conditions - 1
        low, high = np.repeat(np.array([[0], [1]], np.float32), conditions.sum() + 2, axis=1)
        low[-1], high[-1] = -2, 2
        self.space = spaces.Box(low, high)

    def __call__(self, observations: np.ndarray) -> np.ndarray:
        rows, width = np.atleast_2d(observations), self.space.shape[0]
        inputs, places = np.zeros((len(rows), width), np.float32), rows[:, :-2].astype(int)
        places += self._before_first + width * np.arange(len(rows))[:, None]
        inputs.reshape(-1)[places] = 1
        inputs[:, -2], inputs[:, -1] = rows[:, -2], rows[:, -2] * (4 * rows[:, -1] - 2)
        return inputs.reshape(*observations.shape[:-1], width)


def condition_inputs(model: AnyModel) -> ConditionInputs | SystemInputs:
    return SystemInputs(model) if isinstance(model, System) else ConditionInputs(model.conditions)


class PlainView:
    """The observation as it is."""

    def __init__(self, model: Model):
        self.space = spaces.Box(0, model.conditions, (3,))

    def __call__(
        self, last: np.ndarray, actions: np.ndarray, observations: np.ndarray, info: Info
    ) -> np.ndarray:
        return observations


class BeliefView:
    """The chance of each condition, whether unscheduled, and the residual share."""

    def __init__(self, model: Model):
        from cbm_gym.policies.belief import BeliefFilter

        self._filter = BeliefFilter(model)
        self.space = spaces.Box(0, 1, (model.conditions + 2,))

    def __call__(
        self, last: np.ndarray, actions: np.ndarray, observations: np.ndarray, info: Info
    ) -> np.ndarray:
        beliefs = self._filter.update(last[:, :-2], actions, observations, info)
        return np.hstack([beliefs, observations[:, 1:3]])


class EventView:
    """All that memory needs: the reading (one-hot), whether unscheduled, the residual share, the
    last action (one-hot), whether the step had a failure, and the time since the last decision
    or that failure, as log(1 + time / mean step).
    """

    def __init__(self, model: Model):
        self._readings, self._actions = np.eye(model.conditions), np.eye(model.actions)
        self._unit = mean_step(model)
        high = np.ones(model.conditions + model.actions + 4, np.float32)
        high[-1] = 100
        self.space = spaces.Box(np.zeros_like(high), high)

    def __call__(
        self, last: np.ndarray, actions: np.ndarray, observations: np.ndarray, info: Info
    ) -> np.ndarray:
        failed, durations = info["failures"] > 0, info["duration"]
        since = np.where(failed, info.get("time_since_failure", durations), durations)
        readings = self._readings[observations[:, 0].astype(int) - 1]
        taken = self._actions[actions] * (info["time"] > 0)[:, None]
        elapsed = np.log1p(since / self._unit)
        return np.column_stack([readings, observations[:, 1:3], taken, failed, elapsed])


class PosteriorView:
    """The condition (one-hot), whether unscheduled, the residual share, and for each rate the log
    of its posterior mean over its prior mean, then each rate's deviation over its mean.
    """

    def __init__(self, prior: Prior):
        n = prior.model.conditions
        self._prior, self._conditions = prior, np.eye(n)
        self._drawn = slice(int(not prior.draw_unscheduled_rate), None)
        self.space = spaces.Box(-100, 100, (n + 2 + 2 * (n + prior.draw_unscheduled_rate),))

    def __call__(
        self, last: np.ndarray, actions: np.ndarray, observations: np.ndarray, info: Info
    ) -> np.ndarray:
        shapes, means = (part[:, self._drawn] for part in self._prior.posterior(observations))
        conditions = self._conditions[observations[:, 0].astype(int) - 1]
        shifts = np.log(means / self._prior.means[self._drawn])
        return np.hstack([conditions, observations[:, 1:3], shifts, shapes**-0.5])


class Viewer:
    """A view, with what it showed last."""

    def __init__(self, view: View):
        self.view = view
        self.last: np.ndarray | None = None

    def show(self, actions: Any, observations: np.ndarray, info: Mapping[str, Any]) -> np.ndarray:
        """For a batch, or for one observation. `actions` is None at the start."""
        rows = np.atleast_2d(observations)
        if observations.ndim == 1:
            info = {key: np.atleast_1d(info[key]) for key in _FIGURES if key in info}
        if actions is None or self.last is None:
            actions = np.zeros(len(rows), int)
            self.last = np.zeros((len(rows), *self.view.space.shape))
        self.last = self.view(self.last, np.asarray(actions, int).reshape(-1), rows, info)
        return self.last


class ViewAgent:
    """An online agent whose memory is a view. It takes one observation at a time, or a batch.

    `choose` maps the view's rows to actions; if it has a `reset`, that is called too.
    """

    batched = True
    cause = "This agent has memory"

    def __init__(self, view: View, choose: Callable[[np.ndarray], np.ndarray]):
        self.view, self.choose = view, choose
        self.reset()

    def reset(self) -> None:
        self._viewer = Viewer(self.view)
        self._actions: np.ndarray | None = None
        if hasattr(self.choose, "reset"):
            self.choose.reset()

    def act(self, observation: Any, info: Mapping[str, Any]) -> Any:
        observation = np.asarray(observation)
        actions = self.choose(self._viewer.show(self._actions, observation, info))
        self._actions = actions.copy()
        return actions if observation.ndim > 1 else int(actions[0])
