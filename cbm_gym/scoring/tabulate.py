"""From an agent to its table, checked against the agent's own play.

A mismatch is never discarded. It leads to queries one at a time, to a finer grid, or to a refusal.
"""

import contextlib
import copy
from collections.abc import Iterator

import numpy as np
from gymnasium import Space

from cbm_gym.core.agent import STOCHASTIC, Query
from cbm_gym.core.evaluator import NoExactScore
from cbm_gym.core.problem import Problem, why_no_table
from cbm_gym.core.table import Table
from cbm_gym.io.progress import Progress
from cbm_gym.io.text import percent
from cbm_gym.scoring import consistency
from cbm_gym.scoring.adapters.actions import actions_in
from cbm_gym.scoring.adapters.base import FunctionAdapter
from cbm_gym.scoring.adapters.batches import Batch, differing, select
from cbm_gym.scoring.adapters.fees import charging
from cbm_gym.scoring.adapters.layers import ACTIONS, name_of
from cbm_gym.scoring.adapters.session import Session
from cbm_gym.scoring.adapters.stack import Stack
from cbm_gym.scoring.adapters.wrapped import WrappedAgent
from cbm_gym.scoring.consistency import DECISIONS, TOLERANCE, Probe
from cbm_gym.scoring.method import Method, method_of

# Rounding differs between a batch and one observation, so a switch may seem to move this far.
_SLACK = 2.0**-13
# Probabilities that vary smoothly are kept as steps, which are up to half this wide.
_SMOOTH_SLACK = 2.0**-9
_RANDOM_TIMES = 4096
_PAIRS_SEARCHED = 512
_POINTS_CHECKED = 6
_BISECTIONS = 15
_USE_SIMULATE = "so it cannot be scored exactly. Use cbm_gym.simulate."


def checked_table(agent: WrappedAgent, progress: Progress) -> tuple[Table, Method]:
    problem = agent.problem
    with checked_policy(agent) as policy:
        for resolution in problem.evaluator().resolutions():
            table, missed = _attempt(problem, policy, resolution, progress)
            if not missed:
                return table, method_of(agent, resolution, policy.state_changed)
    raise NoExactScore(
        f"The policy switches too often: a grid of {resolution:,} residual times misses its action "
        f"in {percent(missed)} of the decisions checked, {_USE_SIMULATE}"
    )


def _attempt(
    problem: Problem, policy: "CheckedPolicy", resolution: int, progress: Progress
) -> tuple[Table, float]:
    """The table on one grid, and the fraction of the decisions checked that it gets wrong."""
    table = problem.evaluator().tabulate(policy, resolution, progress)
    sample = _at_random_times(policy.observations)
    missed = _mismatch(problem, table.probabilities, policy.observations, policy.in_play)
    if missed.any():
        policy.require_unchanged()
        # A grid that is too coarse is still right at its own points.
        on_grid = _on_the_grid(policy.observations[missed][:_POINTS_CHECKED], resolution)
        depends_on_batch = policy.differs_alone(table.probabilities, on_grid)
    else:
        depends_on_batch = policy.differs_alone(policy, _beside_switches(table, sample))
    if depends_on_batch:
        policy.singly = True
        return _attempt(problem, policy, resolution, progress)
    if not missed.any():
        missed = _mismatch(problem, table.probabilities, sample, policy(sample))
    return table, float(missed.mean())


@contextlib.contextmanager
def checked_policy(agent: WrappedAgent, decisions: int = DECISIONS) -> Iterator["CheckedPolicy"]:
    """The agent and its wrappers as one function of the observation, if they play as one."""
    if reason := declared_reason(agent):
        raise NoExactScore(reason)
    with agent.session() as playing:
        rollout = consistency.probe(playing, decisions).shuffled()
        if names := charging(playing.verdicts):
            raise NoExactScore(
                "The costs that come out of this environment are not the model's, since "
                f"{names[0]} adds to them or changes them. cbm_gym.simulate gives the cost as "
                "played. To score the policy on the model's own costs, give an environment without "
                "that change, or the scenario."
            )
        if consistency.wrappers_are_memoryless(playing, rollout):
            yield CheckedPolicy(playing, rollout)
            return
    raise NoExactScore(
        f"The wrapper {_stateful_wrapper(agent.stack)} has memory, is stochastic, reads info or "
        f"skips steps, {_USE_SIMULATE}"
    )


