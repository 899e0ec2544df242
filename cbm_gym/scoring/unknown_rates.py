"""The price of not knowing the rates: regret against an agent that knows each draw's rates."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import stdtrit

from cbm_gym.core.agent import AnyAgent
from cbm_gym.engine.layout import TIME
from cbm_gym.engine.seeds import distinct_seeds
from cbm_gym.io.checks import whole
from cbm_gym.io.result import Result
from cbm_gym.io.text import percent
from cbm_gym.model.prior import Prior
from cbm_gym.problems import problem_of
from cbm_gym.problems.component.solver.optimum import Optimum
from cbm_gym.scoring.adapters.wrapped import WrappedAgent, as_agent
from cbm_gym.scoring.consistency import for_simulation

DRAWS = 3000
DECISIONS = 1000
MAX_DRAWS = MAX_DECISIONS = 1_000_000
_DECISIONS_IN_MEMORY = 2_000_000
_CURVE_POINTS = 50


@dataclass(frozen=True, repr=False)
class Regret(Result):
    """Means over the draws, per unit of time. `cbm-gym regret --json` prints them.

    Attributes:
        gap: `regret` over `optimal_cost`.
        gap_interval: Student's 95% interval, cut off at 0. With regrets r and optimal costs g over
            N draws, the standard error is sd(r - gap·g) / (mean(g)·√N).
        times: The mean time at some of the decisions.
        total_regrets: The mean regret summed up to each of those times.
    """

    gap: float
    gap_interval: tuple[float, float]
    regret: float
    optimal_cost: float
    draws: int
    decisions: int
    times: list[float]
    total_regrets: list[float]

    def _statistics(self) -> dict[str, str]:
        interval = " to ".join(map(percent, self.gap_interval))
        return {"gap": percent(self.gap), "gap_interval": interval, "draws": f"{self.draws:,}"}


def check_size(draws: int, decisions: int) -> None:
    whole("draws", draws, 2, MAX_DRAWS)
    whole("decisions", decisions, 1, MAX_DECISIONS)


def measure_regret(
    agent: AnyAgent | WrappedAgent,
    prior: Prior,
    draws: int = DRAWS,
    decisions: int = DECISIONS,
    seed: int = 0,
    progress: Callable[[int], None] = lambda draws_done: None,
) -> Regret:
    """Play an online agent or a policy. One seed gives every agent the same draws."""
    check_size(draws, decisions)
    agent = for_simulation(as_agent(agent, problem_of(prior)))
    seeds = distinct_seeds(seed, draws)
    size = _DECISIONS_IN_MEMORY // decisions if agent.vectorised else 1
    marks = np.unique(np.linspace(0, decisions - 1, _CURVE_POINTS).astype(int))
    curves = np.zeros((2, len(marks)))
    by_draw = np.empty((2, draws))
    for first in range(0, draws, size):
        rates, history, times = _play(agent, seeds[first : first + size], decisions)
        for k, (unscheduled_rate, *wear_rates) in enumerate(rates.tolist()):
            drawn = {"unscheduled_rate": unscheduled_rate, "wear_rates": wear_rates}
            optimum = Optimum(dataclasses.replace(prior.model, **drawn))
            conditions, unscheduled, fractions, actions = history[:, k].T
            regrets = optimum.regrets(conditions, unscheduled, fractions, actions.astype(int))
            totals = regrets.cumsum()
            curves += times[marks, k], totals[marks]
            by_draw[:, first + k] = totals[-1] / times[-1, k], optimum.cost
            progress(first + k + 1)

    regret, optimal_cost = by_draw.mean(1).tolist()
    gap = regret / optimal_cost
    error = np.std(by_draw[0] / optimal_cost - gap * by_draw[1] / optimal_cost, ddof=1) / draws**0.5
    margin = float(stdtrit(draws - 1, 0.975) * error)
    interval = max(gap - margin, 0.0), gap + margin
    mean_times, total_regrets = (curves / draws).tolist()
    return Regret(gap, interval, regret, optimal_cost, draws, decisions, mean_times, total_regrets)


def _play(
    agent: WrappedAgent, seeds: list[int], decisions: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rates drawn; and by decision and draw, the observation with its action, and the time."""
    with agent.session(seeds[0]) as playing:
        loop = playing.loop(
            seeds, memoryless=bool(agent.vectorised) and not agent.adapter.has_memory
        )
        simulator: Any = loop.env.simulators[0]
        blocks = []
        while simulator.steps < decisions:
            blocks += [own for own, *_ in loop.transitions(decisions - simulator.steps)]
    kept = slice(decisions), slice(len(seeds))
    history = np.concatenate([np.dstack([b.observations[..., :3], b.actions]) for b in blocks])
    times = np.concatenate([block.outcomes[TIME] for block in blocks])
    return simulator.simulator.rates[: len(seeds)], history[kept].astype(np.float32), times[kept]
