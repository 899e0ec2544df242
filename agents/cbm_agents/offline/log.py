"""A task's log, read as transitions from what one decision leaves behind to the next decision.

Replacing is instant and certain, so a step's cost is the price of its action plus the cost of what
follows, and what follows depends only on the afterstate: the conditions just after the action. One
component is read as a system of one.
"""

from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Discrete

from cbm_agents.afterstate import Lattice
from cbm_agents.offline.prices import read_prices
from cbm_gym import InputError, Task

MOST_STATES = 2000
FEWEST_BINS = 32
# Costs that differ by less than this fraction are the same, but for rounding.
ROUNDING = 1e-6
# The seed also made the log, so draws of our own take another stream of it.
OWN_STREAM = 7919


class Grid:
    """Numbers the states, and the slots: the scheduled opportunity, then bins of residual time.

    Attributes:
        conditions: Of each component in each state, with shape (states, components).
        fractions: Of the period, that a decision in the middle of each slot has before it.
        kinds: Of each slot: 0 if it is scheduled, and otherwise 1.
    """

    def __init__(self, task: Task, bins: int):
        space: Any = task.observation_space
        parts = np.array(task.parts or (0,))
        repairs = isinstance(task.action_space, Discrete) and task.action_space.n > 2
        if repairs or space.shape != (len(parts) + 2,):
            raise InputError(
                "The offline baselines take replacements alone, with rates that stay the same. "
                "Choose a scenario with no repair and no prior."
            )
        self.is_system = task.parts is not None
        self.new = space.high[:-2].astype(int)
        self.worst = space.low[:-2].astype(int)
        self.lattice = small_lattice(parts, self.new, self.worst)
        self.conditions = conditions_by_state(self.lattice, self.worst)
        self.bins = bins
        self.fractions = np.append(1, (np.arange(bins) + 0.5) / bins)
        self.kinds = np.sign(np.arange(1 + bins))
        self.shape = 1 + bins, len(self.conditions)

    def slots(self, observations: np.ndarray) -> np.ndarray:
        unscheduled, fractions = observations[:, -2:].T
        slots = unscheduled * np.minimum(1 + np.floor(fractions * self.bins), self.bins)
        return slots.astype(int)

    def states(self, observations: np.ndarray) -> np.ndarray:
        return self.lattice.locate(observations)[1]

    def locate(self, observations: np.ndarray) -> np.ndarray:
        """Indices into a flattened table of shape (slots, states)."""
        return self.slots(observations) * self.shape[1] + self.states(observations)


def small_lattice(parts: np.ndarray, new: np.ndarray, worst: np.ndarray) -> Lattice:
    too_large = InputError(
        f"The offline baselines tabulate every choice in every state, for up to {MOST_STATES:,} "
        "states. Choose a smaller system, such as pump-station."
    )
    try:
        lattice = Lattice(parts, new, worst)
    except InputError:
        raise too_large from None
    if len(lattice.after) > MOST_STATES:
        raise too_large
    return lattice


def conditions_by_state(lattice: Lattice, worst: np.ndarray) -> np.ndarray:
    widths = (lattice.new - worst)[lattice.firsts]
    at_most = [counts.cumsum(1) for counts in np.split(lattice.worn, widths.cumsum()[:-1], 1)]
    places = zip(lattice.parts, lattice.places, strict=True)
    return worst + np.column_stack([(at_most[p] <= place).sum(1) for p, place in places])


class Decisions(NamedTuple):
    """Actions as they take effect. Each array has a row for each decision.

    Attributes:
        kinds: 0 at a scheduled opportunity, and otherwise 1.
        choices: The lattice's choice that replaces as many of each part, and so has the same price.
        afterstates: Indices into a flattened table of shape (slots, states).
    """

    kinds: np.ndarray
    choices: np.ndarray
    afterstates: np.ndarray


class Log:
    """The logged decisions on a grid that gets finer as the log grows, and the prices they paid.

    Attributes:
        next_states: Where each step ends, as indices into a table of shape (slots, states).
        prices: The fitted prices of each part, the set-ups, the crew and the overtime.
        price_table: By kind of opportunity and choice.
        priced: In the same shape, whether the log determines that price.
        running_costs: Each step's cost without the price of its action.
    """

    def __init__(self, task: Task):
        self.data = task.data
        self.seed = task.seed
        self.size = len(self.data.costs)
        self.grid = Grid(task, max(FEWEST_BINS, round(self.size ** (1 / 3))))
        self.decisions = self.decide(self.data.observations, self.data.actions)
        self.next_states = self.grid.locate(self.data.next_observations)
        self.prices, self.price_table, self.priced = read_prices(
            self.grid.lattice.choices, self._cheapest_steps()
        )
        self.running_costs = self.data.costs - self.price(self.decisions)

    def decide(self, observations: np.ndarray, actions: np.ndarray) -> Decisions:
        lattice = self.grid.lattice
        kinds = observations[:, -2].astype(int)
        conditions = observations[:, :-2].astype(int)
        replaced = np.reshape(actions, conditions.shape) > 0
        replaced |= (conditions == 0) & (kinds[:, None] == 0)
        # The offsets keep the parts apart while each is sorted, worst first.
        offsets = lattice.parts * (1 + lattice.new.max())
        after = observations.copy()
        after[:, :-2] = np.sort(np.where(replaced, lattice.new, conditions) + offsets) - offsets
        choices = lattice.worst_first(np.add.reduceat(replaced, lattice.firsts, 1, int))
        return Decisions(kinds, choices, self.grid.locate(after))

    def next_decisions(self, policy: Any) -> Decisions:
        """What the policy does where each logged step ends. All policies share their draws."""
        observations = self.data.next_observations
        # For one component, the probability of replacing is the last.
        replacing = policy.probabilities(observations)[:, -len(self.grid.new) :]
        draws = np.random.default_rng([self.seed, OWN_STREAM]).random(replacing.shape)
        return self.decide(observations, draws < replacing)

    def price(self, decisions: Decisions) -> np.ndarray:
        return self.price_table[decisions.kinds, decisions.choices]

    def is_priced(self, decisions: Decisions) -> bool:
        return bool(self.priced[decisions.kinds, decisions.choices].all())

    def _cheapest_steps(self) -> np.ndarray:
        """The least cost of a step, by whether it shows a failure or downtime, kind and choice."""
        kinds, choices, afterstates = self.decisions
        following = self.grid.conditions[self.next_states % self.grid.shape[1]]
        left = self.grid.conditions[afterstates % self.grid.shape[1]]
        failed = ((following == 0) | (following > left)).any(1)
        cheapest = np.full((2, 2, len(self.grid.lattice.choices)), np.inf)
        np.minimum.at(cheapest, (failed.astype(int), kinds, choices), self.data.costs)
        return cheapest
