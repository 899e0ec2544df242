"""From a policy that can only be asked, to a plan: ask on a grid, and close in on each switch."""

import numpy as np

from cbm_gym.model.component import Model
from cbm_gym.policies.asking import guard
from cbm_gym.policies.asking.asked import AskedPolicy
from cbm_gym.policies.asking.guard import Ask
from cbm_gym.policies.plan import Plan
from cbm_gym.policies.protocols import NoExactScore, Policy
from cbm_gym.policies.system.plan import SystemPlan

# Each cell is asked at its ends and its middle, so a stretch of 1/1024 of a period is never missed.
CELLS = 512
MAX_CELLS = 100_000
_SPLIT = 32
_ROUGH = 1e-4
_MOST_SWITCHES_CHECKED = 8


def as_plan(policy: Policy, model: Model) -> Plan:
    if isinstance(policy, Plan | SystemPlan):
        return policy.fitted_to(model)  # type: ignore[return-value]  # A system's refuses.
    assert isinstance(policy, AskedPolicy)
    # Where the batch sways the answers, a real play still has one answer for each observation.
    ways = [policy.probabilities, policy.one_by_one][: 2 - policy.answerer.one_at_a_time]
    for ask in ways:
        plan = _found(ask if policy.answerer.vetted else guard.refusing_dice(ask), model)
        found = guard.disagreement(policy, plan.probabilities, guard.beside(_switches(plan), model))
        if found is None:
            return plan
    raise guard.unsteady(found)


def _found(ask: Ask, model: Model) -> Plan:
    n = model.conditions
    if not model.has_schedule:
        return Plan([0, 1], _ask_at(ask, n, np.ones(1)), np.tile(np.eye(model.actions)[0], (n, 1)))
    return Plan(*_stretches(ask, n), _ask_at(ask, n, np.zeros(1), unscheduled=False)[0])


def _switches(plan: Plan) -> np.ndarray:
    """Observations at some of the points where the likeliest action changes."""
    stretch, condition = np.nonzero(np.diff(plan.unscheduled.argmax(-1), axis=0))
    switches = np.column_stack([condition + 1, np.ones(len(stretch)), plan.edges[stretch + 1]])
    return switches[:: 1 + len(switches) // (_MOST_SWITCHES_CHECKED + 1)].astype(np.float32)


def _ask_at(ask: Ask, n: int, shares: np.ndarray, unscheduled: bool = True) -> np.ndarray:
    observations = np.empty((*shares.shape, n, 3), np.float32)
    observations[..., 0] = np.arange(1, n + 1)
    observations[..., 1] = unscheduled
    # An unscheduled opportunity always has some time left.
    observations[..., 2] = np.maximum(shares, 1e-30)[..., None] * unscheduled
    return ask(observations.reshape(-1, 3)).reshape(*shares.shape, n, -1)


def _stretches(ask: Ask, n: int) -> tuple[np.ndarray, np.ndarray]:
    """Edges and chances. A cell whose three answers are not nearly in line is split again."""
    starts, width, parts, cells = np.zeros(1), 1.0, CELLS, 0
    all_starts, all_chances = [], []
    while len(starts):
        cells += len(starts) * parts
        if cells > MAX_CELLS:
            raise NoExactScore(
                "The policy switches too often to score exactly: the limit is about "
                f"{MAX_CELLS // (3 * _SPLIT):,} switches in a period. Use cbm_gym.simulate."
            )
        width /= parts
        points = starts[:, None] + np.arange(2 * parts + 1) * (width / 2)
        answers = _ask_at(ask, n, points)
        left, middle, right = (
            answers[:, k : k + 2 * parts : 2].reshape(-1, *answers.shape[2:]) for k in range(3)
        )
        starts, bend = points[:, :-1:2].ravel(), left - 2 * middle + right
        rough = (np.abs(bend) > _ROUGH).any((1, 2))
        # Below this width, float32 observations no longer differ.
        split = rough & (width > np.maximum((starts + width) * 2.0**-22, 2.0**-44))
        # Two halves that lean by a third of the rise integrate a smooth policy to fourth order.
        smooth = ~rough[:, None, None]
        mean, lean = middle + smooth * bend / 6, smooth * (right - left) / 3
        all_starts += [starts[~split], starts[~split] + width / 2]
        all_chances += [(mean - lean)[~split], (mean + lean)[~split]]
        starts, parts = starts[split], _SPLIT
    starts, chances = np.concatenate(all_starts), np.concatenate(all_chances).clip(0)
    order = np.argsort(starts)
    return np.append(starts[order], 1), (chances / chances.sum(-1, keepdims=True))[order]
