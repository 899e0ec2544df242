"""Fit a system to a log: its rates by maximum likelihood, then its costs by least squares.

A step ends at the first failure or opportunity. Until then the parts wear independently, so with
P the transition matrix of one part's state given that none of it fails, and F its failure rates,

    likelihood of a step = exp(-λ·duration) · Π P[start, end] · ending.

`ending` is 1 at a scheduled opportunity, and otherwise λ + Σ (P F)[start, end] / P[start, end].
"""

import itertools
import math

import numpy as np
from scipy.linalg import expm
from scipy.optimize import minimize

from cbm_agents.model_based import BIN_EDGES, FIRST_GUESS, SPREAD, UNSEEN_FAILURE
from cbm_agents.offline.log import ROUNDING, Log
from cbm_gym import Part, System

# It keeps SciPy from its shortcut for a triangular matrix, which is noisy for nearly equal rates.
TINY = 1e-30


class PartChain:
    """One part's states, as sorted conditions, and the ways in which they change.

    Attributes:
        of_state: The part's state in each state of the system.
        wear: For each wear rate, the generator that it multiplies, which failures leave.
        failures: The matrix that the first wear rate multiplies to give the rates of failure.
    """

    def __init__(self, conditions: np.ndarray, new: int, worst: int):
        rows, self.of_state = np.unique(conditions, axis=0, return_inverse=True)
        numbers = {tuple(row): number for number, row in enumerate(rows)}
        self.count = rows.shape[1]
        self.down = (rows == 0).sum(1)
        self.wear = np.zeros((new, len(rows), len(rows)))
        self.failures = np.zeros((len(rows), len(rows)))
        for start, place in np.argwhere(rows > 0):
            row = rows[start].copy()
            condition = row[place]
            row[place] = condition - 1 if condition > worst else new
            jumps = self.failures if condition == 1 else self.wear[condition - 1]
            jumps[start, numbers[tuple(np.sort(row))]] += 1
            self.wear[condition - 1, start, start] -= 1


class Likelihood:
    """Of the logged steps, pooled by start, end, ending and bin of duration. Time is in mean steps.

    `logs` are the logarithms of each part's wear rates, and then of λ.
    """

    def __init__(self, log: Log, chains: list[PartChain]):
        self.chains = chains
        self.splits = np.cumsum([len(chain.wear) for chain in chains])
        durations = log.data.durations / log.data.durations.mean()
        bins = np.unique(np.searchsorted(BIN_EDGES, durations), return_inverse=True)[1]
        self.durations = np.bincount(bins, durations) / np.bincount(bins)
        states = log.grid.shape[1]
        shape = len(self.durations), states, states, 2
        unscheduled = log.data.next_observations[:, -2].astype(int)
        steps = bins, log.decisions.afterstates % states, log.next_states % states, unscheduled
        keys = np.ravel_multi_index(steps, shape)
        keys, self.pool_of_step, self.steps = np.unique(
            keys, return_inverse=True, return_counts=True
        )
        bins, starts, ends, self.unscheduled = np.unravel_index(keys, shape)
        self.entries = [(bins, chain.of_state[starts], chain.of_state[ends]) for chain in chains]

    def endings(self, logs: np.ndarray) -> np.ndarray:
        """The density of each pool if each part's failure ends it, and then if none does."""
        *rates, outside = np.split(np.exp(logs), self.splits)
        densities = np.ones((1 + len(rates), len(self.steps)))
        densities[:-1] = self.unscheduled
        densities[-1] = np.where(self.unscheduled, outside, 1)
        for p, (chain, entries) in enumerate(zip(self.chains, self.entries, strict=True)):
            generator = np.tensordot(rates[p], chain.wear, 1) + TINY
            survived = expm(generator * self.durations[:, None, None])
            failed = rates[p][0] * survived @ chain.failures
            own = np.arange(len(densities))[:, None] == p
            densities *= np.where(own, failed[entries], survived[entries])
        return np.maximum(densities, 1e-300)

    def loss(self, logs: np.ndarray) -> float:
        """Minus the log posterior for each step. The prior pulls a part's rates together."""
        total = self.steps.sum()
        fit = self.steps @ np.log(self.endings(logs).sum(0)) - math.exp(logs[-1]) * total
        spread = sum(len(each) * each.var() for each in np.split(logs, self.splits))
        return (spread / (2 * SPREAD**2) - fit) / total


