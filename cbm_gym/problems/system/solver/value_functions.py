"""V, Q and the stationary distribution of any plan of a system.

Both come from the sweeps, on a grid that is finer than a cost needs. The fixed point on that grid
is found by defect correction: GMRES on the usual grid solves for each residual.
"""

import functools
import math
from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array, diags_array, vstack

from cbm_gym.core.evaluator import NoExactScore
from cbm_gym.core.problem import Problem
from cbm_gym.core.values import Reward, sample_decisions
from cbm_gym.problems.system.policy import TICKS, SystemPlan
from cbm_gym.problems.system.solver.evaluation import affordable_steps, solved, unsettled
from cbm_gym.problems.system.solver.interpolation import Interpolant
from cbm_gym.problems.system.solver.outcomes import Outcomes, batches, outcomes_of
from cbm_gym.problems.system.solver.process import process_of
from cbm_gym.problems.system.solver.reward_terms import PlainTerms, ShapedTerms
from cbm_gym.problems.system.solver.stochastic_sweeps import sweeps_of
from cbm_gym.problems.system.solver.sweeps import Sweeps
from cbm_gym.problems.system.stochastic_policy import AnySystemPlan

# States times steps of a period: at all, and after refinement.
MAX_GRID = 25_000_000
_MOST_REFINED = 6_000_000
_REFINEMENT = 8
_TOLERANCE = 1e-7
_ACCEPTABLE = 1e-5
_MOST_CYCLES = 30
# A stochastic plan switches where a probability moves faster than this, per period. Such moves
# within so many ticks count as one.
_STEEP = 32
_TICKS_IN_SWITCH = 1024


