"""A batch of components whose rates are drawn from a prior, in episodes that may terminate."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from cbm_gym.model.prior import Prior
from cbm_gym.problems.component.dynamics.simulator import ComponentSimulator
from cbm_gym.problems.unknown.dynamics import episodes


class UnknownSimulator(ComponentSimulator):
    """Draws the rates at each restart, and terminates an episode at the prior's horizon.

    A sub-environment has terminated when its `TIME` is at least `horizon`. Until it is restarted,
    further steps repeat its last observation and time, with no cost and no duration.

    Attributes:
        custom_prior: If set, it replaces the Gamma priors. It maps a generator to `wear_rates`,
            `unscheduled_rate` or both, and any rate that it leaves out is the prior mean.
    """

    custom_prior: Callable[[np.random.Generator], Mapping[str, Any]] | None = None

    def __init__(self, prior: Prior, size: int, *, traced: bool = False):
        super().__init__(prior.model, size, monitored=True, traced=traced)
        self._prior = prior
        # The kernel's clock is the same product, so it meets the horizon exactly.
        self.horizon = prior.periods * prior.model.period if prior.periods else math.inf
        self._episodes = np.zeros(size * bool(prior.periods), episodes.EPISODE)
        self._final = np.zeros((len(self._episodes), self.width), np.float32)
        self._gammas = np.array([prior.means, prior.shapes])
        self._gammas[1, 0] *= prior.draw_unscheduled_rate

    def restart(self, chosen: np.ndarray, **pinned: Any) -> None:
        """`wear_rates` and `unscheduled_rate`, if given, replace the draws for this episode."""
        # Drawn even if pinned, so that pinning a rate changes no other draw.
        uniform = self.uniform(chosen, 1 + self._prior.model.conditions)
        if self.custom_prior is None:
            rates = self._prior.quantiles(uniform)
        else:
            rates = np.tile(self._prior.means, (len(chosen), 1))
            for row, draw in zip(rates, uniform[:, 0], strict=True):
                _fill(row, self.custom_prior(np.random.default_rng(int(draw * 2**53))))
        _fill(rates, pinned)
        self.rates[chosen] = rates
        if len(self._episodes):
            self._episodes["terminated"][chosen] = False
        super().restart(chosen)

    def step(self, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        outputs = super().step(actions)
        if outputs is not None and self.horizon < math.inf:
            self.terminate(*outputs)
        return outputs

    def observe(self) -> np.ndarray:
        observations = super().observe()
        if len(ended := np.flatnonzero(self._episodes["terminated"])):
            observations[ended] = self._final[ended]
        return observations

    def terminate(self, observations: np.ndarray, outcomes: np.ndarray) -> None:
        """Complete the outputs of the kernel's step."""
        episodes.terminate(
            observations, outcomes, self.horizon, self._episodes, self._final, self.arrays
        )

    def terminate_or_restart(
        self, terminated: np.ndarray, observations: np.ndarray, outcomes: np.ndarray
    ) -> None:
        """The same, with a next-step reset. It cannot serve a `custom_prior`."""
        episodes.terminate_or_restart(
            terminated,
            self._gammas,
            observations,
            outcomes,
            self.horizon,
            self._episodes,
            self._final,
            self.arrays,
        )


def _fill(rates: np.ndarray, given: Mapping[str, Any]) -> None:
    rates[..., 0] = given.get("unscheduled_rate", rates[..., 0])
    rates[..., 1:] = given.get("wear_rates", rates[..., 1:])
