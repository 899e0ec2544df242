"""For a system of any size: approximate policy iteration over savings rules.

Replacing is instant and certain, so with y the conditions after it and t the residual time,

    Q(state, action) = price(action) + V(y, t).

Each round plays the current rule with some exploration, and then takes three steps.

1. The prices, the set-ups, the crew and the overtime are fitted to the costs paid.
2. The rule's V is fitted by average-reward LSTD(0). It is linear in how many of each part are in
   each condition, plus a few products of such counts, with coefficients that are polynomials in √t.
3. The rule's table is refitted to choose the actions with the least Q. Its thresholds are the
   set-ups, and its savings rise with the time left.

Outages are too rare and too costly to learn by averaging. Their cost per unit of time is read off
single steps instead, and sets a floor under the saving from ending one.

It is given which components are of one part, and the form of the price, but no rate or price.
"""

import itertools
import math
from typing import NamedTuple, cast

import numpy as np
from gymnasium.spaces import Box
from gymnasium.vector import VectorEnv
from numpy.polynomial.legendre import legvander

from cbm_gym import InputError, SavingsRule, Task

MOST_ENVS = 1024
COMPONENTS_IN_BATCH = 2**17
ROUNDS = 16
MOST_IN_ROUND = 400_000
# The first rounds' data are used once. After those, each round scales the older data by MEMORY.
FORGETFUL_ROUNDS = 7
MEMORY = 0.8
WAIT_PROBABILITY = 0.15
RANDOM_PROBABILITY = 0.05
FIRST_RANDOM_PROBABILITY = 0.3
# Where the table's bands start, as fractions of the period. Savings change fastest near 0.
STARTS = (0, 0.04, 0.08, 0.14, 0.22, 0.32, 0.45, 0.7)
BINS = 32
CLOCK_DEGREE = 5
RIDGE = 1e-7
# Downtime is costly and noisy, and a good rule seldom chooses it.
SHORTFALL_WEIGHT = 0.02
# An outage is ended if the downtime until the next visit would cost this many times its price.
DOWNTIME_RATIO = 2
# With fewer decisions than this about an outage, no visit is counted on before the scheduled one.
LITTLE_DATA = 30
# A failure or downtime hides the price of its step, so such a step counts only where no other does.
HIDDEN_PRICE_WEIGHT = 1e-9
PRICED_STEPS = 3000
KEPT_OBSERVATIONS = 20_000
MOST_CELLS = 500

# Slot 0 is the scheduled opportunity, which leaves a whole period. Bins of √t follow.
SLOT_ROOTS = np.append(1, (np.arange(BINS) + 0.5) / BINS)


