"""The rewards of a system's ids, as the costs that a sweep adds up.

With minus the reward as a cost, in money, a decision costs its price, less `on_offer` of its
observation, plus the `potential` of the state that it leaves. The rest accrues between decisions.
"""

import numpy as np
from scipy.sparse import csr_array, eye_array

from cbm_gym.core.problem import Problem
from cbm_gym.core.values import Reward
from cbm_gym.problems.system.solver.process import Process, process_of
from cbm_gym.problems.system.solver.sweeps import Charges, LowRank


class PlainTerms:
    """The cost, less a constant per unit of time."""

    def __init__(self, process: Process, reward: Reward):
        self.scale = reward.scale
        reference = reward.cost_rate * process.period
        self._charges = Charges(process.failure_costs + process.downtime_costs - reference)

    def on_offer(self, observations: np.ndarray) -> np.ndarray:
        return np.zeros(len(observations))

    def potential(self, states: np.ndarray, fractions: np.ndarray) -> np.ndarray:
        return np.zeros(len(states))

    def charges(self, steps: int, gamma: float, opportunities: csr_array) -> Charges:
        return self._charges


class ShapedTerms:
    """The reward of `problems.system.reward`. Its savings and gains are sums over components."""

    def __init__(self, problem: Problem):
        from cbm_gym.problems.system.reward import ready_reward

        self._reward = ready_reward(problem)
        self.scale = self._reward.scale
        self._process = process_of(problem.model)

    def on_offer(self, observations: np.ndarray) -> np.ndarray:
        savings, gains = self._reward.on_offer(observations)
        return savings.sum(1) - gains

    def potential(self, states: np.ndarray, fractions: np.ndarray) -> np.ndarray:
        observations = self._process.states.observations(states, 1, fractions)
        return self._reward.on_offer(observations)[0].sum(1)

    def charges(self, steps: int, gamma: float, opportunities: csr_array) -> Charges:
        """`opportunities` is the rate per period from each state to an opportunity in each."""
        process = self._process
        reward = self._reward
        states = process.states
        every = np.arange(states.size)
        observations = states.observations(every, 0, 0)
        allowed = (observations[:, :-2] == 0) @ reward.own_downtime + reward.per_time
        outside = process.system.unscheduled_rate * process.period
        rates = process.downtime_costs - allowed * process.period - outside * reward.per_opportunity

        counts = states.counts[:, states.worn_groups].astype(float)
        savings, gains = self._of_one_component(np.linspace(0, 1, 2 * steps + 1))
        failures = opportunities - outside * eye_array(states.size)
        # What is on offer at each opportunity, less the refunds at failures.
        by_node = np.hstack([gamma * (gains - savings), -gains])
        forcing = LowRank(by_node, np.hstack([opportunities @ counts, failures @ counts]).T)
        scheduled = -reward.per_opportunity - gamma * self.on_offer(observations)
        return Charges(rates, forcing, LowRank(savings, counts.T), scheduled)

    def _of_one_component(self, fractions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Its saving and gain if unscheduled, by fraction and by part and worn condition."""
        states = self._process.states
        alone = states.observations(np.zeros(len(states.part_of), int), 1, 0).astype(float)
        sizes = np.array([part.size for part in states.shape])
        alone[np.arange(len(alone)), (sizes.cumsum() - sizes)[states.part_of]] = states.condition_of
        alone = alone[states.worn_groups]  # A new one has neither.
        observations = np.tile(alone, (len(fractions), 1))
        observations[:, -1] = fractions.repeat(len(alone))
        savings, gains = self._reward.on_offer(observations)
        return savings.sum(1).reshape(len(fractions), -1), gains.reshape(len(fractions), -1)