class SystemValues:
    """`ValueFunctions`, from F, the cost to go just after acting, in money."""

    def __init__(self, problem: Problem, plan: AnySystemPlan, reward: Reward, gamma: float):
        self._process = process = process_of(problem.model)
        self._plan = plan
        self._scale = reward.scale
        size = process.states.size
        if process.steps * size > MAX_GRID:
            raise NoExactScore(
                f"This system has {size:,} states and {process.steps:,} steps of time in a period, "
                f"and for exact values their product must be at most {MAX_GRID:,}."
            )
        steps = min(_REFINEMENT * process.steps, _MOST_REFINED // size)
        steps = min(steps, affordable_steps(process, plan)) * process.system.has_schedule
        self._fine = sweeps_of(process, plan, max(steps, process.steps))
        self._coarse = sweeps_of(process, plan, process.stable_steps)
        self._terms = ShapedTerms(problem) if reward.shaped else PlainTerms(process, reward)

        record = self._costs_to_go(gamma)
        # F has a corner wherever an opportunity leads to a state whose V jumps.
        owners, times, (moves, costs) = self._switches
        self._after = Interpolant(record)
        jumps = costs.sum(0) + self._expected(moves, times)
        corners = diags_array(gamma * jumps) @ self._opportunities.T.tocsr()[owners]
        self._after = Interpolant(record, times, corners)

    def v(self, observations: np.ndarray) -> np.ndarray:
        states = self._process.states.read(observations)[0]
        unscheduled, fractions = _clock(observations)
        costs = -self._terms.on_offer(observations)
        for some in batches(self._plan, len(states)):
            decisions = states[some], unscheduled[some], fractions[some]
            moves, paid = outcomes_of(self._process, self._plan, *decisions)
            costs[some] += paid.sum(0) + self._expected(moves, fractions[some])
        return costs / -self._scale

    def q(self, observations: np.ndarray, actions: np.ndarray) -> np.ndarray:
        states, choices = self._process.states.read(observations, actions)
        unscheduled, fractions = _clock(observations)
        costs = self._process.action_costs(states, choices, unscheduled).sum(0)
        costs += self._ahead(choices % self._process.states.size, fractions)
        return (costs - self._terms.on_offer(observations)) / -self._scale

    def density(self, observations: np.ndarray) -> np.ndarray:
        states = self._process.states.read(observations)[0]
        unscheduled, fractions = _clock(observations)
        scheduled, between = self._stationary
        return np.where(unscheduled, between(states, fractions), scheduled[states]).clip(0)

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        scheduled, between = self._stationary
        knots = np.linspace(0, 1, len(between.record))
        drawn = sample_decisions(scheduled, knots, between.record, count, rng)
        return self._process.states.observations(*drawn)

    def _ahead(self, states: np.ndarray, fractions: np.ndarray) -> np.ndarray:
        return self._after(states, fractions) + self._terms.potential(states, fractions)

    def _expected(self, moves: csr_array, fractions: np.ndarray) -> np.ndarray:
        rows = np.arange(len(fractions)).repeat(np.diff(moves.indptr))
        ahead = self._ahead(moves.indices.astype(np.int64), fractions[rows])
        return np.bincount(rows, moves.data * ahead, len(fractions))

    def _costs_to_go(self, gamma: float) -> np.ndarray:
        """F at each knot, of shape (steps + 1, states)."""
        process = self._process
        coarse, fine = (self._paying(sweeps, gamma) for sweeps in (self._coarse, self._fine))
        record = np.empty((fine.steps + 1, process.states.size))
        # Undiscounted, the first entry is the cost of a period, and stands for a value of 0.
        first = np.eye(1, process.states.size)[0] * (gamma == 1)

        def excess(x: np.ndarray, sweeps: Sweeps, paid: bool) -> np.ndarray:
            after = x - first * x
            kept = record if sweeps is fine else record[:0]
            return sweeps.backward(after, paid, kept) - after - first @ x

        least = process.prices.max() + max(process.setups)
        found = self._fixed_point(
            lambda x: -excess(x, coarse, False),
            excess(0 * first, coarse, True),
            lambda x: excess(x, fine, True),
            lambda x: max(least, 1e-4 * np.abs(x).max()),
        )
        if gamma == 1:
            record -= found[0] * np.linspace(0, 1, len(record))[:, None]
            record -= self._stationary_mean(found - first * found, record[-1], found[0])
        return record

    def _stationary_mean(self, start: np.ndarray, end: np.ndarray, cost: float) -> float:
        """That of V over decisions, given F at the two ends of one sweep, and a period's cost.

        γ multiplies V once at each decision, so a sweep's derivative in γ is their sum.
        """
        probabilities, decisions = self._start
        shift = 1e-7 / decisions
        discounted = self._paying(self._fine, 1 - shift, cost).backward(start, True)
        return float(probabilities @ (end - discounted) / shift / decisions)

    def _paying(self, sweeps: Sweeps, gamma: float, cost: float = 0.0) -> Sweeps:
        """The sweeps of this reward, with a cost per period taken off."""
        charges = self._terms.charges(sweeps.steps, gamma, self._opportunities)
        return sweeps.paying(charges._replace(rates=charges.rates - cost), gamma)

    def _fixed_point(
        self,
        operator: Callable[[np.ndarray], np.ndarray],
        target: np.ndarray,
        residual: Callable[[np.ndarray], np.ndarray],
        scale: Callable[[np.ndarray], float],
    ) -> np.ndarray:
        """The root of `residual`, which is about `target` - `operator`. It is the last tried."""
        found = solved(operator, target, 1e-6)
        best = math.inf
        for _ in range(_MOST_CYCLES):
            target = residual(found)
            error = np.abs(target).max() * max(self._process.lifetime, 1) / scale(found)
            if error <= _TOLERANCE or best / 2 < error <= _ACCEPTABLE:
                return found
            found = found + solved(operator, target, _TOLERANCE / error / 10)
            best = min(best, error)
        raise unsettled()

    @functools.cached_property
    def _opportunities(self) -> csr_array:
        """The rate per period at which each state meets an unscheduled opportunity in each."""
        process = self._process
        size = process.states.size
        slots, states = np.nonzero(process.leads_to >= size)
        entries = states, process.leads_to[slots, states] - size
        return csr_array((process.rates[slots, states], entries), (size, size))

    @functools.cached_property
    def _switches(self) -> tuple[np.ndarray, np.ndarray, Outcomes]:
        """The state and time of each, and its outcomes just after less those just before."""
        plan = self._plan
        owners, times, before, after = _switches_of(plan)
        moves = [csr_array((0, self._process.states.size))]
        costs = [np.zeros((3, 0))]
        for some in batches(plan, len(owners)):
            old, new = (
                outcomes_of(self._process, plan, owners[some], True, (ticks[some] + 0.5) / TICKS)
                for ticks in (before, after)
            )
            moves.append(new.moves - old.moves)
            costs.append(new.costs - old.costs)
        return owners, times, Outcomes(vstack(moves, "csr"), np.hstack(costs))

    @functools.cached_property
    def _start(self) -> tuple[np.ndarray, float]:
        """The distribution just after a scheduled opportunity, and the decisions in a period."""
        process = self._process
        all_new = np.eye(1, process.states.size)[0]
        fine = self._fine
        self._arrivals = np.empty((fine.steps + 1, len(all_new)))

        def balance(x: np.ndarray, before: np.ndarray) -> np.ndarray:
            return x - fine.jumped(before) + all_new * x.sum()

        def residual(x: np.ndarray) -> np.ndarray:
            self._before = fine.forward(x, stages=self._arrivals[1:, None])
            return all_new - balance(x, self._before)

        start = self._fixed_point(
            lambda x: balance(x, self._coarse.forward(x)), all_new, residual, lambda x: x.max()
        )
        self._arrivals[0] = self._before @ self._opportunities
        decisions = fine.occupancy @ self._opportunities.sum(1) + process.system.has_schedule
        return start, float(decisions)

    @functools.cached_property
    def _stationary(self) -> tuple[np.ndarray, Interpolant]:
        """The probability of each state at a scheduled decision, and its density at others."""
        decisions = self._start[1]
        record = self._arrivals / decisions
        # The density has a corner wherever the flow into a state that leads to it jumps.
        owners, times, (moves, _) = self._switches
        flows = diags_array(Interpolant(record)(owners, times)) @ moves
        scheduled = self._before * self._process.system.has_schedule / decisions
        return scheduled, Interpolant(record, times, -flows @ self._opportunities)


def _clock(observations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Whether each is unscheduled, and the fraction of the period that is left after it."""
    unscheduled = observations[:, -2] == 1
    return unscheduled, np.where(unscheduled, observations[:, -1].astype(float), 1.0)


def _switches_of(plan: AnySystemPlan) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The state and the time of each switch, and a tick before it and after it."""
    owners, ticks = np.divmod(plan.keys, TICKS)
    later = np.flatnonzero(ticks)
    if isinstance(plan, SystemPlan):
        return owners[later], ticks[later] / TICKS, ticks[later] - 1, ticks[later]
    changes = np.abs(plan.unscheduled[later] - plan.unscheduled[later - 1]).max(1).astype(float)
    steep = changes * TICKS > _STEEP * (ticks[later] - ticks[later - 1])
    later = later[steep]
    changes = changes[steep]
    _, firsts, groups = np.unique(plan.keys[later] // _TICKS_IN_SWITCH, True, True)
    lasts = firsts + np.bincount(groups) - 1
    middles = (ticks[later - 1] + ticks[later] + 1) / (2 * TICKS)
    times = np.bincount(groups, changes * middles) / np.bincount(groups, changes)
    return owners[later[firsts]], times, ticks[later[firsts] - 1], ticks[later[lasts]]