def fit_running_costs(
    log: Log, chains: list[PartChain], failures: np.ndarray
) -> tuple[np.ndarray, np.ndarray, list[int]]:
    """Each part's cost of failure, cost of downtime and spares. A cost not seen is 0.

    `failures` has the probability that each part's failure ended each step, by part and step.
    """
    starts = log.decisions.afterstates % log.grid.shape[1]
    down = np.array([chain.down[chain.of_state[starts]] for chain in chains])

    def regress(spares: list[int]) -> tuple[np.ndarray, float]:
        short = np.maximum(down - np.array(spares)[:, None], 0)
        terms = np.vstack([failures, short * log.data.durations])
        sums = terms @ log.running_costs
        costs = np.linalg.lstsq(terms @ terms.T, sums)[0]
        return costs, costs @ sums

    # A part has at least as many spares as have been down in a step that cost only its price.
    free = log.running_costs < ROUNDING * log.data.costs.max()
    most = np.array([chain.count - 1 for chain in chains])
    spares = np.minimum(down[:, free].max(1, initial=0), most).tolist()
    for p, more in itertools.product(range(len(chains)), range(1, most.max() + 1)):
        trial = [*spares[:p], more, *spares[p + 1 :]]
        if spares[p] < more <= most[p] and regress(trial)[1] > regress(spares)[1] * (1 + ROUNDING):
            spares = trial
    cost_failure, cost_downtime = regress(spares)[0].reshape(2, -1)
    return cost_failure, cost_downtime, spares


def fit_system(log: Log) -> tuple[System, bool, list[str]]:
    """The system, whether each part was seen to fail, and those whose downtime was not seen."""
    grid = log.grid
    data = log.data
    firsts = grid.lattice.firsts
    by_part = np.split(grid.conditions, firsts[1:], 1)
    chains = list(map(PartChain, by_part, grid.new[firsts], grid.worst[firsts]))
    likelihood = Likelihood(log, chains)
    start = np.full(likelihood.splits[-1] + 1, math.log(FIRST_GUESS))
    logs = minimize(likelihood.loss, start, method="SLSQP", bounds=[(-12, 4)], tol=1e-9).x
    *rates, outside = np.split(np.exp(logs) / data.durations.mean(), likelihood.splits)
    endings = likelihood.endings(logs)
    failures = (endings / endings.sum(0))[:-1, likelihood.pool_of_step]
    cost_failure, cost_downtime, spares = fit_running_costs(log, chains, failures)

    # What the log does not show is taken to be dear.
    dear = UNSEEN_FAILURE * data.costs.max() or 1
    least = ROUNDING * data.costs.max()
    stays_down = grid.worst[firsts] == 0
    # A failure shows in its cost, or else in the conditions, since it may cost nothing.
    failed = (cost_failure > least) | (failures.max(1) > 1 - ROUNDING)
    unseen_downtime = np.flatnonzero(stays_down & (cost_downtime <= least)).tolist()
    prices = np.where(log.priced @ grid.lattice.choices, np.maximum(log.prices.unit, least), dear)
    cost_failure = np.where(failed, np.maximum(cost_failure, least), dear)
    cost_downtime = np.where(cost_downtime > least, cost_downtime, dear / data.durations.mean())
    parts = [
        Part(
            count=chain.count,
            wear_rates=rates[p].tolist(),
            cost_failure=cost_failure[p],
            cost_scheduled=prices[0, p],
            cost_unscheduled=prices[1, p],
            cost_downtime=cost_downtime[p] if stays_down[p] else None,
            needed=chain.count - spares[p] if stays_down[p] else None,
        )
        for p, chain in enumerate(chains)
    ]
    unscheduled, fractions = data.observations[:, -2:].T.astype(float)
    periods = (np.where(unscheduled, fractions, 1) - data.next_observations[:, -1]).sum()
    setups = np.where(log.prices.setups > least, log.prices.setups, 0)
    system = System(
        parts=parts,
        period=data.durations.sum() / periods if periods > 0 else math.inf,
        unscheduled_rate=outside[0],
        setup_scheduled=setups[0],
        setup_unscheduled=setups[1],
        crew=log.prices.crew if log.prices.overtime else None,
        overtime=log.prices.overtime,
    )
    return system, failed.all(), [system.parts[p].name for p in unseen_downtime]
