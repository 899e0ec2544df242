"""Fit the model to experience, solve it, and explore where it is unsure.

It knows the model's form, and none of its figures:

- The period and the rate of unscheduled opportunities come from the clock.
- A step costs its action's price plus that of its failures, so least squares gives the prices.
- Wear is seen only at opportunities. Expectation-maximisation fills in the time spent in each
  condition, and whether each repair worked.

It follows the optimum of that model, with forced exploration. It tries each action once at each
kind of opportunity. It waits in a condition, or repairs, until the number of observations of that
event reaches a multiple of the square root of the decisions so far.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import expm
from scipy.special import softmax, wrightomega

from cbm_gym import InputError, Model, Plan, Repair, Task, solve

NOTHING, REPLACE, REPAIR = range(3)
ENVS = 1024
# Steps from one fit to the next: half of those so far, within these limits.
SHORTEST_ROUND = 50
LONGEST_ROUND = 1000
SWEEPS = 3
# The initial estimate for EM, in changes of condition per step.
FIRST_GUESS = 0.1
# The prior's standard deviation of the log of a wear rate, about the rate of wear as a whole.
SPREAD = 0.5
# Exploration stops at these multiples of the square root of the decisions so far.
ENOUGH_DEPARTURES = 6
ENOUGH_REPAIRS = 2
REPAIR_PROBABILITY = 0.25
# Until a failure is seen, it is taken to cost this many times the most expensive action.
UNSEEN_FAILURE = 5
# A step ends in a condition after 0, 1, or 2 or more failures.
FAILURE_COUNTS = 3
# Steps are pooled by duration, in bins whose edges are these multiples of the first mean step.
BIN_EDGES = 2 ** np.arange(-6, 6, 0.5)
SUCCESSES = np.linspace(0.0025, 0.9975, 200)


class Wear:
    """The wear rates and the effect of a repair, from counts of steps."""

    def __init__(self, conditions: int):
        self.n = conditions
        self.mean_step = 0.0
        # By duration, whether it began with a repair, first condition, and end state.
        self.steps = np.zeros((len(BIN_EDGES) + 1, 2, conditions, FAILURE_COUNTS * conditions))
        self.time = np.zeros(len(self.steps))
        self.rates, self.departures = np.zeros((2, conditions))
        self.levels = 1
        self.success = 0.5

    def add(
        self, starts: np.ndarray, repaired: np.ndarray, ends: np.ndarray, durations: np.ndarray
    ) -> None:
        if not self.mean_step:
            self.mean_step = durations.mean()
            self.rates[:] = FIRST_GUESS / self.mean_step
        bins = np.searchsorted(BIN_EDGES, durations / self.mean_step)
        np.add.at(self.steps, (bins, repaired.astype(int), starts, ends), 1)
        self.time += np.bincount(bins, durations, len(self.time))

    def raised(self, levels: int) -> np.ndarray:
        return np.minimum(np.arange(self.n) + levels, self.n - 1)

    def improve(self) -> None:
        """One sweep of expectation-maximisation, on the chain of failure count and condition.

        `transitions` has shape (duration bins, n, FAILURE_COUNTS * n).
        """
        n = self.n
        size = FAILURE_COUNTS * self.n
        seen = self.time > 0
        steps = self.steps[seen]
        durations = (self.time[seen] / steps.sum((1, 2, 3)))[:, None, None]
        states = np.arange(size)
        failures, condition = np.divmod(states, n)
        renewed = np.minimum(failures + 1, FAILURE_COUNTS - 1) * n + n - 1
        below = np.where(condition > 0, states - 1, renewed)
        generator = self.rates[condition, None] * (np.eye(size)[below] - np.eye(size))
        transitions = np.maximum(expm(generator * durations)[:, :n], 1e-100)
        self.fit_repair(steps[:, 1], transitions)

        repair = self.success * np.eye(n)[self.raised(self.levels)] + (1 - self.success) * np.eye(n)
        weights = steps[:, 0] / transitions + repair.T @ (steps[:, 1] / (repair @ transitions))
        # The corner of this block's exponential sums over all paths between the ends (Van Loan).
        block = np.kron(np.eye(2), generator.T) * durations
        largest = weights.max((1, 2), keepdims=True)
        block[:, :n, size:] = weights / largest
        paths = (expm(block)[:, :size, size:] * largest * durations).sum(0)
        time = np.bincount(condition, paths.diagonal())
        self.departures = self.rates * np.bincount(condition, paths[states, below])

        # The most probable rates under a log-normal prior.
        overall = (self.departures.sum() + 1) / time.sum()
        variance = SPREAD**2
        pull = variance * self.departures
        exposure = np.log(np.maximum(variance * overall * time, 1e-100))
        self.rates = overall * np.exp(pull - wrightomega(pull + exposure))

    def fit_repair(self, steps: np.ndarray, transitions: np.ndarray) -> None:
        """The most probable number of levels, and given that, the posterior mean of `success`."""
        seen = steps > 0
        failed = np.outer(1 - SUCCESSES, transitions[seen])
        worked = (transitions[:, self.raised(levels)][seen] for levels in range(1, self.n))
        fits = [np.log(failed + np.outer(SUCCESSES, each)) @ steps[seen] for each in worked]
        best = int(np.max(fits, 1).argmax())
        self.levels = 1 + best
        self.success = softmax(fits[best]) @ SUCCESSES


class Experience:
    """All that has been seen, as sums, so that the cost of a fit does not grow with it."""

    def __init__(self, conditions: int, actions: int):
        self.conditions = conditions
        self.actions = actions
        self.wear = Wear(conditions)
        self.time = self.periods = self.arrivals = 0.0
        # The sums of least squares, for each kind of opportunity and action, and then a failure.
        self.squares = np.zeros((2 * actions + 1, 2 * actions + 1))
        self.costs = np.zeros(2 * actions + 1)

    def add(self, steps: Sequence[tuple[np.ndarray, ...]]) -> None:
        columns = (np.concatenate(column, dtype=float) for column in zip(*steps, strict=True))
        before, actions, after, costs, durations, failures = columns
        self.time += durations.sum()
        self.periods += (np.where(before[:, 1], before[:, 2], 1) - after[:, 2]).sum()
        self.arrivals += after[:, 1].sum()
        regressors = np.eye(len(self.costs))[(before[:, 1] * self.actions + actions).astype(int)]
        regressors[:, -1] = failures
        self.squares += regressors.T @ regressors
        self.costs += regressors.T @ costs
        starts = np.where(actions == REPLACE, self.conditions, before[:, 0]) - 1
        ends = np.minimum(failures, FAILURE_COUNTS - 1) * self.conditions + after[:, 0] - 1
        self.wear.add(starts.astype(int), actions == REPAIR, ends.astype(int), durations)

    def fit(self) -> Model:
        wear = self.wear
        for _ in range(SWEEPS):
            wear.improve()
        found = np.linalg.lstsq(self.squares, self.costs)[0]
        known = (self.squares.diagonal() > 0) & (found > 0)
        failure = found[-1] if known[-1] else UNSEEN_FAILURE * found.max() or 1
        scheduled, unscheduled = np.where(known, found, failure)[:-1].reshape(2, -1)
        repair = None
        if self.actions > REPAIR:
            repair = Repair(
                cost_scheduled=scheduled[REPAIR],
                cost_unscheduled=unscheduled[REPAIR],
                success=wear.success,
                levels=wear.levels,
            )
        return Model(
            wear_rates=wear.rates.tolist(),
            period=self.time / self.periods if self.periods > 0 else math.inf,
            unscheduled_rate=self.arrivals / self.time,
            cost_failure=failure,
            cost_scheduled=scheduled[REPLACE],
            cost_unscheduled=unscheduled[REPLACE],
            repair=repair,
        )


def agent(task: Task) -> Plan:
    rng = np.random.default_rng(task.seed)
    count = max(1, min(ENVS, task.steps // 2000))
    envs = task.make_envs(count)
    observations, info = envs.reset()
    if envs.single_action_space.shape or observations.shape[1] > 3 or "time_since_failure" in info:
        raise InputError(
            "model-based fits one component whose condition is seen and whose rates stay the "
            "same. It cannot play a system, a sensor or unknown rates: choose another agent."
        )
    never = np.eye(task.actions)[[NOTHING] * task.conditions]
    policy = Plan([0, 1], never[None], never)
    unsure = np.ones(task.conditions, bool)
    task.track(policy, envs=count, spread=SPREAD, repair_chance=REPAIR_PROBABILITY)
    task.track(policy, enough_departures=ENOUGH_DEPARTURES, enough_repairs=ENOUGH_REPAIRS)
    data = Experience(task.conditions, task.actions)
    steps = []
    tried = np.zeros((2, task.actions), int)  # By kind of opportunity.
    tried[:, NOTHING] = 1
    total = task.steps // count
    next_fit = SHORTEST_ROUND
    for step in range(1, total + 1):
        conditions, kinds = observations[:, :2].T.astype(int)
        root = math.sqrt(step * count)
        actions = np.where(unsure[conditions - 1], NOTHING, policy.predict(observations)[0])
        if task.actions > REPAIR and tried[:, REPAIR].sum() < ENOUGH_REPAIRS * root:
            # From the worst condition, a repair shows all the levels that it gains.
            actions[(conditions == 1) & (rng.random(count) < REPAIR_PROBABILITY)] = REPAIR
        actions = np.where(tried[kinds].all(1), actions, tried[kinds].argmin(1))
        np.add.at(tried, (kinds, actions), 1)
        next_observations, _, _, _, info = envs.step(actions)
        outcome = info["cost"], info["duration"], info["failures"]
        steps.append((observations, actions, next_observations, *outcome))
        observations = next_observations
        if step in (next_fit, total):
            data.add(steps)
            steps.clear()
            policy = solve(data.fit()).memoryless_policy
            task.track(policy)
            # Only waiting in the better conditions leads to a worse one.
            unsure[:] = np.logical_or.accumulate(data.wear.departures < ENOUGH_DEPARTURES * root)
            next_fit += min(max(step // 2, SHORTEST_ROUND), LONGEST_ROUND)
    return policy
