"""V, Q and the stationary distribution of any plan of a system.

Both come from the sweeps, on a grid that is finer than a cost needs. The fixed point is found by
defect correction, on the usual grid and then on that one: GMRES on the coarsest stable grid solves
for each residual.
"""

import functools
import math
from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array, diags_array, vstack

from cbm_gym.core.evaluator import NoExactScore
from cbm_gym.core.problem import Problem
from cbm_gym.core.values import Reward, sample_decisions
from cbm_gym.model.system import has_downtime
from cbm_gym.problems.system.policy import TICKS, SystemPlan
from cbm_gym.problems.system.solver.evaluation import affordable_steps, solved, unsettled
from cbm_gym.problems.system.solver.interpolation import Interpolant
from cbm_gym.problems.system.solver.outcomes import Outcomes, batches, outcomes_of
from cbm_gym.problems.system.solver.process import process_of
from cbm_gym.problems.system.solver.reward_terms import PlainTerms, ShapedTerms
from cbm_gym.problems.system.solver.stochastic_sweeps import sweeps_of
from cbm_gym.problems.system.solver.sweeps import NO_RECORD, Sweeps
from cbm_gym.problems.system.stochastic_policy import AnySystemPlan

# States times steps of a period: at all, and after refinement.
MAX_GRID = 25_000_000
_MOST_REFINED = 6_000_000
# Times the usual steps, without and with downtime. A plan with no switch needs half as many.
_REFINEMENTS = (6, 8)
_TOLERANCE = 1e-6
_ACCEPTABLE = 1e-5
# An error is measured against at least this fraction of the largest entry.
_ROUNDING = 1e-4
# For the derivative in γ, over the decisions of a period.
_SHIFT = 1e-7
# A stochastic plan switches where a probability moves faster than this, per period. Such moves
# within so many ticks count as one.
_STEEP = 32
_TICKS_IN_SWITCH = 1024