class Groups:
    """A group is a part's components in one worn condition. Counts have the shape (n, groups)."""

    def __init__(self, parts: tuple[int, ...], space: Box):
        _, firsts, self.sizes = np.unique(parts, return_index=True, return_counts=True)
        self.new_by_component = space.high[:-2]
        self.worst = space.low[firsts].astype(int)
        self.new = space.high[firsts].astype(int)
        widths = self.new - self.worst
        if widths.sum() > MOST_CELLS:
            raise InputError(
                f"savings takes up to {MOST_CELLS} worn conditions over all the parts, and this "
                f"system has {widths.sum():,}. Give like components as one part with a count, or "
                "use ppo."
            )
        self.firsts = widths.cumsum() - widths
        self.part = np.repeat(np.arange(len(widths)), widths)
        self.condition = np.arange(widths.sum()) - (self.firsts - self.worst)[self.part]
        # In a tally, each part has one more place, for its new components.
        self._worn = np.arange(widths.sum()) + self.part
        self._offsets = np.repeat(self.firsts + np.arange(len(widths)) - self.worst, self.sizes)

    def tally(self, observations: np.ndarray, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How many the actions leave, and how many they replace."""
        n = len(observations)
        places = len(self.part) + len(self.sizes)
        keys = observations[:, :-2].astype(int)
        keys += self._offsets
        keys += 2 * places * np.arange(n)[:, None]
        keys += places * actions
        found = np.bincount(keys.ravel(), minlength=2 * places * n).astype(np.int16)
        left, replaced = found.reshape(n, 2, places)[..., self._worn].swapaxes(0, 1)
        return left, replaced

    def by_part(self, counts: np.ndarray) -> np.ndarray:
        worn = self.new > self.worst
        totals = np.zeros((len(counts), len(worn)), int)
        totals[:, worn] = np.add.reduceat(counts, self.firsts[worn], 1)
        return totals

    def in_condition(self, counts: np.ndarray, condition: int) -> np.ndarray:
        """By part, and 0 for a part in which that is not a worn condition."""
        return self.by_part(counts * (self.condition == condition))


def slots_of(observations: np.ndarray) -> np.ndarray:
    unscheduled, fractions = observations[:, -2:].T
    return (unscheduled * np.minimum(1 + np.floor(np.sqrt(fractions) * BINS), BINS)).astype(int)


class Steps(NamedTuple):
    """A row for each decision. The `next_` fields are for the rule's own next action."""

    slots: np.ndarray
    left: np.ndarray
    replaced: np.ndarray
    costs: np.ndarray
    durations: np.ndarray
    failures: np.ndarray
    next_slots: np.ndarray
    next_left: np.ndarray
    next_replaced: np.ndarray


class Rollouts:
    """Plays on from round to round. `period` is None until a scheduled opportunity has shown it."""

    def __init__(self, envs: VectorEnv, groups: Groups, rng: np.random.Generator):
        self.envs = envs
        self.groups = groups
        self.rng = rng
        self.observations: np.ndarray = envs.reset()[0]
        # Play starts at a scheduled opportunity, if there are any.
        self.period = math.inf if self.observations[0, -2] else None

    def play(
        self, rule: SavingsRule, length: int, random_probability: float
    ) -> tuple[Steps, np.ndarray]:
        """The steps, and a sample of the observations."""
        steps = []
        sample = []
        kept = min(KEPT_OBSERVATIONS, 2**24 // self.observations.shape[1])
        stride = math.ceil(length * self.envs.num_envs / kept)
        actions = rule(self.observations)
        slots = slots_of(self.observations)
        left, replaced = self.groups.tally(self.observations, actions)
        for step in range(length):
            left = left.copy()
            replaced = replaced.copy()
            which, others = self._exploring(random_probability)
            actions[which] = others
            left[which], replaced[which] = self.groups.tally(self.observations[which], others)
            self.observations, _, _, _, info = self.envs.step(actions)
            decision = slots, left, replaced, info["cost"], info["duration"], info["failures"]
            actions = rule(self.observations)
            slots = slots_of(self.observations)
            left, replaced = self.groups.tally(self.observations, actions)
            steps.append((*decision, slots, left, replaced))
            if self.period is None and not slots.all():
                self.period = float(info["time"][slots.argmin()])
            if step % stride == 0:
                sample.append(self.observations)
        return Steps(*map(np.concatenate, zip(*steps, strict=True))), np.concatenate(sample)

    def _exploring(self, random_probability: float) -> tuple[np.ndarray, np.ndarray]:
        """Some sub-environments, and actions that replace some of the worn at random, or none."""
        draws = self.rng.random(self.envs.num_envs)
        which = np.flatnonzero(draws < random_probability + WAIT_PROBABILITY)
        conditions = self.observations[which, :-2]
        unscheduled = self.observations[which, -2:-1]
        fractions = 1 - draws[which, None] / random_probability
        chosen = self.rng.random(conditions.shape, np.float32) < fractions
        forced = (conditions == 0) & (unscheduled == 0)
        return which, forced | (chosen & (conditions < self.groups.new_by_component))


class Prices:
    """Least squares for each kind of opportunity's prices and set-up, and for the overtime."""

    def __init__(self, parts: int):
        self.crew = 0
        self.overtime = 0.0
        self.unit = np.zeros((2, parts))
        self.setups = np.zeros(2)
        self._data = np.zeros((0, 3 + parts))

    def __call__(self, unscheduled: np.ndarray, replaced: np.ndarray) -> np.ndarray:
        """`replaced` is by part."""
        kinds = unscheduled.astype(int)
        total = replaced.sum(1)
        own = np.einsum("np,np->n", replaced, self.unit[kinds])
        shared = self.setups[kinds] * (total > 0) + self.overtime * np.maximum(total - self.crew, 0)
        return own + shared

    def update(
        self, unscheduled: np.ndarray, replaced: np.ndarray, hidden: np.ndarray, costs: np.ndarray
    ) -> None:
        """Keep the most telling steps of each kind, and fit again.

        Those are the ones whose cost is their price alone, and that the last fit got most wrong.
        """
        acted = np.flatnonzero(replaced.any(1))
        wrong = ~np.isclose(self(unscheduled[acted], replaced[acted]), costs[acted], 1e-4, 0)
        ranked = acted[np.lexsort((~wrong, hidden[acted]))]
        columns = costs, hidden, unscheduled, replaced
        for kind in (False, True):
            which = ranked[unscheduled[ranked] == kind][: PRICED_STEPS // 4]
            self._data = np.vstack([np.column_stack([c[which] for c in columns]), self._data])
        self._data = self._data[np.argsort(self._data[:, 1], kind="stable")[:PRICED_STEPS]]
        if len(self._data):
            self._fit()

    def _fit(self) -> None:
        costs, hidden, unscheduled = self._data[:, :3].T
        replaced = self._data[:, 3:]
        total = replaced.sum(1)
        terms = np.column_stack([replaced, np.ones(len(costs))])
        by_kind = [terms * (unscheduled == kind)[:, None] for kind in (0, 1)]
        weights = np.where(hidden, math.sqrt(HIDDEN_PRICE_WEIGHT), 1)[:, None]
        linear = weights * np.column_stack([*by_kind, hidden])
        # Every crew is tried at once: regress the cost and each crew's excess on the other terms.
        crews = np.unique(np.append(1, total))
        targets = weights * np.column_stack([costs, np.maximum(total[:, None] - crews, 0)])
        coefficients = np.linalg.lstsq(linear, targets)[0]
        residuals = targets - linear @ coefficients
        squares = (residuals[:, 1:] ** 2).sum(0)
        products = residuals[:, 0] @ residuals[:, 1:]
        overtimes = np.maximum(products, 0) / np.where(squares > 1e-6, squares, np.inf)
        best = (overtimes * products).argmax()
        crew = int(crews[best])
        overtime = overtimes[best]
        found = (coefficients[:-1, 0] - overtime * coefficients[:-1, 1 + best]).reshape(2, -1)
        if overtime < 1e-3 * np.abs(found).max():
            # Overtime beyond a crew of one is a higher price for all, less once in the set-up.
            crew = 1
            overtime = max(-found[:, -1].min(), 0)
            overtime *= overtime > 1e-3 * np.abs(found).max()
            found += np.append(np.full(replaced.shape[1], -overtime), overtime)
        self.crew = crew
        self.overtime = float(f"{overtime:.4g}")
        self.unit = found[:, :-1]
        self.setups = found[:, -1]

    def thresholds(self) -> tuple[float, float]:
        """The set-ups, without the noise of the fit."""
        is_real = self.setups > 1e-3 * np.abs(self.unit).max(1)
        scheduled, unscheduled = rounded(np.where(is_real, self.setups, 0), 4)
        return scheduled, unscheduled


class Critic:
    """V, and the sums of LSTD. Its unknowns are ordered by polynomial of time, then by feature."""

    def __init__(self, groups: Groups, spares: np.ndarray, has_schedule: bool):
        self.groups = groups
        self.spares = spares
        self.of_slot = legvander(2 * SLOT_ROOTS - 1, CLOCK_DEGREE * has_schedule)
        levels = np.minimum(groups.condition, 2)
        self._levels = (levels[:, None] == np.unique(levels)) / math.sqrt(groups.sizes.sum())
        width = self.features(np.zeros((1, len(groups.part)))).shape[1]
        size = self.of_slot.shape[1] * width
        self.matrix = np.zeros((size, size))
        self.costs, self.durations, self.squares = np.zeros((3, size))
        self.weights = np.zeros((len(SLOT_ROOTS), width))

    def features(self, left: np.ndarray) -> np.ndarray:
        """The counts, and products for what they share: the crew, the set-up and the spares."""
        totals = (left @ self._levels).T
        columns = [np.ones(len(left)), left]
        for degree in (2, 3):
            products = itertools.combinations_with_replacement(totals, degree)
            columns += [np.prod(factors, 0) for factors in products]
        if self.spares.any():
            spares = self.spares[self.spares > 0]
            failed = self.groups.in_condition(left, 0)[:, self.spares > 0].astype(float)
            poor = self.groups.in_condition(left, 1)[:, self.spares > 0].astype(float)
            others = self.groups.by_part(left)[:, self.spares > 0] - failed - poor
            short = np.maximum(failed - spares, 0)
            no_spare = failed >= spares
            columns += [short, short > 0, short * poor, no_spare * poor, no_spare * others, poor**2]
        return np.column_stack(columns)

    def __call__(self, slots: np.ndarray, left: np.ndarray) -> np.ndarray:
        return np.einsum("nf,nf->n", self.features(left), self.weights[slots])

    def discount(self, memory: float) -> None:
        for sums in (self.matrix, self.costs, self.durations, self.squares):
            sums *= memory

    def update(self, steps: Steps, costs: np.ndarray, weights: np.ndarray) -> None:
        """Solve Σ weight · φ · (cost - ρ·duration + V(next) - V) = 0, over all the steps so far."""
        pairs = steps.slots * len(SLOT_ROOTS) + steps.next_slots
        order = np.argsort(pairs.astype(np.int16), kind="stable")
        slots, firsts = np.unique(steps.slots[order], return_index=True)
        for slot, which in zip(slots, np.split(order, firsts[1:]), strict=True):
            here, following = (self.features(y[which]) for y in (steps.left, steps.next_left))
            weighted = here.T * weights[which]
            clock = self.of_slot[slot]
            ends, starts = np.unique(steps.next_slots[which], return_index=True)
            spans = map(slice, starts, [*starts[1:], None])
            blocks = [weighted @ here, *(-weighted[:, span] @ following[span] for span in spans)]
            row = np.einsum("sp,sfg->fpg", self.of_slot[[slot, *ends]], blocks, optimize=True)
            self.matrix += np.multiply.outer(clock, row).reshape(self.matrix.shape)
            self.costs += np.kron(clock, weighted @ costs[which])
            self.durations += np.kron(clock, weighted @ steps.durations[which])
            self.squares += np.kron(np.ones(len(clock)), blocks[0].diagonal())
        if not self.durations.any():  # Every step so far was left out.
            return
        matrix = self.matrix + np.diag(RIDGE * self.squares + 1e-3)
        matrix[:, 0] = self.durations  # V has no constant term, and ρ takes its place.
        solution = np.linalg.solve(matrix, self.costs)
        solution[0] = 0
        self.weights = self.of_slot @ solution.reshape(self.of_slot.shape[1], -1)


class Outages:
    """What is known of each part's downtime. Arrays by band have the shape (parts, bands).

    Attributes:
        rates: By part, the cost per unit of time of each one short; 0 until it has been seen.
        waits: By band, the mean time from its end to the next visit, which is scheduled at last.
        times_left: By band, the time from its end to the scheduled opportunity.
    """

    def __init__(self, parts: int, starts: np.ndarray):
        self.rates = np.zeros(parts)
        self._ends = np.append(starts[1:], 1)
        self.waits = self.times_left = np.zeros(len(starts))

    def update(self, steps: Steps, short: np.ndarray, period: float) -> None:
        """A step with no replacement and no failure costs its downtime and nothing else."""
        acted = steps.replaced.any(1)
        plain = ~acted & (steps.failures == 0) & ((short > 0).sum(1) == 1) & (steps.durations > 0)
        rates = steps.costs[plain] / steps.durations[plain] / short[plain].sum(1)
        np.maximum.at(self.rates, short[plain].argmax(1), rates)
        visits = max((acted & (steps.slots > 0)).sum(), 1) / steps.durations.sum()
        self.times_left = self._ends * period
        self.waits = -np.expm1(-visits * self.times_left) / visits

    def floors(self, prices: Prices, waits: np.ndarray) -> np.ndarray:
        """The savings at which the rule acts just when `DOWNTIME_RATIO` says that it should."""
        return self.rates[:, None] * waits / DOWNTIME_RATIO - prices.unit[1, :, None]


class Learner:
    """`rule` is the one that is played, and `cautious_rule` the one that is handed over."""

    def __init__(self, groups: Groups, names: tuple[str, ...], has_schedule: bool):
        self.groups = groups
        self.names = names
        self.has_schedule = has_schedule
        self.starts = np.array(STARTS if has_schedule else (0,))
        self.columns = np.append(0, np.searchsorted(self.starts, SLOT_ROOTS[1:] ** 2, "right"))
        self.prices = Prices(len(names))
        self.outages = Outages(len(names), self.starts)
        self.spares = np.zeros(len(names), int)
        self.savings = np.zeros((len(groups.part), 1 + len(self.starts)))
        self.period: float | None = None
        self._restart(self.spares)

    def _restart(self, spares: np.ndarray) -> None:
        """The rows of the table and the critic's features depend on the spares."""
        groups = self.groups
        # A part with spares has a second row for its failed ones, which starts as a copy.
        self.group_of_row = np.sort(
            np.append(np.arange(len(groups.part)), groups.firsts[spares > 0])
        )
        old_groups = np.sort(np.append(np.arange(len(groups.part)), groups.firsts[self.spares > 0]))
        self.savings = self.savings[np.searchsorted(old_groups, self.group_of_row, "right") - 1]
        self.outage_rows = np.searchsorted(self.group_of_row, groups.firsts[groups.worst == 0])
        self.evidence = np.zeros(self.savings.shape, int)
        self.outages.rates[spares > self.spares] = 0
        self.spares = spares
        self.critic = Critic(groups, spares, self.has_schedule)

    def _rule(self, savings: np.ndarray) -> SavingsRule:
        groups = self.groups
        parts = [
            {"name": name, "count": count, "conditions": new, "spares": None if worst else spare}
            for name, count, new, worst, spare in zip(
                self.names, groups.sizes, groups.new, groups.worst, self.spares, strict=True
            )
        ]
        prices = self.prices
        thresholds = np.repeat(prices.thresholds(), [1, len(self.starts)])
        shared = prices.crew if prices.overtime else None, prices.overtime, self.period
        return SavingsRule(parts, self.starts, savings, thresholds, *shared, self.evidence)

    def _floored(self, floors: np.ndarray) -> np.ndarray:
        """The savings, with those of outages at least `floors`, which is by part and band."""
        savings = self.savings.copy()
        rising = np.maximum.accumulate(rounded(floors[self.groups.worst == 0]), axis=1)
        savings[self.outage_rows, 1:] = np.maximum(savings[self.outage_rows, 1:], rising)
        return savings

    @property
    def rule(self) -> SavingsRule:
        return self._rule(self._floored(self.outages.floors(self.prices, self.outages.waits)))

    @property
    def cautious_rule(self) -> SavingsRule:
        """It ends a rare outage sooner, and at once if the cost of that outage is unknown."""
        outages = self.outages
        prices = self.prices
        rare = np.zeros((len(self.names), len(self.starts)), bool)
        rare[self.groups.worst == 0] = self.evidence[self.outage_rows, 1:] < LITTLE_DATA
        floors = outages.floors(prices, np.where(rare, outages.times_left, outages.waits))
        at_once = 2 * (prices.thresholds()[1] + prices.overtime) or np.abs(prices.unit).max() or 1
        floors[outages.rates == 0] = at_once
        return self._rule(self._floored(floors))

    def _shortfalls(self, counts: np.ndarray) -> np.ndarray:
        return np.maximum(self.groups.in_condition(counts, 0) - self.spares, 0)

    def _urgent(self, slots: np.ndarray) -> np.ndarray:
        """By decision and part: whether the floor alone makes the rule end any outage."""
        floors = self.outages.floors(self.prices, self.outages.waits)
        return (floors > self.prices.thresholds()[1]).T[self.columns[slots] - 1]

    def evaluate(self, steps: Steps, period: float | None) -> None:
        groups = self.groups
        self.period = period
        failed = groups.in_condition(steps.left, 0)
        # A part has as many spares as have been down in a step that cost nothing.
        spares = np.maximum(self.spares, failed[steps.costs == 0].max(0, initial=0))
        if (spares > self.spares).any():
            self._restart(np.minimum(spares, groups.sizes - 1))
        short = self._shortfalls(steps.left)
        replaced = groups.by_part(steps.replaced)
        hidden = short.any(1) | (steps.failures > 0)
        self.prices.update(steps.slots > 0, replaced, hidden, steps.costs)
        next_price = self.prices(steps.next_slots > 0, groups.by_part(steps.next_replaced))
        costs = steps.costs - self.prices(steps.slots > 0, replaced) + next_price
        weights = np.where(short[:, self.spares > 0].any(1), SHORTFALL_WEIGHT, 1)
        if len(self.outage_rows):
            self.outages.update(steps, short, period or steps.durations.sum())
            # One such outage could swamp all the other data, and the rule has no need of its value.
            for slots, left in ((steps.slots, steps.left), (steps.next_slots, steps.next_left)):
                left_out = self._urgent(slots) | (self.outages.rates == 0)
                weights[(self._shortfalls(left) * left_out).any(1)] = 0
        self.critic.update(steps, costs, weights)
        self._count_evidence(steps)

    def _count_evidence(self, steps: Steps) -> None:
        counts = steps.left + steps.replaced
        used = (counts > 0)[:, self.group_of_row]
        used[:, self.outage_rows] = self._shortfalls(counts)[:, self.groups.worst == 0] > 0
        columns = self.columns[steps.slots]
        for column in np.unique(columns):
            self.evidence[:, column] += used[columns == column].sum(0)

    def action_values(self, observations: np.ndarray, actions: np.ndarray) -> np.ndarray:
        left, replaced = self.groups.tally(observations, actions)
        slots = slots_of(observations)
        values = self.prices(slots > 0, self.groups.by_part(replaced)) + self.critic(slots, left)
        if len(self.outage_rows):
            downtime = (self._shortfalls(left) * self._urgent(slots)) @ self.outages.rates
            values += downtime * self.outages.waits[self.columns[slots] - 1]
        return values

    def improve(self, observations: np.ndarray, seed: int) -> None:
        setups = self.prices.thresholds()
        self.savings = self.rule.improved(observations, self.action_values, seed, setups).savings


def rounded(numbers: np.ndarray, digits: int = 3) -> np.ndarray:
    """To significant digits, so that the table prints short numbers."""
    return np.reshape([float(f"{number:.{digits}g}") for number in numbers.flat], numbers.shape)


def round_lengths(total: int, most: int) -> list[int]:
    """The first rules are far from the best and need few data, so the rounds grow longer."""
    ends = np.linspace(0, 1, ROUNDS + 1)
    lengths = np.diff(np.rint(total * (0.2 * ends + 0.8 * ends**3)).astype(int))
    return [min(most, n - done) for n in lengths.tolist() for done in range(0, n, most)]


def agent(task: Task) -> SavingsRule:
    if task.parts is None or task.part_names is None:
        raise InputError("savings is for a system. For one component, use lspi.")
    count = max(1, min(MOST_ENVS, task.steps // 2000, COMPONENTS_IN_BATCH // len(task.parts)))
    envs = task.make_envs(count)
    rng = np.random.default_rng(task.seed)
    groups = Groups(task.parts, cast(Box, envs.single_observation_space))
    rollouts = Rollouts(envs, groups, rng)
    learner = Learner(groups, task.part_names, rollouts.period != math.inf)
    rule = learner.cautious_rule
    task.track(rule, envs=count, rounds=ROUNDS, bins=BINS, clock_degree=CLOCK_DEGREE)
    task.track(rule, wait_probability=WAIT_PROBABILITY, random_probability=RANDOM_PROBABILITY)
    for k, length in enumerate(round_lengths(task.steps // count, MOST_IN_ROUND // count), 1):
        random_probability = FIRST_RANDOM_PROBABILITY if k == 1 else RANDOM_PROBABILITY
        steps, seen = rollouts.play(learner.rule, length, random_probability)
        learner.critic.discount(MEMORY if k > FORGETFUL_ROUNDS else 0)
        learner.evaluate(steps, rollouts.period)
        learner.improve(seen, int(rng.integers(2**32)))
        rule = learner.cautious_rule
        task.track(rule)
    return rule