def agent_observations(agent: WrappedAgent, states: np.ndarray) -> Batch:
    """What the agent sees in each of these plain observations."""
    with agent.session() as playing:
        return agent.stack.encode(playing.observations_at(states)[0])


def declared_reason(agent: WrappedAgent) -> str | None:
    """Why there is no exact score, if that is known without playing."""
    if why_no_table(agent.problem):
        return why_no_table(agent.problem)
    if agent.adapter.has_memory:
        return f"This agent has memory, {_USE_SIMULATE}"
    if agent.adapter.draws_samples:
        return f"This agent samples actions whose probabilities cannot be read, {_USE_SIMULATE}"
    return None


class CheckedPolicy:
    """Maps observations to the probabilities of the actions that reach the simulator.

    Attributes:
        observations, in_play: Those of the probe rollout, and the probabilities that it met.
        singly: The agent's outputs depend on the batch, so it is queried one row at a time.
    """

    def __init__(self, playing: Session, rollout: Probe):
        self._playing = playing
        self._problem = playing.problem
        self._outer = actions_in(playing.stack.action_space)
        self._base = actions_in(playing.problem.action_space)
        self.observations = rollout.states
        self.state_changed = rollout.state_changed
        self._played = rollout.outputs
        self.singly = False
        agrees = not differing(self._outputs(self.observations), self._played, 0, TOLERANCE).any()
        if not agrees:
            self.require_unchanged()
        self.in_play = self._received(self.observations, self._played)
        if not agrees:
            missed = _mismatch(self._problem, self, self.observations, self.in_play)
            self.singly = bool(missed.any())

    def __call__(self, observations: np.ndarray) -> np.ndarray:
        return self._received(observations, self._outputs(observations, self.singly))

    def require_unchanged(self) -> None:
        """Refuse unless each decision of the probe comes out the same when queried alone."""
        alone = self._outputs(self.observations, singly=True)
        if (differs := differing(alone, self._played, 0, TOLERANCE)).any():
            at = int(differs.argmax())
            seen = ", ".join(f"{entry:.4g}" for entry in self.observations[at][:40])
            first, second = (self._outer.in_words(select(o, at)) for o in (alone, self._played))
            raise NoExactScore(
                f"The policy is not a function of the observation: for [{seen}] it gave {first}, "
                f"and in play {second}. It has memory or draws random numbers, {_USE_SIMULATE} A "
                "stochastic policy may instead return the probability of each action."
            )

    def differs_alone(self, query: Query, observations: np.ndarray) -> bool:
        """Whether `query`, which rests on batches, differs from the agent's single outputs."""
        playing = self._playing
        if self.singly or not (playing.adapter.batched or playing.stack.shared):
            return False
        if not len(observations):
            return False
        alone = self._received(observations, self._outputs(observations, singly=True))
        return bool(_mismatch(self._problem, query, observations, alone).any())

    def _outputs(self, observations: np.ndarray, singly: bool = False) -> np.ndarray:
        batches = observations[:, None] if singly else observations[None]
        outputs = [self._playing.outputs_at(rows) for rows in batches]
        return consistency.distributions(self._playing, outputs, batches.shape[1])

    def _received(self, observations: np.ndarray, outputs: np.ndarray) -> np.ndarray:
        if not self._playing.stack.may_change(ACTIONS):
            return outputs
        total = np.zeros(0)
        for rows, actions, weights in self._outer.outcomes(outputs):
            received = self._playing.actions_received(observations[rows], actions)
            taken = self._base.distribution(received, len(rows))
            total = total if len(total) else np.zeros((len(observations), taken.shape[1]))
            total[rows] += weights[:, None] * taken
        # A table draws each component independently, which one draw for several of them is not.
        is_random = (total > 0) & ~np.isclose(total, 1, rtol=1e-6)
        if self._problem.action_space.shape and (is_random.sum(1) > 1).any():
            raise NoExactScore(STOCHASTIC)
        return total