class SystemValues:
    """`ValueFunctions`, from F, the cost to go just after acting, in money."""

    def __init__(self, problem: Problem, plan: AnySystemPlan, reward: Reward, gamma: float):
        self._process = process = process_of(problem.model)
        self._plan = plan
        size = process.states.size
        if process.steps * size > MAX_GRID:
            raise NoExactScore(
                f"This system has {size:,} states and {process.steps:,} steps of time in a period, "
                f"and for exact values their product must be at most {MAX_GRID:,}."
            )
        owners, times, (moves, costs) = self._switches
        most = min(_MOST_REFINED // size, affordable_steps(process, plan))
        most = max(most * process.system.has_schedule, process.steps)
        usual = process.steps * (1 + has_downtime(process.system))
        refinement = _REFINEMENTS[has_downtime(process.system)]
        fine = process.steps * (refinement if len(owners) else refinement // 2)
        self._steps = process.stable_steps, min(usual, most), min(fine, most)
        self._terms = ShapedTerms(problem) if reward.shaped else PlainTerms(process, reward)

        record = self._costs_to_go(gamma)
        # F has a corner wherever an opportunity leads to a state whose V jumps.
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
        return costs / -self._terms.scale

    def q(self, observations: np.ndarray, actions: np.ndarray) -> np.ndarray:
        states, choices = self._process.states.read(observations, actions)
        unscheduled, fractions = _clock(observations)
        costs = self._process.action_costs(states, choices, unscheduled).sum(0)
        costs += self._ahead(choices % self._process.states.size, fractions)
        return (costs - self._terms.on_offer(observations)) / -self._terms.scale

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

    def states(self) -> np.ndarray:
        return self._process.states.observations(np.arange(self._process.states.size), 0, 0)[:, :-2]

    def _ahead(self, states: np.ndarray, fractions: np.ndarray) -> np.ndarray:
        return self._after(states, fractions) + self._terms.potential(states, fractions)

    def _expected(self, moves: csr_array, fractions: np.ndarray) -> np.ndarray:
        rows = np.arange(len(fractions)).repeat(np.diff(moves.indptr))
        ahead = self._ahead(moves.indices.astype(np.int64), fractions[rows])
        return np.bincount(rows, moves.data * ahead, len(fractions))

    def _costs_to_go(self, gamma: float) -> np.ndarray:
        """F at each knot of the finest grid, of shape (steps + 1, states)."""
        process = self._process
        grids = self._sweeps(self._steps)
        coarse, usual, fine = (self._paying(sweeps, gamma) for sweeps in grids)
        record = np.empty((fine.steps + 1, process.states.size))
        # Undiscounted, the first entry is the cost of a period, and stands for a value of 0.
        first = np.eye(1, process.states.size)[0] * (gamma == 1)

        def excess(sweeps: Sweeps, x: np.ndarray, paid: bool = True) -> np.ndarray:
            after = x - first * x
            kept = record if sweeps is fine else NO_RECORD
            return sweeps.backward(after, paid, kept) - after - first @ x

        price = process.prices.max() + max(process.setups)
        found = self._root(lambda x: -excess(coarse, x, False), excess, [usual, fine], price)
        if gamma == 1:
            record -= found[0] * np.linspace(0, 1, len(record))[:, None]
            record -= self._stationary_mean(grids[:2], found - first * found, found[0])
        return record

    def _stationary_mean(self, grids: list[Sweeps], at_period: np.ndarray, cost: float) -> float:
        """That of V over decisions, given F just after a scheduled opportunity and a period's cost.

        γ multiplies V once at each decision, so a sweep's derivative in γ is their sum.
        """
        start, _, decisions = self._long_run(grids)
        shift = _SHIFT / decisions
        whole, discounted = (
            self._paying(grids[-1], gamma, cost).backward(at_period, True)
            for gamma in (1, 1 - shift)
        )
        return float(start @ (whole - discounted) / _SHIFT)

    def _long_run(
        self, grids: list[Sweeps], stages: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """The distributions just after and before a scheduled opportunity; a period's decisions.

        `stages` is as in `Sweeps.forward`, for the last of the grids.
        """
        coarse, *finer = grids
        all_new = np.eye(1, self._process.states.size)[0]
        before = np.empty_like(all_new)

        def balance(sweeps: Sweeps, x: np.ndarray) -> np.ndarray:
            before[:] = sweeps.forward(x, stages=stages if sweeps is grids[-1] else None)
            return x - sweeps.jumped(before) + all_new * x.sum()

        operator = functools.partial(balance, coarse)
        start = self._root(operator, lambda sweeps, x: all_new - balance(sweeps, x), finer, 0.1)
        between = grids[-1].occupancy @ self._opportunities.sum(1)
        return start, before, float(between + self._process.system.has_schedule)

    def _sweeps(self, counts: tuple[int, ...]) -> list[Sweeps]:
        """They are not kept, since those of a stochastic plan are large."""
        return [sweeps_of(self._process, self._plan, steps) for steps in counts]

    def _paying(self, sweeps: Sweeps, gamma: float, cost: float = 0.0) -> Sweeps:
        """The sweeps of this reward, with a cost per period taken off."""
        charges = self._terms.charges(sweeps.steps, gamma, self._opportunities)
        return sweeps.paying(charges._replace(rates=charges.rates - cost), gamma)

    def _root(
        self,
        operator: Callable[[np.ndarray], np.ndarray],
        residual: Callable[[Sweeps, np.ndarray], np.ndarray],
        grids: list[Sweeps],
        scale: float,
    ) -> np.ndarray:
        """Solves on each grid in turn, and ends with the residual of the root on the last.

        The residual is about a constant less `operator`, and `scale` is a typical entry.
        """
        found = np.zeros(self._process.states.size)
        for sweeps in grids:
            tolerance = _TOLERANCE if sweeps is grids[-1] else _TOLERANCE / 10
            best = math.inf
            while True:
                left = residual(sweeps, found)
                size = max(scale, _ROUNDING * np.abs(found).max())
                error = np.abs(left).max() * max(self._process.lifetime, 1) / size
                if error <= tolerance or best / 2 < error <= _ACCEPTABLE:
                    break
                if not error < 0.99 * best:
                    raise unsettled()
                found = found + solved(operator, left, max(tolerance / error / 10, 1e-8))
                best = error
        return found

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
    def _stationary(self) -> tuple[np.ndarray, Interpolant]:
        """The probability of each state at a scheduled decision, and its density at others."""
        record = np.empty_like(self._after.record)
        _, before, decisions = self._long_run(self._sweeps(self._steps), record[1:, None])
        record[0] = before @ self._opportunities
        record /= decisions
        # The density has a corner wherever the flow into a state that leads to it jumps.
        owners, times, (moves, _) = self._switches
        flows = diags_array(Interpolant(record)(owners, times)) @ moves
        scheduled = before * self._process.system.has_schedule / decisions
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
