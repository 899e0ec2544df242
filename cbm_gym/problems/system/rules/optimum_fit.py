"""A savings rule fitted to the action values of a solved system's optimum."""

import numpy as np

from cbm_gym.problems.system.rules.savings_rule import SavingsRule, band_starts
from cbm_gym.problems.system.solver.optimum import SystemOptimum
from cbm_gym.problems.system.solver.states import States

_REFITS = 4
# For each column: draws as the optimum meets them, and more of each condition so none is missed.
_DRAWS = 1500
_DRAWS_OF_CONDITION = 12


def typical_observations(optimum: SystemOptimum) -> np.ndarray:
    """A sample for each column of a table. Within a band, the time is uniform."""
    starts = band_starts(optimum.system)
    run = optimum.long_run
    states = optimum.process.states
    rng = np.random.default_rng(0)

    def drawn(occupancy: np.ndarray) -> np.ndarray:
        occupancy = occupancy.clip(0)
        wanted = [(occupancy * (held > 0), _DRAWS_OF_CONDITION) for held in states.counts.T]
        wanted.append((occupancy, _DRAWS))
        found = [rng.choice(states.size, n, p=p / p.sum()) for p, n in wanted if p.any()]
        return np.concatenate(found) if found else np.zeros(1, int)

    by_step = run.opportunities()[1:]
    if not optimum.system.has_schedule:
        return states.observations(drawn(by_step.sum(0)), 1, 1)
    samples = [states.observations(drawn(run.before_scheduled), 0, 0)]
    for start, end in zip(starts, [*starts[1:], 1], strict=True):
        chosen = drawn(by_step[int(start * len(by_step)) : int(end * len(by_step)) + 1].sum(0))
        samples.append(states.observations(chosen, 1, rng.uniform(start, end, len(chosen))))
    return np.concatenate(samples)


def fitted_rule(
    optimum: SystemOptimum, observations: np.ndarray, may_fall: bool = False
) -> SavingsRule:
    system = optimum.system
    states = optimum.process.states

    def action_values(seen: np.ndarray, actions: np.ndarray) -> np.ndarray:
        return optimum.action_values(*states.read(seen, actions), *seen[:, -2:].T)

    shared = system.crew, system.overtime, system.period
    rule = SavingsRule(system, band_starts(system), None, None, *shared)
    observations = _with_every_entry(observations, rule, states)
    setups = system.setup_scheduled, system.setup_unscheduled
    for seed in range(_REFITS):
        rule = rule._refitted(observations, action_values, seed, setups, may_fall)
    return rule


def _with_every_entry(observations: np.ndarray, rule: SavingsRule, states: States) -> np.ndarray:
    """Adds random states for each entry of the table that no observation bears on.

    The rule can meet a state that the optimum always avoids, such as a second failure. An entry
    that was never fitted would tell it to do nothing there.
    """
    rng = np.random.default_rng(0)
    samples = [observations]
    anywhere = states.observations(rng.integers(states.size, size=_DRAWS), 0, 0)
    counts_anywhere = rule._read(anywhere)[1]
    _, counts, columns = rule._read(observations)
    for column in np.unique(columns):
        times = observations[columns == column, -2:]
        for row in np.flatnonzero(~counts[columns == column].any(0)):
            added = anywhere[counts_anywhere[:, row] > 0][:_DRAWS_OF_CONDITION]
            added[:, -2:] = rng.choice(times, len(added))
            samples.append(added)
    return np.concatenate(samples)
