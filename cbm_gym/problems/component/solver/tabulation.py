"""From a policy to a `Plan`: query it on a grid, and refine the grid around each switch."""

import numpy as np

from cbm_gym.core.agent import Query
from cbm_gym.core.evaluator import NoExactScore
from cbm_gym.model.component import Model
from cbm_gym.problems.component.policy import Plan

# Each is queried at its ends and its middle, so no interval of 1/1024 of a period is missed.
INTERVALS = 512
MAX_INTERVALS = 100_000
_SPLIT = 32
_ROUGH = 1e-4


def tabulate(query: Query, model: Model, intervals: int = INTERVALS) -> Plan:
    n = model.conditions
    if not model.has_schedule:
        return Plan(
            [0, 1], _query_at(query, n, np.ones(1)), np.tile(np.eye(model.actions)[0], (n, 1))
        )
    edges, probabilities, at_edges = _intervals(query, n, intervals)
    plan = Plan(edges, probabilities, _query_at(query, n, np.zeros(1), unscheduled=False)[0])
    if not plan.deterministic:
        plan._queried = edges, at_edges
    return plan


def smooth_probabilities(plan: Plan, knots: np.ndarray) -> np.ndarray:
    """At both ends of each span between knots, which include the edges: (2, spans, n, actions).

    A plan's steps give the right cost, but at one point a smooth policy differs from them. So for a
    plan that was tabulated here, these are interpolated between the policy's own outputs.
    """
    if plan._queried is None:
        return np.array([plan.unscheduled[plan.interval_at(knots[:-1])]] * 2)
    edges, at_edges = plan._queried
    intervals = np.searchsorted(edges[1:-1], knots[:-1], "right")
    left, right = at_edges[:, intervals]
    passed = (np.array([knots[:-1], knots[1:]]) - edges[intervals]) / np.diff(edges)[intervals]
    return left + passed.clip(0, 1)[..., None, None] * (right - left)


def _query_at(query: Query, n: int, fractions: np.ndarray, unscheduled: bool = True) -> np.ndarray:
    observations = np.empty((*fractions.shape, n, 3), np.float32)
    observations[..., 0] = np.arange(1, n + 1)
    observations[..., 1] = unscheduled
    # An unscheduled opportunity always has some time left.
    observations[..., 2] = np.maximum(fractions, 1e-30)[..., None] * unscheduled
    return query(observations.reshape(-1, 3)).reshape(*fractions.shape, n, -1)


def _intervals(query: Query, n: int, parts: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Adaptive subdivision: an interval whose three outputs are not nearly in line is split again.

    Returns the edges, of shape (intervals + 1,); the probabilities, (intervals, n, actions); and
    the policy's outputs at both ends of each interval, (2, intervals, n, actions).
    """
    starts = np.zeros(1)
    width = 1.0
    intervals = 0
    all_starts = []
    all_probabilities = []
    all_ends = []
    while len(starts):
        intervals += len(starts) * parts
        if intervals > MAX_INTERVALS:
            raise NoExactScore(
                "The policy switches too often to score exactly: the limit is about "
                f"{MAX_INTERVALS // (3 * _SPLIT):,} switches in a period. Use cbm_gym.simulate."
            )
        width /= parts
        points = starts[:, None] + np.arange(2 * parts + 1) * (width / 2)
        outputs = _query_at(query, n, points)
        left, middle, right = (
            outputs[:, k : k + 2 * parts : 2].reshape(-1, *outputs.shape[2:]) for k in range(3)
        )
        starts = points[:, :-1:2].ravel()
        bend = left - 2 * middle + right
        rough = (np.abs(bend) > _ROUGH).any((1, 2))
        # Below this width, float32 observations no longer differ.
        split = rough & (width > np.maximum((starts + width) * 2.0**-22, 2.0**-44))
        # Two halves that lean by a third of the rise integrate a smooth policy to fourth order.
        smooth = ~rough[:, None, None]
        mean = middle + smooth * bend / 6
        lean = smooth * (right - left) / 3
        all_starts += [starts[~split], starts[~split] + width / 2]
        all_probabilities += [(mean - lean)[~split], (mean + lean)[~split]]
        ends = np.where(smooth, [left, middle, right], middle)[:, ~split]
        all_ends += [ends[:2], ends[1:]]
        starts = starts[split]
        parts = _SPLIT
    starts = np.concatenate(all_starts)
    probabilities = np.concatenate(all_probabilities).clip(0)
    order = np.argsort(starts)
    probabilities /= probabilities.sum(-1, keepdims=True)
    return np.append(starts[order], 1), probabilities[order], np.hstack(all_ends)[:, order]
