"""Playing a policy on a fleet. A player's `play` returns each member's cost, time and regret."""

import os
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from cbm_gym.exact.optimum import fully_observed
from cbm_gym.model.component import Model
from cbm_gym.model.system import AnyModel, System
from cbm_gym.policies.asking.answers import chances_for
from cbm_gym.policies.plan import Plan, sample
from cbm_gym.policies.protocols import Agent, OnlineAgent
from cbm_gym.policies.system.plan import SystemPlan
from cbm_gym.scoring.regret import RegretLedger
from cbm_gym.simulator import rollout
from cbm_gym.simulator.fleet import Fleet
from cbm_gym.simulator.layout import BLOCK_SIZE, COST, DURATION
from cbm_gym.simulator.system_fleet import SystemFleet

Act = Callable[[np.ndarray, Mapping[str, np.ndarray]], np.ndarray]

_MOST_COMPILED_SWITCHES = 200
_DECISIONS_PER_CALL = 2**19


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def is_batched(agent: Agent) -> bool:
    """Whether it can play many components at once."""
    return not isinstance(agent, OnlineAgent) or agent.batched


def actor(agent: Agent, model: AnyModel, rng: np.random.Generator) -> Act:
    """Start a run, and return the agent as a function from a batch to actions."""
    simple_actions = 0 if isinstance(model, System) else model.actions

    def drawn(chances: np.ndarray) -> np.ndarray:
        if not isinstance(model, System):
            return sample(chances, rng.random(len(chances)))
        return (rng.random(chances.shape, np.float32) < chances).astype(np.int64)

    if not isinstance(agent, OnlineAgent):
        policy = agent.fitted_to(model) if isinstance(agent, Plan | SystemPlan) else agent
        return lambda seen, info: drawn(policy.probabilities(seen))

    def act(observations: np.ndarray, info: Mapping[str, np.ndarray]) -> np.ndarray:
        if agent.batched:
            answers = agent.act(observations.copy(), {k: v.copy() for k, v in info.items()})
        else:
            answer = agent.act(observations[0].copy(), {k: v.item(0) for k, v in info.items()})
            if isinstance(answer, int | np.integer) and 0 <= answer < simple_actions:
                return np.array([answer], np.int64)
            answers = [answer]
        return drawn(chances_for(model, answers, len(observations)))

    agent.reset()
    return act


def player(agent: Agent, model: AnyModel, seeds: list[int]) -> "StepPlayer | ThreadedPlayer":
    if isinstance(agent, Plan) and isinstance(model, Model):
        plan = agent.fitted_to(model)
        if plan.deterministic and len(plan.edges) <= _MOST_COMPILED_SWITCHES:
            return ThreadedPlayer(plan, model, seeds)
    return StepPlayer(actor(agent, model, np.random.default_rng(seeds)), model, seeds)


def _started(model: AnyModel, seeds: list[int]) -> Fleet | SystemFleet:
    size, members = len(seeds), np.arange(len(seeds))
    fleet = SystemFleet(model, size) if isinstance(model, System) else Fleet(model, size)
    fleet.seed(members, seeds)
    fleet.restart(members)
    return fleet


class StepPlayer:
    """Asks the policy in Python at every step."""

    def __init__(self, act: Act, model: AnyModel, seeds: list[int]):
        self._act, self._fleet = act, _started(model, seeds)
        self._ledger = RegretLedger(model, len(seeds))
        self._observations = self._fleet.observe()
        self._info = {key: np.zeros(len(seeds)) for key in self._fleet.info_keys}

    @property
    def largest_regret(self) -> float:
        return self._ledger.largest

    def play(self, rounds: int) -> np.ndarray:
        fleet, totals = self._fleet, np.zeros((2, self._fleet.size))
        for _ in range(rounds):
            actions = self._act(self._observations, self._info)
            self._ledger.add(self._ledger.hidden(fleet), self._observations, actions)
            outputs = fleet.step(actions)
            assert outputs is not None
            self._observations, figures = outputs
            self._info = dict(zip(fleet.info_keys, figures[COST:], strict=True))
            totals += figures[COST : DURATION + 1]
        return np.vstack([totals, self._ledger.take()])


class CompiledPlayer:
    """Plays a deterministic plan in compiled code, and values only its mistakes."""

    def __init__(self, plan: Plan, model: Model, seeds: list[int], rounds_per_call: int):
        self._fleet, self.ledger = _started(model, seeds), RegretLedger(model, len(seeds))
        plans = plan, fully_observed(model).plan
        starts = np.union1d(plan.edges, plans[1].edges)[:-1]
        self._switches = starts[1:].copy()
        self._actions = np.zeros((2, 1 + len(starts), 1 + model.conditions), np.uint8)
        self._actions[..., 1:] = [p.table[[-1, *p.stretch_at(starts)]].argmax(-1) for p in plans]
        self._noted = np.empty((rounds_per_call * len(seeds), 5), np.float32)
        self.stopped = False

    def play(self, rounds: int) -> np.ndarray:
        totals, most = np.zeros((2, self._fleet.size)), len(self._noted) // self._fleet.size
        for done in range(0, rounds, most):
            arguments = self._switches, self._actions, totals, self._noted, self._fleet.arrays
            rows = rollout.play(min(most, rounds - done), *arguments)
            self.ledger.add_rows(self._noted[:rows])
            if self.stopped:
                break
        return np.vstack([totals, self.ledger.take()])


class ThreadedPlayer:
    """Shares the members among the cores. Each has its own streams, so results do not change.

    The threads last only for a call, so they neither fight torch for cores nor break `fork`.
    """

    def __init__(self, plan: Plan, model: Model, seeds: list[int]):
        share = max(BLOCK_SIZE, -(-len(seeds) // usable_cores()))
        firsts = range(0, len(seeds), share)
        # The same for any number of cores, or regrets would be summed in another order.
        rounds = _DECISIONS_PER_CALL // len(seeds)
        self._parts = [CompiledPlayer(plan, model, seeds[k : k + share], rounds) for k in firsts]

    @property
    def largest_regret(self) -> float:
        return max(part.ledger.largest for part in self._parts)

    def play(self, rounds: int) -> np.ndarray:
        first, *others = self._parts
        with ThreadPoolExecutor(len(self._parts)) as pool:
            futures = [pool.submit(part.play, rounds) for part in others]
            try:
                return np.hstack([first.play(rounds), *(future.result() for future in futures)])
            except KeyboardInterrupt:
                for part in others:
                    part.stopped = True
                raise