def _mismatch(
    problem: Problem, query: Query, observations: np.ndarray, played: np.ndarray
) -> np.ndarray:
    """A mask of the decisions whose probabilities `query` gives neither there nor just beside."""
    played = problem.evaluator().canonical(observations, played)
    expected = problem.evaluator().canonical(observations, query(observations))
    mask = (np.abs(played - expected) > TOLERANCE).any(1)
    if mask.any():
        played = played[mask]
        slack = np.where((played % 1).any(1), _SMOOTH_SLACK, _SLACK)
        sides = [_shifted(observations[mask], shift) for shift in (-slack, slack)]
        near = [
            expected[mask],
            *(problem.evaluator().canonical(side, query(side)) for side in sides),
        ]
        outside = (played < np.min(near, 0) - TOLERANCE) | (played > np.max(near, 0) + TOLERANCE)
        mask[mask] = outside.any(1)
    return mask


def _has_clock(observations: np.ndarray) -> np.ndarray:
    """The residual time is 0 at a scheduled opportunity, and always 1 with no schedule."""
    return (observations[:, -1] > 0) & (observations[:, -1] < 1)


def _shifted(observations: np.ndarray, shift: np.ndarray | float) -> np.ndarray:
    moved = observations.copy()
    fractions = observations[:, -1]
    shifted = np.clip(fractions + shift, 1e-30, 1)
    moved[:, -1] = np.where(_has_clock(observations), shifted, fractions)
    return moved


def _on_the_grid(observations: np.ndarray, resolution: int) -> np.ndarray:
    """Just above the grid's point before each, since a system's grid lies there."""
    fractions = observations[:, -1].astype(float)
    points = np.floor(fractions * resolution) / resolution + 2.0**-23
    return _shifted(observations, points - fractions)


def _at_random_times(observations: np.ndarray) -> np.ndarray:
    """The states of the probe at many more residual times, to find intervals that a grid missed."""
    rng = np.random.default_rng(0)
    timed = observations[_has_clock(observations)]
    if not len(timed):
        return observations
    sample = timed[rng.integers(len(timed), size=_RANDOM_TIMES)]
    return _shifted(sample, rng.random(_RANDOM_TIMES) - sample[:, -1])


def _beside_switches(table: Table, sample: np.ndarray) -> np.ndarray:
    """Observations on both sides of some switch points, found by bisection on the table."""

    def likeliest(observations: np.ndarray) -> np.ndarray:
        return table.probabilities(observations) > 0.5

    left = sample[:_PAIRS_SEARCHED]
    right = _shifted(left, (left[:, -1] + 0.5) % 1 - left[:, -1])
    chosen = np.flatnonzero((likeliest(left) != likeliest(right)).any(1))[:_POINTS_CHECKED]
    if not len(chosen):
        return sample[:0]
    left, right = left[chosen], right[chosen]
    at_left = likeliest(left)
    for _ in range(_BISECTIONS):
        middle = (left + right) / 2
        same = (likeliest(middle) == at_left).all(1, keepdims=True)
        left, right = np.where(same, middle, left), np.where(same, right, middle)
    return np.vstack([_shifted(left, sign * 2 * _SLACK) for sign in (-1, 1)])


def _stateful_wrapper(stack: Stack) -> str:
    """The innermost one that fails the check under random actions; or else all that might."""
    for layer in stack.unknown if len(stack.unknown) > 1 else ():
        inner = Stack(stack.problem, layer)
        with WrappedAgent(_random_policy(inner.action_space), inner).session() as playing:
            rollout = consistency.probe(playing, DECISIONS // 4).shuffled()
            if not consistency.wrappers_are_memoryless(playing, rollout):
                return name_of(layer)
    return " or ".join(map(name_of, stack.unknown) if stack.unknown else stack.names[:1])


def _random_policy(space: Space) -> FunctionAdapter:
    space = copy.deepcopy(space)
    space.seed(0)
    return FunctionAdapter(lambda observation: space.sample())
